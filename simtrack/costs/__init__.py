"""What it costs a facility to serve a point, one cost a file."""
