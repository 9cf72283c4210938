"""Demand and its motion laws, recorded tracks and sensing."""
