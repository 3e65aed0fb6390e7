"""The user's function: binding, tracing, flattening, derivatives and implicit models."""
