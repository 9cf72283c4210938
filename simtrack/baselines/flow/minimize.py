"""The paper's Theorem 1 as a method for `scipy.optimize.minimize`."""

import inspect
import warnings
from collections.abc import Callable
from enum import IntEnum
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult, OptimizeWarning

from simtrack.base.arrays import Floats, as_floats, as_number
from simtrack.base.choices import one_of
from simtrack.base.errors import InputError
from simtrack.baselines.flow.descent import FeasibleDescent, Iterate
from simtrack.baselines.flow.feasibility import recovered
from simtrack.baselines.flow.metric import METRICS
from simtrack.baselines.flow.smooth_problem import Constraints, SmoothObjective, read_bounds
from simtrack.safety.solver import SolverError

# The defaults, which None stands for too, as in SciPy's own methods.
_TOL, _CONSTRAINT_TOL, _MAXITER = 1e-6, 1e-8, 5000
_LARGEST_BFGS = 300
# A residual says little about the error in a flat direction, so the descent aims well below `tol`.
_AIM = 1e-3
_RUNAWAY = 1e20


class _Status(IntEnum):
    CONVERGED = 0
    ITERATIONS = 1
    INFEASIBLE = 2
    STALLED = 3
    UNBOUNDED = 4
    QP_FAILED = 5
    STOPPED = 99  # as in SciPy


_MESSAGES = {
    _Status.CONVERGED: "The KKT conditions hold to the tolerance.",
    _Status.ITERATIONS: "The iteration limit was reached.",
    _Status.INFEASIBLE: "No feasible point was found; x is the least infeasible one seen.",
    _Status.STALLED: "No step lowers the objective, yet the KKT conditions do not hold. "
    "Check the gradients, and that the problem is smooth.",
    _Status.UNBOUNDED: "The objective seems to have no lower bound.",
    _Status.QP_FAILED: "The QP could not be solved. Check that the gradients are finite.",
    _Status.STOPPED: "The callback raised StopIteration.",
}


def minimize_clf_cbf(
    fun: Callable[..., Any],
    x0: Any,
    args: Any = (),
    *,
    jac: Any = None,
    hess: Any = None,
    hessp: Any = None,
    bounds: Any = None,
    constraints: Any = (),
    callback: Callable[..., Any] | None = None,
    tol: float | None = _TOL,
    constraint_tol: float | None = _CONSTRAINT_TOL,
    maxiter: int | None = _MAXITER,
    metric: str | None = None,
    disp: bool = False,
    **unknown: Any,
) -> OptimizeResult:
    """Minimise a smooth function under smooth constraints by the CLF-CBF flow.

    Pass it as `method=` to `scipy.optimize.minimize`, whose arguments it takes; `hess` and `hessp` are not
    used. Every iterate is feasible to `constraint_tol`, and the objective never rises from one to the next.
    An infeasible `x0` is first moved onto the feasible set.

    `success` means that `kkt_residual` is at most `tol` times the problem's scale: the largest of 1, the
    gradient, and the curvature where rounding ended the descent. `metric` measures the velocity: "euclidean"
    as in the theorem, or "bfgs", the default up to 300 variables. The result also has `maxcv`, `multipliers`
    (an array for each constraint) and `bound_multipliers`, which are positive at an upper limit and negative
    at a lower one.
    """
    if unknown:
        warnings.warn(f"Unknown solver options: {', '.join(unknown)}", OptimizeWarning, stacklevel=3)
    x = np.atleast_1d(as_floats("x0", x0))
    if x.ndim != 1 or not x.size:
        raise InputError(f"x0 must be a list of numbers, not of shape {x.shape}")
    tol = as_number("tol", _TOL if tol is None else tol, zero=True)
    constraint_tol = as_number(
        "constraint_tol", _CONSTRAINT_TOL if constraint_tol is None else constraint_tol
    )
    maxiter = int(as_number("maxiter", _MAXITER if maxiter is None else maxiter, zero=True))
    metric = one_of("metric", metric or ("bfgs" if len(x) <= _LARGEST_BFGS else "euclidean"), METRICS)

    box = read_bounds(bounds, x)
    x = box.clip(x)
    objective = SmoothObjective(fun, jac, args if isinstance(args, tuple) else (args,), box)
    limits = Constraints(constraints, box, x)
    if not np.isfinite(limits.violation(x)):
        raise InputError("a constraint is not finite at x0")
    x = recovered(limits, x, constraint_tol)
    if not np.isfinite(value := objective.value(x)):
        raise InputError(f"the objective is {value} at the starting point {x}")

    result = OptimizeResult(x=x, fun=value, nit=0, maxcv=limits.violation(x), kkt_residual=np.inf)
    status = _Status.INFEASIBLE
    if result.maxcv <= constraint_tol:
        try:
            descent = FeasibleDescent(objective, limits, x, metric, constraint_tol)
            status = _descend(descent, limits, result, tol, maxiter, _listener(callback))
        except SolverError:
            status = _Status.QP_FAILED
    result.update(success=status == _Status.CONVERGED, status=int(status), message=_MESSAGES[status])
    result.update(nfev=objective.values, njev=objective.gradients)
    if disp:
        print(f"{result.message} f = {result.fun:.10g} after {result.nit} iterations.")
    return result


def _descend(
    descent: FeasibleDescent,
    limits: Constraints,
    result: OptimizeResult,
    tol: float,
    maxiter: int,
    listen: Callable[[OptimizeResult], Any],
) -> _Status:
    """Step until there is a reason to stop, keeping `result` at the latest iterate."""
    first = here = descent.iterate
    result.update(_describe(here, limits))
    # A gradient that was small from the start is a matter of units, not a sign of convergence.
    while not here.residual <= _AIM * tol * max(here.steepness, min(first.steepness, 1.0)):
        if _has_run_away(here.x, first.x):
            return _Status.UNBOUNDED
        if result.nit == maxiter:
            met = here.residual <= tol * max(here.steepness, min(first.steepness, 1.0))
            return _Status.CONVERGED if met else _Status.ITERATIONS
        moved = descent.advance()
        here = descent.iterate
        result.update(_describe(here, limits), nit=result.nit + moved)
        if not moved:
            # In a steep bowl, rounding leaves a large gradient however near the bottom x is.
            met = here.residual <= tol * max(here.steepness, 1.0, min(first.steepness, descent.curvature()))
            return _Status.CONVERGED if met else _Status.STALLED
        try:
            listen(OptimizeResult(result, x=here.x.copy()))
        except StopIteration:
            return _Status.STOPPED
    return _Status.CONVERGED


def _has_run_away(x: Floats, start: Floats) -> bool:
    return bool(np.abs(x).max() > _RUNAWAY * max(np.abs(start).max(), 1.0))


def _describe(iterate: Iterate, limits: Constraints) -> dict[str, Any]:
    multipliers, bound_multipliers = limits.split(iterate.multipliers)
    violation = limits.violation(iterate.x)
    return {
        "x": iterate.x,
        "fun": iterate.value,
        "jac": iterate.gradient,
        "maxcv": violation,
        "kkt_residual": max(iterate.residual, violation),
        "multipliers": multipliers,
        "bound_multipliers": bound_multipliers,
    }


def _listener(callback: Callable[..., Any] | None) -> Callable[[OptimizeResult], Any]:
    """SciPy tells its two forms of callback apart by the name of the parameter."""
    if callback is None:
        return lambda result: None
    try:
        names = set(inspect.signature(callback).parameters)
    except ValueError:  # some built-ins have no signature
        names = set()
    if names == {"intermediate_result"}:
        return lambda result: callback(intermediate_result=result)
    return lambda result: callback(result.x)
