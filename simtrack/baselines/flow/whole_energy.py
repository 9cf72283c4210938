"""The paper's problem (4) at one β, in all its N·M + M·d unknowns."""

import numpy as np
from scipy import sparse

from simtrack.base.arrays import Floats
from simtrack.baselines.flow.programs import FlowVelocity, VelocityBounds
from simtrack.baselines.flow.state import LEAST_FRACTION, WholeState, interior, sizes_at
from simtrack.model.placement import Problem

# The unit of length makes this the second derivative in the stiffest location. In a fraction P it is 1 / P.
STIFFNESS = 16.0
# A fraction below this is treated as lying next to its barrier at 0.
_SMALL = 0.01
# Past this β × cost the unit of F stops shrinking, or the slopes would outgrow the solvers' precision.
_SHARPEST = 300.0


class WholeEnergy:
    """F = Σ w P (d + log P / β) + log M / β as a function of z = (P, y), and the constraints on z.

    |v|² + |u|² adds fractions to lengths, so the paper's methods depend on the units. Here the state `around`
    sets them: F counts in `unit`, a typical weight over β, and y in `length` from where it stands. A larger
    `gentleness` enlarges both, which slows the fractions and leaves the locations as fast as they were.

    The linear constraints are `lower` ≤ `rows` z ≤ `upper`: N row sums, then the loads that have a limit.
    """

    def __init__(self, problem: Problem, beta: float, around: WholeState, gentleness: float = 1.0) -> None:
        self.problem, self.beta, self._origin = problem, beta, around.locations
        self.fractions = around.assignment.size
        self.size = self.fractions + around.locations[problem.fixed :].size
        sizes = sizes_at(problem, around)
        typical_weight = float(problem.weights @ problem.weights)
        self.unit = gentleness * typical_weight * max(1 / beta, sizes.cost / _SHARPEST)
        stiffest = sizes.stiffness[problem.fixed :].max(initial=0.0)
        self.length = float(np.sqrt(STIFFNESS * self.unit / stiffest)) if stiffest else sizes.length or 1.0
        self.typical = max(sizes.cost, 1e-3 / beta) / self.unit

        count, bounds = len(problem.points), problem.bounds
        usage = problem.sizes()
        norms = np.linalg.norm(usage, axis=0)
        limited = np.flatnonzero(((bounds.lower > 0) | np.isfinite(bounds.upper)) & (norms > 0))
        index = np.arange(self.fractions).reshape(usage.shape)
        ends = np.cumsum([0, *[problem.count] * count, *[count] * len(limited)])
        entries = np.append(np.ones(self.fractions), usage[:, limited].T / norms[limited, None])
        shape = (count + len(limited), self.size)
        self.rows = sparse.csr_array((entries, np.append(index, index[:, limited].T), ends), shape=shape)
        self.lower = np.append(np.ones(count), bounds.lower[limited] / norms[limited])
        self.upper = np.append(np.ones(count), bounds.upper[limited] / norms[limited])
        each_fraction = sparse.eye_array(self.fractions, self.size, format="csr")
        self._barrier_rows = sparse.vstack([self.rows, each_fraction], format="csr")

    def pack(self, state: WholeState) -> Floats:
        """The vector z of a state."""
        return self.pack_rates(state.assignment, state.locations - self._origin)

    def unpack(self, z: Floats) -> WholeState:
        """The state, with what a solver's tolerance left of the bounds on P and its row sums put right."""
        assignment, offsets = self.unpack_rates(z)
        return WholeState(interior(assignment), self._origin + offsets)

    def pack_rates(self, assignment: Floats, locations: Floats) -> Floats:
        """z' from P' (N, M) and y' (M, d)."""
        return np.append(assignment, locations[self.problem.fixed :] / self.length)

    def unpack_rates(self, z: Floats) -> tuple[Floats, Floats]:
        """P' and y' from z'."""
        locations = np.zeros_like(self._origin)
        locations[self.problem.fixed :] = self.length * z[self.fractions :].reshape(-1, locations.shape[1])
        return z[: self.fractions].reshape(-1, self.problem.count), locations

    def evaluate(self, z: Floats, floor: float = LEAST_FRACTION) -> tuple[float, Floats]:
        """F in `unit`s, and its gradient. Below `floor`, P log P goes on as its Taylor parabola."""
        problem = self.problem
        assignment, offsets = self.unpack_rates(z)
        locations, weights = self._origin + offsets, problem.weights[:, None]
        below, logs = np.minimum(assignment - floor, 0.0), np.log(np.maximum(assignment, floor))
        scores = problem.cost.value(problem.points, locations) + logs / self.beta
        served = weights * assignment
        parabola = (weights * below * (1 + below / (2 * floor))).sum()
        value = (served * scores).sum() + (np.log(problem.count) + parabola) / self.beta
        scores += (1 + below / floor) / self.beta
        slopes = np.einsum("ij,ijk->jk", served, problem.cost.gradient(problem.points, locations))
        gradient = np.append(weights * scores, self.length * slopes[problem.fixed :])
        return float(value / self.unit), gradient / self.unit

    def stable_floor(self, step: float) -> float:
        """The `floor` at which a step of this length down the gradient makes no fraction oscillate."""
        return step * float(self.problem.weights @ self.problem.weights) / (self.beta * self.unit)

    def height(self, value: float) -> float:
        """The Lyapunov function: F itself, but a user's own cost may take that to zero and below."""
        return value if value > 0 and self.problem.cost.radial else max(value, self.typical)

    def along_rows(self, z: Floats, gradient: Floats) -> Floats:
        """The gradient less each point's mean: the same along any allowed velocity, but better scaled."""
        shape = (-1, self.problem.count)
        slopes, assignment = gradient[: self.fractions].reshape(shape), z[: self.fractions].reshape(shape)
        return np.append(slopes - np.vecdot(assignment, slopes)[:, None], gradient[self.fractions :])

    def barriers(self, z: Floats) -> VelocityBounds:
        """The rows of QP (13) after the first, with time counted so that every α is 1.

        Σ_j v_ij = 0        L − load ≤ load' ≤ C − load        (1 − 2 P) v ≥ −P (1 − P)
        """
        values, fractions = self.rows @ z, z[: self.fractions]
        slopes = 1 - 2 * fractions
        edges = -fractions * (1 - fractions) / np.where(slopes == 0, 1.0, slopes)
        lower = np.append(self.lower - values, np.where(slopes > 0, edges, -np.inf))
        upper = np.append(self.upper - values, np.where(slopes < 0, edges, np.inf))
        return VelocityBounds(self._barrier_rows, lower, upper)

    def box(self, z: Floats) -> VelocityBounds:
        """The steps that end on a feasible point."""
        values, fractions = self.rows @ z, z[: self.fractions]
        lower = np.append(self.lower - values, -fractions)
        upper = np.append(self.upper - values, 1 - fractions)
        return VelocityBounds(self._barrier_rows, lower, upper)

    def on_edges(self, z: Floats, velocity: FlowVelocity) -> Floats:
        """The velocity with each small fraction that presses on its barrier put exactly there.

        OSQP's tolerance is larger than those fractions, and would keep far points with every facility.
        """
        fractions, u = z[: self.fractions], velocity.u.copy()
        pressed = np.flatnonzero((velocity.multipliers[-self.fractions :] < -1e-9) & (fractions < _SMALL))
        u[pressed] = (-fractions * (1 - fractions))[pressed] / (1 - 2 * fractions[pressed])
        return u

    def longest_step(self, z: Floats, velocity: Floats) -> float:
        """The time until a fraction reaches 0. Near P = ½ its barrier hardly limits the speed."""
        fractions, rates = z[: self.fractions], velocity[: self.fractions]
        falling = (rates < 0) & (fractions > _SMALL)
        return float((fractions[falling] / -rates[falling]).min(initial=np.inf))
