"""The static methods that the paper compares. Each is a function of a `Problem` and a `Search`."""
