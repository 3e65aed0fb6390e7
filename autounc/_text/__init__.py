"""Numbers and characters as text: `notation` rounds an estimate with its uncertainty."""
