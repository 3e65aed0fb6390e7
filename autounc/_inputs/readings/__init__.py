"""Inputs from repeated readings (Type A evaluation). Start at `observations`."""
