"""Formulas from a traced model. Start at `formula`.

`expression/` is a small algebra. `from_model` traces the model, `from_jax/` translates its jaxpr
into that algebra and checks the outcome, `from_python/` supplies the names that the author used,
and `typeset/` writes it all out as LaTeX and as plain text.
"""
