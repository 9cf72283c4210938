"""The default placer: anneal on merged points, search among local minima, then descend on all the points."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import islice

import numpy as np

from simtrack.assignment.fractional import fractional
from simtrack.base.arrays import Floats
from simtrack.energy.coarse import coarsened
from simtrack.energy.free_energy import FreeEnergy
from simtrack.energy.temperature import LEAST_RESOLVED, spread
from simtrack.model.placement import Problem, Search, SoftPlacement, Stage
from simtrack.placement.descent import can_descend, descend
from simtrack.placement.matching import matched
from simtrack.placement.moves import facilities_differ
from simtrack.placement.search import Descent, search
from simtrack.placement.settle import Layout, Work, settle
from simtrack.placement.sites import points_as_sites

# The factor from one β to the next.
_COOLING = 1.7
# Round walls annealing is slow and the swaps find the layout, so only one β in so many is used.
_PATH_STRIDE = 3
# Sharpnesses, β × cost: where the annealing hands over to the moves, and where a soft solve ends.
_SEARCH_SHARPNESS = 12.0
_FINAL_SHARPNESS = (50.0, 400.0, 3000.0)
# The search runs on the demand merged into this many points, or this many a facility if that is more.
_SEARCH_POINTS = 700
_SEARCH_POINTS_A_FACILITY = 40
# Above this many points, soft steps at a high β take the place of the last search on all of them.
_MOST_DESCENDED = 30_000
# The search ends after this many trials with no gain, or this much work, for each facility.
_PATIENCE_A_FACILITY = 40
_WORK_A_FACILITY = 1.5e7
# An answer that this many descents in a row still improve is reported as not converged.
_LAST_DESCENTS = 10


def place(problem: Problem, settings: Search) -> SoftPlacement:
    """With given βs the answer is a minimum of the free energy at the last; otherwise one of the cost."""
    steps = _Steps(settings)
    layout, beta = steps.run(_solve(problem, settings, steps))
    # The moves shuffle facilities that are alike. Each gets back the place nearest to where it was.
    order = matched(problem, steps.stages[-1].locations, layout.locations)
    layout = replace(layout, locations=layout.locations[order], prices=layout.prices[order])
    soft = fractional(problem, layout.locations, layout.prices, beta)
    stages = (*steps.stages, Stage(beta or _COOLING * steps.stages[-1].beta, layout.locations, soft.cost))
    return replace(
        soft, converged=layout.converged and not steps.exhausted, iterations=steps.count, stages=stages
    )


class _Steps:
    """Counts steps, reports progress, and remembers the best layout in case the steps run out."""

    def __init__(self, settings: Search) -> None:
        self.count = 0
        self.exhausted = False
        self.expected_work = np.inf
        self.stages: list[Stage] = []
        self.latest: tuple[Layout, float | None]
        self._settings = settings

    def run(self, work: Work[tuple[Layout, float | None]]) -> tuple[Layout, float | None]:
        """Do `work`, up to `max_iterations` steps. Gives the layout and its β, which is None if infinite."""
        spent = 0.0
        while True:
            try:
                spent += next(work)
            except StopIteration as stop:
                return stop.value
            if self.count == self._settings.max_iterations:
                self.exhausted = True
                return self.latest
            self.count += 1
            if self.count % 50 == 0:
                self._settings.progress(min(spent / self.expected_work, 0.95))


def _solve(problem: Problem, settings: Search, steps: _Steps) -> Work[tuple[Layout, float | None]]:
    coarse = coarsened(problem, max(_SEARCH_POINTS, _SEARCH_POINTS_A_FACILITY * problem.count))
    energy, rng = FreeEnergy(coarse), np.random.default_rng(settings.seed)
    layout, beta = yield from _anneal(energy, settings, steps)
    hard = settings.betas is None and can_descend(problem)
    if hard:
        layout = yield from descend(coarse, layout.locations, layout.prices, 1e-6)

    def descent(locations: Floats, prices: Floats, to_beat: float) -> Work[Layout]:
        if hard:
            return descend(coarse, locations, prices, 1e-6, to_beat)
        return settle(energy, locations, prices, beta, 1e-6, 25)

    if hard and problem.cost.paths and (sites := points_as_sites(problem, coarse.points, settings.fixed)):
        start = yield from sites.descend(layout.locations, layout.prices)
        found = yield from _searched(sites.guide, start, sites.descend, rng, steps, settings.effort)
    else:
        found = yield from _searched(coarse, layout, descent, rng, steps, settings.effort)
    steps.latest = found[0], None if hard else beta
    if hard and len(problem.points) <= _MOST_DESCENDED:
        effort = 0.0 if coarse is problem and problem.cost.paths is None else settings.effort
        return (yield from _polished(problem, found, rng, effort)), None

    layout, energy = found[0], FreeEnergy(problem)
    betas = [beta] if settings.betas else [level * beta / _SEARCH_SHARPNESS for level in _FINAL_SHARPNESS]
    tolerance, most_steps = (1e-17, 500) if settings.betas else (1e-6 if hard else 1e-8, 200)
    for beta in betas[: 2 if hard else None]:
        layout = yield from settle(energy, layout.locations, layout.prices, beta, tolerance, most_steps)
        steps.latest = layout, beta
    return layout, None if settings.betas is None and not problem.has_matrix else beta


def _anneal(energy: FreeEnergy, settings: Search, steps: _Steps) -> Work[tuple[Layout, float]]:
    """Settle at each β in turn, from every free facility at the demand's centre."""
    problem, locations = energy.problem, settings.start
    widest = spread(problem) or 1.0

    def nearest_cost(locations: Floats) -> float:
        """The size of the mean cost with no limits, kept above what rounding can resolve."""
        cost = problem.weights @ problem.cost.value(problem.points, locations).min(axis=1)
        return max(abs(cost), LEAST_RESOLVED * widest)

    if locations is None:
        locations = np.tile(problem.weights @ problem.points, (problem.count, 1))
        locations[: problem.fixed] = settings.fixed
        first = 0.4 / widest  # squared distance first splits at 1 / (2 × largest variance), which is no lower
    else:
        first = _SEARCH_SHARPNESS / nearest_cost(locations)
    layout = Layout(locations, np.zeros(problem.count), widest, np.inf, False)
    betas: Iterable[float] = settings.betas or _rising(first)
    if problem.cost.paths is not None and not settings.betas:
        betas = islice(betas, None, None, _PATH_STRIDE)
    if settings.betas and settings.start is None and len(settings.betas) == 1:
        betas = [*_rising(first, settings.betas[0]), *settings.betas]
    for beta in betas:
        steps.stages.append(Stage(beta, layout.locations, layout.cost))
        steps.latest = layout, beta
        layout = yield from settle(energy, layout.locations, layout.prices, beta, 1e-4, 15)
        steps.stages[-1] = Stage(beta, layout.locations, layout.cost)
        if settings.betas is None and beta * nearest_cost(layout.locations) >= _SEARCH_SHARPNESS:
            break
    steps.latest = layout, beta
    return layout, beta


def _rising(beta: float, end: float = np.inf) -> Iterator[float]:
    while beta < end:
        yield beta
        beta *= _COOLING


def _searched(
    problem: Problem, layout: Layout, descent: Descent, rng: np.random.Generator, steps: _Steps, effort: float
) -> Work[list[Layout]]:
    free = problem.count - problem.fixed
    if free == 0 or layout.cost == 0:
        return [layout]
    # Unlike limits multiply the minima; with no limits a trial is cheap and the minima are many.
    effort *= 4 if facilities_differ(problem) or not problem.bounds.limited else 1
    steps.expected_work = effort * _WORK_A_FACILITY * free
    patience = round(effort * _PATIENCE_A_FACILITY * (free - 1)) + 10
    return (yield from search(problem, layout, descent, rng, patience, steps.expected_work))


def _polished(problem: Problem, found: list[Layout], rng: np.random.Generator, effort: float) -> Work[Layout]:
    """A last search on all the points, which tell apart minima that the coarse ones blur."""

    def descent(locations: Floats, prices: Floats, to_beat: float = np.inf) -> Work[Layout]:
        return descend(problem, locations, prices, 1e-7, to_beat)

    best = yield from descent(found[0].locations, found[0].prices)
    for layout in found[1:]:
        if layout.score < 1.01 * found[0].score:
            other = yield from descent(layout.locations, layout.prices, best.score)
            best = min(best, other, key=lambda layout: layout.score)
    if problem.fixed < problem.count:
        budget = effort * _WORK_A_FACILITY * problem.count / 3
        patience = _PATIENCE_A_FACILITY * problem.count
        [best] = yield from search(problem, best, descent, rng, patience, budget, size=1)
    return (yield from _converged(problem, best))


def _converged(problem: Problem, layout: Layout) -> Work[Layout]:
    """Descend to the last digits, and go further along any way that the descent is slow on.

    Weiszfeld's steps shrink without end toward a median that only just rests on a point.
    """
    for _ in range(_LAST_DESCENTS):
        before = layout.locations
        layout = yield from descend(problem, before, layout.prices, 1e-12)
        if layout.converged:
            break
        stride = layout.locations - before
        while True:
            further = yield from descend(problem, layout.locations + stride, layout.prices, 0, most_steps=5)
            if further.score >= layout.score * (1 - 1e-12):
                break
            layout, stride = further, 2 * stride
    return layout
