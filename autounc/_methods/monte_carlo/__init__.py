"""Propagation of distributions: trials, their summaries, and where they run."""
