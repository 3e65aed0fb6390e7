"""What all results share.

Read `flat` first: it declares the record that the package computes with. `result` is the face
that users see. `curves` serves results that know a whole distribution, `regions`
several outputs at once, `selection` some of the outputs, and `chaining` the next stage.
"""
