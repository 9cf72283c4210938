"""The window and the video: one renderer for live runs, replays and recordings."""

import os

os.environ.setdefault("PYGAME_HIDE_SUPPORT_PROMPT", "1")
