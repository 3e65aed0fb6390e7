"""The `comparison` of first order with Monte Carlo, which a `control_variate` sharpens."""
