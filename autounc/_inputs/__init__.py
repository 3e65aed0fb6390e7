"""What is known: distributions, sources, correlation, observations and units."""
