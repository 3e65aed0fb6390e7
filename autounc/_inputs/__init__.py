"""What users write. Every method starts from `inputs.as_joint`.

`quantity`, `distributions/` and `readings/` describe one input, and `foreign/` reads other
libraries' numbers. `named` makes a `Joint` of whatever is given.
"""
