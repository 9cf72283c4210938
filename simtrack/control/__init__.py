"""Barriers, the tick's QP, the tracker, annealing and re-planning."""
