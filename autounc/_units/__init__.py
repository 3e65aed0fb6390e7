"""Units: their `spelling`, their meaning in `si`, and the `widths` that are written with them."""
