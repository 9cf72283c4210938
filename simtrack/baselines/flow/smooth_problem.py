"""Any of SciPy's ways to state a problem, as one objective and one vector of two-sided constraints."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import optimize, sparse

from simtrack.base.arrays import Floats
from simtrack.base.choices import one_of
from simtrack.base.errors import InputError
from simtrack.baselines.flow.programs import VelocityBounds

Function = Callable[[Floats], Any]
# The step at which a second-order difference loses as much to rounding as to truncation.
_DIFFERENCE_STEP = np.finfo(float).eps ** (1 / 3)


@dataclass(frozen=True, eq=False)
class VariableBounds:
    """The bounds on x. No function is ever called outside them. `sizes` are x's typical magnitudes."""

    lower: Floats
    upper: Floats
    sizes: Floats

    def clip(self, x: Floats) -> Floats:
        """The nearest point inside."""
        return np.clip(x, self.lower, self.upper)

    def differences(self, function: Function, x: Floats) -> Floats:
        """The Jacobian of `function` to second order: central, or one-sided next to a bound."""

        def at(index: int, offset: float) -> Floats:
            moved = x.copy()
            moved[index] += offset
            return np.atleast_1d(function(self.clip(moved)))

        here = np.atleast_1d(function(x))
        jacobian = np.zeros((len(here), len(x)))
        for index, (below, above) in enumerate(zip(x - self.lower, self.upper - x, strict=True)):
            step = min(_DIFFERENCE_STEP * max(abs(x[index]), self.sizes[index]), max(below, above) / 2)
            if 0 < step <= min(below, above):
                jacobian[:, index] = (at(index, step) - at(index, -step)) / (2 * step)
            elif step > 0:
                step = step if above > below else -step
                jacobian[:, index] = (4 * at(index, step) - at(index, 2 * step) - 3 * here) / (2 * step)
        return jacobian


class SmoothObjective:
    """f and its gradient, counting the calls."""

    def __init__(self, fun: Callable[..., Any], jac: Any, args: tuple[Any, ...], box: VariableBounds) -> None:
        self._fun, self._jac, self._args, self._box = fun, jac, args, box
        self.values = self.gradients = 0

    def value(self, x: Floats) -> float:
        """f(x), which need not be finite."""
        self.values += 1
        result = self._fun(x.copy(), *self._args)
        value = np.asarray(result[0] if self._jac is True else result, dtype=float)
        if value.size != 1:
            raise InputError(f"the objective must return one number, not shape {value.shape}")
        return value.item()

    def gradient(self, x: Floats) -> Floats:
        """∇f(x), by differences when the user gave no way to it."""
        self.gradients += 1
        if self._jac is True:
            result = self._fun(x.copy(), *self._args)[1]
        elif callable(self._jac):
            result = self._jac(x.copy(), *self._args)
        else:
            result = self._box.differences(self.value, x)
        gradient = np.array(result, dtype=float).ravel()
        if gradient.shape != x.shape:
            raise InputError(f"jac returned {gradient.size} numbers for {x.size} variables")
        return gradient


class Constraints:
    """lower ≤ values(x) ≤ upper: the user's constraints in their order, then the bounded variables."""

    def __init__(self, constraints: Any, box: VariableBounds, x: Floats) -> None:
        single = isinstance(constraints, dict | optimize.LinearConstraint | optimize.NonlinearConstraint)
        given = [constraints] if single else list(constraints or ())
        self.box = box
        self._parts = [_Part(f"constraints[{index}]", one, box, x) for index, one in enumerate(given)]
        self._bounded = np.flatnonzero(np.isfinite(box.lower) | np.isfinite(box.upper))
        self._bound_rows = sparse.eye_array(len(x), format="csr")[self._bounded]
        self.lower = np.concatenate([*(part.lower for part in self._parts), box.lower[self._bounded]])
        self.upper = np.concatenate([*(part.upper for part in self._parts), box.upper[self._bounded]])

    def values(self, x: Floats) -> Floats:
        """Every constraint's value."""
        return np.concatenate([*(part.values(x) for part in self._parts), x[self._bounded]])

    def misses(self, x: Floats) -> Floats:
        """How far each value lies above (+) or below (−) its range."""
        values = self.values(x)
        return values - np.clip(values, self.lower, self.upper)

    def violation(self, x: Floats) -> float:
        """The largest miss; NaN where a constraint is not defined."""
        return float(np.abs(self.misses(x)).max(initial=0.0))

    def barriers(self, x: Floats) -> VelocityBounds:
        """h' ≥ −h for each side h ≥ 0 of each constraint. For an equality that holds, this is g' = 0."""
        values = self.values(x)
        rows = sparse.vstack([*(part.jacobian(x) for part in self._parts), self._bound_rows], format="csr")
        return VelocityBounds(rows, self.lower - values, self.upper - values)

    def split(self, multipliers: Floats) -> tuple[list[Floats], Floats]:
        """One array for each of the user's constraints, and one number for each variable's bounds."""
        *each, rest = np.split(multipliers, np.cumsum([len(part.lower) for part in self._parts], dtype=int))
        return each, self._bound_rows.T @ rest


def read_bounds(bounds: Any, x0: Floats) -> VariableBounds:
    """A `Bounds`, or a (low, high) pair a variable in which None means no bound."""
    size, sizes = len(x0), np.where(x0 == 0, 1.0, np.clip(np.abs(x0), 0.01, 1.0))
    if bounds is None:
        return VariableBounds(*_ranges("bounds", -np.inf, np.inf, size), sizes)
    if isinstance(bounds, optimize.Bounds):
        return VariableBounds(*_ranges("bounds", bounds.lb, bounds.ub, size), sizes)
    try:
        pairs = [(-np.inf if low is None else low, np.inf if high is None else high) for low, high in bounds]
    except (TypeError, ValueError):
        raise InputError("bounds must be a Bounds or a sequence of (low, high) pairs") from None
    return VariableBounds(
        *_ranges("bounds", [low for low, _ in pairs], [high for _, high in pairs], size), sizes
    )


class _Part:
    """One of the user's constraints, which may be a vector."""

    def __init__(self, name: str, given: Any, box: VariableBounds, x: Floats) -> None:
        self._name, self._box = name, box
        self._args: tuple[Any, ...] = ()
        self._jac: Any
        if isinstance(given, optimize.LinearConstraint):
            if given.A.shape[1] != len(x):
                raise InputError(f"{name} has {given.A.shape[1]} columns for {len(x)} variables")
            matrix = sparse.csr_array(given.A, dtype=float)
            self._fun, self._jac, lower, upper = matrix.dot, lambda x: matrix, given.lb, given.ub
        elif isinstance(given, optimize.NonlinearConstraint):
            self._fun, self._jac, lower, upper = given.fun, given.jac, given.lb, given.ub
        elif isinstance(given, dict) and callable(given.get("fun")):
            kind = one_of(f"type of {name}", str(given.get("type")).lower(), ("eq", "ineq"))
            self._fun, self._jac, self._args = given["fun"], given.get("jac"), given.get("args", ())
            lower, upper = 0.0, 0.0 if kind == "eq" else np.inf
        else:
            raise InputError(
                f"{name} must be a LinearConstraint, a NonlinearConstraint or a dict with 'type' and 'fun'"
            )
        self.lower, self.upper = _ranges(name, lower, upper, len(self.values(x)))

    def values(self, x: Floats) -> Floats:
        return np.array(self._fun(x.copy(), *self._args), dtype=float).ravel()

    def jacobian(self, x: Floats) -> Any:
        if not callable(self._jac):
            return sparse.csr_array(self._box.differences(self.values, x))
        result, shape = self._jac(x.copy(), *self._args), (len(self.lower), len(x))
        if not sparse.issparse(result):
            result = np.asarray(result, dtype=float)
            result = result.reshape(shape) if result.ndim < 2 and result.size == np.prod(shape) else result
        if result.shape != shape:
            raise InputError(f"the jac of {self._name} returned shape {result.shape}, not {shape}")
        return sparse.csr_array(result, dtype=float)


def _ranges(name: str, low: Any, high: Any, size: int) -> tuple[Floats, Floats]:
    try:
        lower, upper = (np.broadcast_to(np.asarray(side, dtype=float).ravel(), size) for side in (low, high))
    except (TypeError, ValueError):
        raise InputError(f"{name} must give one range, or {size} ranges, of numbers") from None
    empty = np.flatnonzero(~(lower <= upper) | np.isposinf(lower) | np.isneginf(upper))
    if empty.size:
        index = empty[0]
        raise InputError(
            f"{name}: nothing lies between {lower[index]:g} and {upper[index]:g} (index {index})"
        )
    return lower, upper
