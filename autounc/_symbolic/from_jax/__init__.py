"""From a jaxpr to expressions; the only place that knows JAX primitives by name.

Start at `derivation`. It runs `interpreter`, whose rules are in the other modules, and keeps
only what `check` finds to agree with JAX.
"""
