"""The static methods that the paper compares, one a file, each with `place(problem, search)`."""
