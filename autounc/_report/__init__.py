"""`evaluate` and its report. Start at `evaluation`.

`review` gathers what a report shows, and `findings` judges each output. For that, `makeup`,
`causes` and `curvature` say why the methods differ, `allowance` widens Monte Carlo's interval for
`dof=`, and `groups` joins correlated rows. `sections/` puts it all into words and tables, and
`charts/` into pictures.
"""
