"""Separation with no radio: one facility keeps clear of the neighbours that it senses.

Each uses up less than half of the gap between its backup set and a neighbour's in one tick, so the two cannot
meet whatever the other does within the same rule. The gap is taken at its least: noise, drift and the delay
leave it in doubt where the neighbour's set will be when the command acts.
"""

from dataclasses import replace
from math import inf
from typing import NamedTuple

import numpy as np

from simtrack.barriers.rows import BARRIER_GAIN
from simtrack.barriers.separation import NeighbourSeparation
from simtrack.base.arrays import Floats, lengths, unit_vectors
from simtrack.dynamics import dynamics_for
from simtrack.dynamics.dynamics import Dynamics
from simtrack.model.control import Setup
from simtrack.model.vehicle import Neighbours, State
from simtrack.safety.backup import KEPT

# A robot closes only a share of a gap in a tick. Two that move in file each need such a gap, and a spare.
_WAY_TICKS = 3 / BARRIER_GAIN


class NeighbourBarriers(NamedTuple):
    """The barrier that is `required` to hold, and a `wider` one for the QP to keep."""

    required: NeighbourSeparation
    wider: NeighbourSeparation


def neighbour_barriers(
    setup: Setup, own: Dynamics, place: State, neighbours: Neighbours, t: float, dt: float
) -> NeighbourBarriers | None:
    """The barriers round the neighbours' backup sets, for one at `place`. None if no neighbour matters."""
    if not (separations := _separations(setup, neighbours)).any():
        return None
    state, failed, kept = neighbours.state, neighbours.failed, separations > 0
    vehicle = replace(neighbours.vehicle, drift=own.drift)
    others = dynamics_for(
        replace(setup, max_speed=neighbours.max_speed, vehicle=vehicle), *state.positions.shape
    )
    sets, unseen = others.backup_set(state, dt), _change_in_delay(others, state, setup.delay, dt) * ~failed
    if failed.any():
        # One that has failed keeps the room that it will need when it starts again.
        sets = others.backup_set(others.at_rest(state.positions, state.headings), dt).where(failed, sets)
    errors = np.where(failed, others.noise, others.set_error(dt) + unseen)
    margins = separations + sets.radii + errors
    # Two that close in see each other late, and a step sideways may be a step nearer if the bearing is off.
    sideways = 2 * dt * np.minimum(own.max_speed, margins / dt) * errors / np.maximum(margins, 1e-300)
    wider = margins + unseen + sideways + others.buffer(dt) * ~failed
    seconds = _WAY_TICKS * dt + 2 * (setup.delay + float(own.reversal_time(place)[0]))
    wider += ~failed * _way_to_give(
        setup, own.steered(place), sets.centres, wider, neighbours.fleet_size, t, seconds
    )
    return NeighbourBarriers(
        NeighbourSeparation(sets.centres[kept], margins[kept], errors[kept]),
        NeighbourSeparation(sets.centres[kept], wider[kept], errors[kept]),
    )


def sensed_barrier(setup: Setup, neighbours: Neighbours) -> NeighbourSeparation | None:
    """The plain separation from where the neighbours are sensed. None if no neighbour matters."""
    if not (separations := _separations(setup, neighbours)).any():
        return None
    return NeighbourSeparation(neighbours.state.positions, separations, 0 * separations)


def least_sensing_range(setup: Setup, count: int, dimension: int, dt: float) -> float:
    """The range within which facilities must sense each other, for the separation to hold with no radio."""
    separation = float(np.max(0 if setup.min_separation is None else setup.min_separation))
    if count < 2 or not separation or setup.safety == "none":
        return 0.0
    if setup.max_speed is None:
        return inf
    dynamics = dynamics_for(setup, count, dimension)
    rest, steady = dynamics.at_rest(np.zeros((count, dimension))), np.zeros(dimension) + dynamics.drift.steady
    downwind = steady / lengths(steady) if steady.any() else np.eye(dimension)[0]
    fastest = State(rest.positions, dynamics.max_speed[:, None] * downwind, rest.headings)
    sets = dynamics.backup_set(fastest, dt)
    extent = lengths(sets.centres) + sets.radii + dynamics.set_error(dt)
    # Two that do not yet sense each other take a full step, which must be within their shares of the gap.
    travel = dynamics.set_speed(fastest, 0, dt) * (setup.delay + dt / (2 * (1 - KEPT)))
    return separation + 2 * float((extent + travel).max())


def neighbour_horizon(setup: Setup, count: int, dimension: int, dt: float) -> float:
    """The distance beyond which a neighbour is ignored: a step more than the least sensing range."""
    if setup.vehicle.drift.field is not None:  # its bounds may widen
        return inf
    if (least := least_sensing_range(setup, count, dimension, dt)) in (0, inf):
        return least
    dynamics = dynamics_for(setup, count, dimension)
    step = (dynamics.max_speed + dynamics.drift.speed) * (setup.delay + dt)
    return least + setup.margin + float((step + 2 * (dynamics.buffer(dt) + dynamics.noise)).max())


def _way_to_give(
    setup: Setup, place: Floats, others: Floats, margins: Floats, fleet_size: int, t: float, seconds: float
) -> Floats:
    """The room, (K,), to leave for each neighbour that a moving barrier may drive toward `place` (1, d).

    It is what the barrier covers in `seconds`. A robot cannot tell how long the queue before it is, so it
    gives way as soon as the whole fleet could fill the distance to the barrier.
    """
    room, bearings = np.zeros(len(others)), unit_vectors(place - others, np.ones_like(others))
    for barrier in setup.barriers:
        linear = barrier.linearised(t, place, np.zeros(1))[0]
        advance = np.maximum(-linear.rates, 0) * seconds
        advance *= linear.values < fleet_size * (margins.max() + advance)
        room = np.maximum(room, (advance * (bearings @ linear.gradients[:, 0].T)).max(axis=1, initial=0))
    return room


def _separations(setup: Setup, neighbours: Neighbours) -> Floats:
    """The distance to keep from each neighbour, (K,): the larger of the two facilities' own."""
    own = np.max(0 if setup.min_separation is None else setup.min_separation)
    return np.maximum(neighbours.separations, own) * (setup.safety != "none")


def _change_in_delay(dynamics: Dynamics, state: State, delay: float, dt: float) -> Floats:
    """The most by which each backup set can have changed when a command that is sent now acts."""
    return dynamics.set_speed(state, delay, dt) * delay if delay else np.zeros(len(state.positions))
