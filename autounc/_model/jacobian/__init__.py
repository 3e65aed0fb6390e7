"""Derivatives of a traced model: dense `derivatives`, and sparse ones by `colouring`."""
