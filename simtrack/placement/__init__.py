"""The static solve: annealing, local solvers, the search among minima, and `place`."""
