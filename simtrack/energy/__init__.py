"""The free energy: the pass over the points, prices, curvature and the choice of β."""
