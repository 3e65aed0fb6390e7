"""Preparing the user's function for a method. Start at `program`.

`tracing` makes a jaxpr of it, `labelled_axes` follows labels through that, and `lookups` checks its
indices and tables. `periods` is for outputs that are angles.
"""
