"""Preparing the user's function for a method. Start at `program`.

`tracing` makes a jaxpr of it, `labelled_axes` follows labels through that, and `periods` is for
outputs that are angles.
"""
