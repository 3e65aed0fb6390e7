"""Least-squares fits. Start at `fit`, and then `adjustment` and `estimation`."""
