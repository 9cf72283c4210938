"""The experiments of Bayati, Tiwari and Salapaka (arXiv 2504.01378), done again with every method.

python -m benchmarks.paper [v-a] [table-1] [v-c] [figure-6] [--quick] [--patience FACTOR] [--seed N]
"""

import argparse
import tempfile
import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
from scipy import sparse

from benchmarks.harness import ROOT, SHARED, has_shared_data, print_table, timed
from simtrack.base.arrays import Floats
from simtrack.baselines.flow.programs import VelocityBounds
from simtrack.baselines.flow.state import feasible_state
from simtrack.baselines.flow.whole_energy import WholeEnergy
from simtrack.baselines.flow.whole_qp import solve_whole
from simtrack.baselines.placers.annealing import CutShort, anneal
from simtrack.baselines.placers.flows import GAIN, clf_cbf_law, safe_gradient_law
from simtrack.baselines.placers.scipy_solvers import settle_slsqp
from simtrack.costs import SQUARED_DISTANCE
from simtrack.methods import PLACERS
from simtrack.model.limits import Bounds
from simtrack.model.placement import Problem, Search, SoftPlacement
from simtrack.safety.solver import Program

# (N, M) with N·M + 2·M equal to the sizes of the paper's Table I.
SHAPES = ((100, 2), (200, 2), (300, 3), (400, 4), (500, 4), (600, 5))
V_A = Bounds(np.zeros(4), np.array([0.20, 0.41, 0.27, 0.20]))
V_C = Bounds(
    np.array([0.041, 0.044, 0.038, 0.028, 0.034, 0.026, 0.046, 0.044, 0.047, 0.023]),
    np.array([0.123, 0.084, 0.146, 0.125, 0.093, 0.138, 0.134, 0.078, 0.131, 0.148]),
)
FIGURE = Path("images/paper-figure-6.png")


@dataclass(frozen=True)
class Options:
    quick: bool = False
    patience: float = 1.0
    seed: int = 0

    def limit(self, seconds: float) -> float:
        return self.patience * (1.0 if self.quick else seconds)


@dataclass(frozen=True)
class Outcome:
    fit: SoftPlacement
    seconds: float
    cut_off: bool

    @property
    def cost(self) -> str:
        note = " (cut off)" if self.cut_off else "" if self.fit.converged else " (not converged)"
        return f"{self.fit.cost:.4f}{note}"

    @property
    def time(self) -> str:
        return f"{'> ' * self.cut_off}{self.seconds:.3g}"


def attempt(method: str, problem: Problem, search: Search, limit: float) -> Outcome:
    """Run a placer, ending it at its first step past `limit` seconds. `clf-cbf` is never cut off."""
    # SLSQP is given sizes that it would refuse, as there is a time limit here.
    placer = partial(anneal, settle=settle_slsqp) if method == "slsqp" else PLACERS[method].load()
    deadline, cut_off = time.perf_counter() + limit, False

    def watch(done: float) -> None:
        nonlocal cut_off
        if method != "clf-cbf" and time.perf_counter() > deadline:
            cut_off = True
            raise CutShort

    seconds, fit = timed(lambda: placer(problem, replace(search, progress=watch)))
    return Outcome(fit, seconds, cut_off)


def equal_weights(points: Floats, bounds: Bounds) -> Problem:
    return Problem(points, np.full(len(points), 1 / len(points)), None, bounds, SQUARED_DISTANCE)


def generated(size: int, count: int, seed: int) -> tuple[Problem, Search]:
    """Normal clusters in a 40 × 40 square, with random limits and a random start."""
    random = np.random.default_rng([seed, size, count])
    clusters = random.choice(count, size, p=random.dirichlet(np.full(count, 5.0)))
    points = random.uniform(-15, 15, (count, 2))[clusters] + random.normal(0, 2.5, (size, 2))
    shares = random.dirichlet(np.full(count, 10.0))
    search = Search(np.empty((0, 2)), seed, start=random.uniform(-20, 20, (count, 2)))
    return equal_weights(points, Bounds(0.5 * shares, 1.3 * shares)), search


def annealing(
    title: str, file: str, bounds: Bounds, methods: Sequence[str], seconds: float, options: Options
) -> None:
    """A whole annealing by each method, on one of the instances."""
    if not has_shared_data(title):
        return
    points = np.loadtxt(SHARED / "data" / "instances" / file, delimiter=",", skiprows=1)
    problem = equal_weights(points[:: 10 if options.quick else 1].copy(), bounds)
    search, limit = Search(np.empty((0, 2)), options.seed), options.limit(seconds)
    outcomes = {method: attempt(method, problem, search, limit) for method in methods}
    print_table(
        f"{title}: {len(problem.points):,} × {problem.count}",
        ["Method", "Cost", "Violation (share)", "Steps"],
        (
            [f"`{method}`", one.cost, f"{bounds.violation(one.fit.loads):.1g}", one.fit.iterations]
            for method, one in outcomes.items()
        ),
    )
    ours = outcomes["clf-cbf"].seconds
    print_table(
        f"{title}: time, with a limit of {limit:g} s (> is cut off, so a lower bound)",
        ["Method", "Seconds", "Times `clf-cbf`"],
        (
            [f"`{method}`", one.time, f"{'> ' * one.cut_off}{one.seconds / ours:.3g}"]
            for method, one in outcomes.items()
        ),
    )


def section_v_a(options: Options) -> None:
    annealing("Section V-A", "paper-400x4.csv", V_A, list(PLACERS), 40, options)


def section_v_c(options: Options) -> None:
    annealing("Section V-C", "paper-2000x10.csv", V_C, ["clf-cbf", "clf-cbf-full"], 270, options)


def table_1(options: Options) -> None:
    """One β, from one start. A method that is cut off is not given the larger sizes."""
    methods, limit, costs, times = ("clf-cbf", "clf-cbf-full", "sgf", "slsqp"), options.limit(8), [], []
    for beta in (0.001, 1.0, 100.0):
        running = set(methods)
        for size, count in SHAPES[: 1 if options.quick else None]:
            problem, search = generated(size, count, options.seed)
            search = replace(search, betas=(beta,))
            row = {method: attempt(method, problem, search, limit) for method in methods if method in running}
            running -= {method for method, one in row.items() if one.cut_off}
            head = [f"{beta:g}", (size + 2) * count]
            costs.append(head + [row[method].cost if method in row else "not run" for method in methods])
            times.append(head + [row[method].time if method in row else "not run" for method in methods])
    header = ["β", "Size", *(f"`{method}`" for method in methods)]
    print_table("Table I: cost", header, costs)
    print_table(f"Table I: seconds, with a limit of {limit:g} a cell", header, times)


def dual_velocity(slopes: Floats, barriers: VelocityBounds) -> Floats:
    """The safe gradient flow as (11) poses it: the least correction Jᵀ m to −∇F, over multipliers m."""
    below, above = (
        np.isfinite(barriers.lower),
        np.isfinite(barriers.upper) & (barriers.lower < barriers.upper),
    )
    jacobian = sparse.vstack([barriers.rows[below], -barriers.rows[above]], format="csr")
    equal = np.append((barriers.lower == barriers.upper)[below], np.zeros(above.sum(), bool))
    needed = np.append(barriers.lower[below], -barriers.upper[above]) + GAIN * jacobian @ slopes
    gram = jacobian @ jacobian.T
    rows = sparse.vstack([gram, sparse.eye_array(len(equal), format="csr")[~equal]])
    lower = np.append(needed, np.zeros((~equal).sum()))
    upper = np.append(np.where(equal, needed, np.inf), np.full((~equal).sum(), np.inf))
    return (
        jacobian.T @ solve_whole(Program(gram, np.zeros(len(equal)), rows, lower, upper), None).x
        - GAIN * slopes
    )


def one_qp_each(problem: Problem, start: Floats, beta: float) -> list[float]:
    """The seconds of QP (13), of SGF's and of its dual at one state; and how far the last two disagree."""
    state = feasible_state(problem, start, 0.005)
    energy = WholeEnergy(problem, beta, state)
    z = energy.pack(state)
    value, gradient = energy.evaluate(z)
    whole, _ = timed(lambda: clf_cbf_law(energy, z, value, gradient, None))
    primal, velocity = timed(lambda: safe_gradient_law(energy, z, value, gradient, None).u)
    dual, again = timed(lambda: dual_velocity(energy.along_rows(z, gradient), energy.barriers(z)))
    return [whole, primal, dual, float(np.linalg.norm(again - velocity) / np.linalg.norm(velocity))]


def figure_6(options: Options) -> None:
    """One QP from cold, as a mean over random β."""
    from matplotlib.figure import Figure

    betas = 10 ** np.random.default_rng(options.seed).uniform(-3, 2, 2 if options.quick else 10)
    shapes = SHAPES[:2] if options.quick else (*SHAPES, (1000, 10))
    sizes, results = [(size + 2) * count for size, count in shapes], []
    for shape in shapes:
        problem, search = generated(*shape, options.seed)
        results.append(np.mean([one_qp_each(problem, search.start, beta) for beta in betas], axis=0))
    whole, primal, dual, gaps = np.transpose(results)
    print_table(
        "Figure 6: one QP",
        ["Size", "QP (13), ms", "SGF over (13)", "SGF as (11) over (13)", "Gap between SGF's forms"],
        zip(sizes, 1000 * whole, primal / whole, dual / whole, gaps, strict=True),
    )
    figure = Figure(figsize=(6, 3.6), layout="constrained")
    axes = figure.subplots()
    axes.plot(sizes, dual / whole, "s-", label="SGF for the multipliers, as in (11)")
    axes.plot(sizes, primal / whole, "o-", label="SGF for the velocity, as in sgf")
    axes.axhline(1, color="grey", linestyle="--", label="QP (13)")
    axes.set(xscale="log", xlabel="Unknowns, N·M + 2·M", ylabel="Time over that of QP (13)", ylim=(0, None))
    axes.legend(frameon=False)
    path = Path(tempfile.gettempdir()) / FIGURE.name if options.quick else ROOT / "docs" / FIGURE
    path.parent.mkdir(exist_ok=True)
    figure.savefig(path, dpi=120)
    print(
        f"\n![Time of the safe gradient flow's QP over that of QP (13)]({path if options.quick else FIGURE})"
    )


SECTIONS = {"v-a": section_v_a, "table-1": table_1, "v-c": section_v_c, "figure-6": figure_6}


def main(quick: bool, sections: Sequence[str] = (), patience: float = 1.0, seed: int = 0) -> None:
    problem, search = generated(30, 3, seed)
    for method in ("clf-cbf", "da-penalty", "clf-cbf-full"):  # compile and import outside the timings
        attempt(method, problem, replace(search, start=None), 1.0)
    for name in sections or SECTIONS:
        SECTIONS[name](Options(quick, patience, seed))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Redo the paper's experiments.")
    parser.add_argument("sections", nargs="*", help=f"any of {', '.join(SECTIONS)}; all by default")
    parser.add_argument("--quick", action="store_true", help="small sizes, to see that it works")
    parser.add_argument("--patience", type=float, default=1.0, help="multiply every time limit by this")
    parser.add_argument("--seed", type=int, default=0, help="of the generated instances and of the nudges")
    arguments = parser.parse_args()
    if unknown := set(arguments.sections) - set(SECTIONS):
        parser.error(f"unknown section {unknown.pop()!r}; choose from {', '.join(SECTIONS)}")
    main(**vars(arguments))
