"""Scenarios and data files, read and turned into a world."""
