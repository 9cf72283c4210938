"""The free energy: the pass over the demand, prices, curvature and whole assignments."""
