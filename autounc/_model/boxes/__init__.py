"""Code that JAX cannot trace. Start at `black_box`.

`differences` finds its derivatives, and `on_host` runs a trace that calls it.
"""
