"""What is known of the inputs. Every method starts from `inputs.as_joint`.

Read `sources` and `joint` first, for the one representation, and then `components`, for the law
of propagation on it. `quantity`, `distributions/`, `observations` and `inputs` are what a user
writes. `conversion` and `named` take whatever else is given, and `assembly` and `numbering` make a
`Joint` of it. `correlation`, `blocks` and `copula` add correlation. `units` reads widths in text,
`si` says what a unit is worth, and `labels` and `rearranging` match arrays by their labels.
"""
