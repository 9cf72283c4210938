"""The window and the video: one renderer for live runs, replays and recordings."""
