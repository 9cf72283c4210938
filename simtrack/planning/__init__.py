"""The plan of the fleet's paths."""
