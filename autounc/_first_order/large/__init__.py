"""Jacobians that are too large to keep as dense matrices."""
