"""Checks on what a user states, before it has any meaning: numbers, labels and pytrees."""
