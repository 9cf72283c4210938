"""The demand and how it moves, and what a controller is told about it."""
