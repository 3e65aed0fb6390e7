"""Noticing where first order misleads: `diagnostics` judges the responses to `probes`."""
