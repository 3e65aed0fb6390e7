"""Formulas from a traced model. Start at `formula`.

`expression/` is a small algebra, `from_jax/` translates a jaxpr into it and checks the outcome,
and `typeset/` writes it out as LaTeX and as plain text.
"""
