"""Obstacles, domains, visibility and shortest paths."""
