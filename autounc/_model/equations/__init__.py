"""Models that are defined by equations. Start at `implicit`."""
