"""What users write. Every method starts from `inputs.as_joint`.

`quantity`, `distributions/` and `readings/` describe one input, and `foreign_numbers` reads those
of other libraries. `named` makes a `Joint` of whatever is given.
"""
