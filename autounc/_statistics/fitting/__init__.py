"""Least-squares fits. Start at `fit`.

It checks what it is given in `points`, and traces the user's function in `curve`. `estimation`
finds the parameters with their sources: `adjustment` alternates between the weights (`widths`) and
`least_squares`, and `misfit` says what is doubtful, with help from `profile`. A finished fit is a
`record` behind a `result`, which also predicts and inverts.
"""
