"""Frames to a run folder, and back."""
