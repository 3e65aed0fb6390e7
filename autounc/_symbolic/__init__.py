"""From jaxpr to SymPy. The only place that knows JAX primitives by name."""
