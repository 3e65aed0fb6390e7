"""The methods that linearise the model. Start at `linear` and `result`.

`checks/` notices where first order misleads. `sweep/` and `methods/` build on these.
"""
