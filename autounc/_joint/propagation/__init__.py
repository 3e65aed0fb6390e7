"""The law of propagation of uncertainty on a `Joint`. Start at `components`."""
