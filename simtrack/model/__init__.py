"""The shared words: limits, obstacles, commands, frames, protocols and errors."""
