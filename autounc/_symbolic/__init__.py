"""Formulas from a traced model. Start at `formula`.

`expression/` is a small algebra. `from_jax/` translates a model's jaxpr into it and checks the
outcome, `from_python` supplies the author's names, and `typeset/` writes LaTeX and plain text.
"""
