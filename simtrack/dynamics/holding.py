"""How closely a vehicle can hold its place, when a bounded drift pushes it and it misjudges where it is."""

from functools import lru_cache
from math import ceil, log2

import numpy as np

from simtrack.base.arrays import Floats, lengths
from simtrack.base.errors import InputError
from simtrack.dynamics.dynamics import Dynamics
from simtrack.model.control import Setup
from simtrack.model.vehicle import INPUT_LIMITS, State, Vehicle

# A vehicle returns to its home at up to this many times the drift's speed. More would only chase the noise.
_HOMING = 1.5
# It turns right toward a home at most this far to the right.
_RIGHT_TURN = np.radians(55)
# The reachable set is followed along this many directions, in steps of at least this turn in radians.
_DIRECTIONS = 48
_LEAST_TURN = 0.1
_MOST_STEPS = 5000
# It is widened by this factor, for what lies between those directions and steps.
_ALLOWANCE = 1.1


def homing_speed(drift: float, spare_speed: Floats) -> Floats:
    """The speed at which vehicles return to their homes."""
    return np.minimum(_HOMING * drift, spare_speed)


def homing_radius(speed: Floats, drift: float, error: float, dt: float) -> Floats:
    """How far a point strays that heads home at `speed`, from where it believes itself to be.

    At a distance x its aim is off by at most asin(error / x). Beyond the x at which a step still gains
    drift × dt, it cannot lose ground, and from within that x it can lose one more step of drift.
    """
    if not drift:
        return np.full(len(speed), error)
    return 1.5 * drift * dt + np.hypot(speed * dt / 2, error / np.sqrt(1 - (drift / speed) ** 2))


class Turning(Dynamics):
    """A vehicle in the plane that moves along its heading, and so must turn before it can resist a drift."""

    has_heading = True
    max_turn_rate: Floats

    def __init__(self, setup: Setup, count: int, dimension: int) -> None:
        super().__init__(setup, count, dimension)
        self._vehicle, self._hold_radii = setup.vehicle, dict[float, Floats]()

    def backup(
        self, state: State, dt: float, homes: Floats | None = None, drift: Floats | float = 0
    ) -> Floats:
        if homes is None or not self.drift.speed:
            return self.control_for(state, np.zeros_like(state.positions), dt)
        return self.homing(state, homes, dt)

    def homing(self, state: State, homes: Floats, dt: float) -> Floats:
        """The control that steers for `homes`. Its gain is the same for all ticks that are short.

        Where the choice between left and right changes, noise can make a vehicle dither. So it turns right
        only toward a home that is well ahead, where it gains ground all the while.
        """
        gain = np.minimum(0.7 / dt, 4 * self.max_turn_rate)
        offsets = homes - self.steered(state)
        off = wrapped(np.arctan2(offsets[:, 1], offsets[:, 0]) - state.headings)
        off = np.where(-off > np.maximum(_RIGHT_TURN, self.max_turn_rate * dt), -off, off)
        return self.control_for(state, (gain * lengths(offsets))[:, None] * facing(state.headings + off), dt)

    def hold_radius(self, dt: float) -> Floats:
        count = len(self.max_speed)
        if not self.drift.speed:
            return np.full(count, self.position_error)
        # Rounded up, so that a loop whose dt jitters does not compute it on every tick.
        dt = 2 ** (ceil(4 * log2(dt)) / 4)
        if dt not in self._hold_radii:
            stated = {"max_speed": self.max_speed} | {
                key: getattr(self._vehicle, key) for key in INPUT_LIMITS
            }
            limits = {key: np.broadcast_to(each, count) for key, each in stated.items() if each is not None}
            own = [tuple((key, float(each[j])) for key, each in limits.items()) for j in range(count)]
            radii = [_reach(type(self), each, self.drift.speed, self.position_error, dt) for each in own]
            self._hold_radii[dt] = np.array(radii)
        return self._hold_radii[dt]


@lru_cache(maxsize=1024)
def _reach(
    model: type[Turning], limits: tuple[tuple[str, float], ...], drift: float, error: float, dt: float
) -> float:
    """The radius of all the places that one vehicle can reach while homing, whatever the drift and the error.

    Seen from the vehicle, its offset from home is the whole state. The set of offsets is kept as its extreme
    points, and moved step by step under every error and drift until it stops growing.
    """
    stated = {key: value for key, value in limits if value < np.inf}
    vehicle = Vehicle(**{key: stated.get(key) for key in INPUT_LIMITS})  # type: ignore[arg-type]
    dynamics = model(Setup(max_speed=stated.get("max_speed"), vehicle=vehicle), 1, 2)
    turn_rate = float(dynamics.max_turn_rate[0])
    if turn_rate == 0:
        raise InputError("a facility with max_turn_rate = 0 cannot hold its place against a drift")
    step = max(dt, _LEAST_TURN / turn_rate)
    angles = np.linspace(0, 2 * np.pi, _DIRECTIONS, endpoint=False)
    directions = np.column_stack([np.cos(angles), np.sin(angles)])
    errors = error * directions[:: _DIRECTIONS // 8 if error else _DIRECTIONS]
    start = extremes = (error + drift * step) * directions
    ticks_a_turn, radius = ceil(2 * np.pi / (turn_rate * step)) + 10, 0.0
    for tick in range(_MOST_STEPS):
        offsets = np.concatenate([extremes, (extremes + np.roll(extremes, 1, axis=0)) / 2])
        believed = (offsets[:, None] + errors).reshape(-1, 2)
        state = dynamics.placed(dynamics.at_rest(believed))
        after = dynamics.advance(state, dynamics.homing(state, np.zeros(2), step), step)
        moved = offsets.repeat(len(errors), axis=0) + dynamics.steered(after) - believed
        turned = (moved @ [1, 1j]) * np.exp(-1j * after.headings)
        cloud = np.column_stack([turned.real, turned.imag])
        extremes = cloud[(directions @ cloud.T).argmax(axis=1)] + drift * step * directions
        extremes = np.where((np.vecdot(extremes - start, directions) > 0)[:, None], extremes, start)
        if tick % ticks_a_turn == 0:
            before, radius = radius, float(lengths(extremes).max())
            if radius < 1.002 * before:
                return _ALLOWANCE * max(radius, before)
    raise InputError(f"the drift reaches {drift:.3g}, too near max_speed for a facility that has to turn")


def along_arc(state: State, control: Floats, dt: float) -> tuple[Floats, Floats]:
    """The mean velocity and the last heading on the arc that a speed and a turn rate (M, 2) give."""
    turns = dt * control[:, 1]
    chords = control[:, 0] * np.sinc(turns / (2 * np.pi))
    return chords[:, None] * facing(state.headings + turns / 2), wrapped(state.headings + turns)


def facing(headings: Floats) -> Floats:
    """The unit vector along each heading, (M, 2)."""
    return np.column_stack([np.cos(headings), np.sin(headings)])


def wrapped(angles: Floats) -> Floats:
    """The same angles, from −π up to π."""
    return (angles + np.pi) % (2 * np.pi) - np.pi
