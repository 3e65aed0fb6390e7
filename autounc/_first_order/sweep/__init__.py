"""First order for a model of one point, at many points. Start at `method`."""
