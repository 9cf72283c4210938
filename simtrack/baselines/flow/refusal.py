"""The methods that keep every fraction of the assignment cannot take every size."""

from simtrack.model.errors import InputError
from simtrack.model.placement import Problem


def refuse_above(most: int, name: str, problem: Problem, why: str) -> None:
    """Refuse a problem with more than `most` unknowns, N·M + M·d."""
    points, dimension = problem.points.shape
    unknowns = (points + dimension) * problem.count
    if unknowns > most:
        raise InputError(
            f"{name} takes at most {most:,} unknowns, as {why}; {points:,} points and {problem.count} "
            f"facilities make {unknowns:,}. Use clf-cbf, which has no such limit"
        )
