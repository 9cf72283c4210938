"""The rival controllers, one family a file."""
