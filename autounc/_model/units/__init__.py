"""Units in a model. Start at `with_units`, and then `conversion`.

That asks `dimensions` how the outputs scale, and `ambiguities` what could be meant in two ways.
`flow` follows units through a trace, from which `slips` warns a plain model.
"""
