"""From raw data to inputs. Start at `fit`, which `weighting` and `least_squares` serve."""
