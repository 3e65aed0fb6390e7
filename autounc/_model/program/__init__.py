"""Preparing the user's function for a method."""
