"""Expressions as LaTeX and as plain text. Start at `equations`, which runs `printers`."""
