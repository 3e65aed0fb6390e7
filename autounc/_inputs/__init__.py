"""What is known of the inputs. Every method starts from `inputs.as_joint`.

Read `sources` and `joint` first, for the one representation, and then `components`, for the law
of propagation on it. `quantity`, `distributions/` and `inputs` are what a user writes, and
`assembly` turns that into a `Joint`. `correlation`, `blocks` and `copula` add correlation.
"""
