"""The shared words: limits, problems, setups, commands and frames."""
