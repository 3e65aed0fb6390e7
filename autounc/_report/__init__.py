"""`evaluate` and its report. Start at `evaluation`.

`review` gathers what a report shows, `findings` judges each output, and `causes` says why the
methods differ. `sections/` puts it all into words and tables, and `charts/` into pictures.
"""
