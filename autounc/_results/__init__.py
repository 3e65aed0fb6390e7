"""Immutable results, coverage intervals and regions, and degrees of freedom."""
