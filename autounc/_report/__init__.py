"""Budgets and reports as data, their renderers, and plots."""
