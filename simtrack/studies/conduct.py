"""The former name of `run`."""

from simtrack.studies.run import conduct, study

__all__ = ["conduct", "study"]
