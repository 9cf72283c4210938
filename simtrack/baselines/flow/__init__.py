"""Optimisation as a control problem: the flows of Bayati, Tiwari and Salapaka (arXiv 2504.01378)."""
