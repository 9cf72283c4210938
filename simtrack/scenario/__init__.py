"""The TOML file of a scenario, and what is built from it."""
