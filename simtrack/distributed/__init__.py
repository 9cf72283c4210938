"""Local control, in which each robot decides for itself."""
