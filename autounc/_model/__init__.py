"""The user's function. Every method takes it as a `Program`, from `program/`.

`binding` calls the function and explains its failures, and `outputs` records the structure of what
it returns. A `trace` of it is compiled when its fingerprint is new. `batching` runs that at many
points, and `packing` joins small inputs. `jaxprs` is the toolkit that reads and rewrites traces.
`jacobian/` differentiates a trace, and `units/` checks and converts its units. `equations/` makes a
model from an equation, and `boxes/` from code that JAX cannot trace.
"""
