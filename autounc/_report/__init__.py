"""`evaluate` and its report. Start at `evaluation`.

`review` gathers what a report shows, and `findings` judges it. `sections/` puts that into words
and tables, and `charts/` into pictures.
"""
