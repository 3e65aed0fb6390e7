"""From a jaxpr to expressions.

Start at `derivation`. It runs `interpreter`, whose rules are in the other modules, and keeps
only what `check` finds to agree with JAX.
"""
