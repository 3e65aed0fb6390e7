"""The `comparison` of first order with Monte Carlo, whose noise a `control_variate` reduces."""
