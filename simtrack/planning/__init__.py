"""From an observation to a reference: forecasts, the planner and routing."""
