"""`evaluate` and its report. Start at `evaluation`.

`review` gathers what a report shows, and `findings` judges each output. For that, `causes` and
`curvature` say why the methods differ, and `groups` joins correlated rows. `sections/` puts it all
into words and tables, and `charts/` into pictures.
"""
