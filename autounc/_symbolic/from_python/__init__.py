"""What a jaxpr forgets: the names in the user's code. The only place that knows Python's frames.

Start at `recording`, which leaves `marks` in a trace. `arithmetic` reads what Python does to
plain numbers before JAX sees them.
"""
