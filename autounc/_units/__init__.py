"""Units: what one is worth in `si`, and the `widths` and estimates that are written with them."""
