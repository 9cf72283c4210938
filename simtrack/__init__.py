"""simtrack."""
