"""Reading tables; saving and loading JSON."""
