"""Building a `Joint` from `descriptions`, with one cause for sources that are the same."""
