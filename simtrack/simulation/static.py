"""A scenario of no duration: the static solve, shown as one frame for each stage of its annealing."""

import warnings
from collections.abc import Iterator
from math import inf, nan
from typing import Any

import numpy as np

from simtrack.base.arrays import Floats
from simtrack.base.compiled import stopwatch
from simtrack.base.errors import NoResultError, SimtrackWarning
from simtrack.energy.free_energy import FreeEnergy
from simtrack.energy.prices import solve_prices
from simtrack.model.control import Command
from simtrack.model.frame import Frame
from simtrack.model.placement import Problem, Stage, unless_ones
from simtrack.placement.fit import TooHeavyError
from simtrack.placement.place import place
from simtrack.scenario.build import Prepared
from simtrack.simulation.frames import fleet_of, metrics_of
from simtrack.simulation.judge import Judge
from simtrack.simulation.scores import Scores


def static_frames(prepared: Prepared, scores: Scores) -> Iterator[tuple[Frame, bool]]:
    """Each frame, and whether it is the answer. After it, raises `NoResultError` if a limit is missed."""
    scene, settings = prepared.scene, prepared.scenario.controller
    demand = prepared.world().demand()
    setup, walls = prepared.setup, dict[str, Any]()
    if setup.paths is not None:
        walls = {"distance": "path", "obstacles": setup.obstacles, "domain": setup.domain}
        if scene.min_separation is not None or scene.min_clearance:
            warnings.warn(
                "a static solve ignores min_separation and min_clearance", SimtrackWarning, stacklevel=2
            )
    elif setup.obstacles or scene.min_separation is not None:
        warnings.warn("a static solve ignores obstacles and min_separation", SimtrackWarning, stacklevel=2)
    bounds = prepared.setup.limits.loads(scene.count, float(demand.weights.sum()))
    refusal = "no whole assignment within the limits was found"
    started = stopwatch.read()
    try:
        fit = place(
            demand.positions,
            scene.count,
            weights=demand.weights,
            consumption=demand.consumption,
            min_load=bounds.lower,
            max_load=bounds.upper,
            cost=prepared.setup.cost,
            method=settings.kind,
            seed=scene.seed,
            beta=None if settings.beta == "auto" else settings.beta,
            start=prepared.start,
            sites=prepared.sites,
            **walls,
        )
    except TooHeavyError as error:
        fit, refusal = error.placement, str(error)
    if scene.domain is not None and scene.domain.distance(fit.locations).min() < 0:
        warnings.warn(
            "a static solve ignores the domain, and put a facility outside it", SimtrackWarning, stacklevel=2
        )
    seconds = stopwatch.read() - started

    judge, prices = Judge(scene, setup.measured(fit.locations)), np.zeros(scene.count)
    still = np.zeros_like(fit.locations)
    failed, headings = np.zeros(scene.count, bool), np.full(scene.count, nan)
    total, soft_prices = float(demand.weights.sum()), prices
    shares, consumption = demand.weights / total, unless_ones(demand.consumption)
    energy = FreeEnergy(
        Problem(demand.positions, shares, consumption, bounds.divided(total), judge.setup.cost)
    )
    for stage in fit.stages:
        answer = stage is fit.stages[-1]
        locations = fit.locations if answer else stage.locations
        verdict = judge.verdict(0.0, demand, locations, failed, prices)
        prices = verdict.prices
        if answer:
            verdict = judge.verdict(0.0, demand, locations, failed, prices, fit.labels)
        command = Command(still, fit.soft_loads if answer else None, prices=prices, beta=stage.beta)
        if not answer and 0 < stage.beta < inf:
            command = _soft_state(energy, stage, soft_prices, total)
            soft_prices = np.asarray(command.prices)
        fleet = fleet_of(locations, still, headings, failed, command, verdict)
        spacing = judge.spacing(locations)
        missed = judge.soft_violation(0.0, demand, failed, command.soft_loads)
        own = judge.own_violation(demand, locations, failed, command.prices, verdict)
        metrics = metrics_of(command, verdict, missed, spacing, seconds, own_violation=own)
        frame = Frame(0.0, demand, verdict.labels, fleet, metrics)
        if answer:
            scores.add_tick(0.0, command, None, spacing, seconds)
            scores.add_metrics(0.0, metrics, {})
            scores.add_assignment(0.0, demand, verdict, locations, still, None)
        yield frame, answer
    if not fit.within_limits:
        raise NoResultError(refusal)


def _soft_state(energy: FreeEnergy, stage: Stage, guess: Floats, total_weight: float) -> Command:
    """The prices, the fractional loads and the free energy at a stage's own β."""
    priced = solve_prices(energy, stage.locations, guess, stage.beta, full=False)
    return Command(
        np.zeros_like(stage.locations),
        priced.moments.loads * total_weight,
        prices=priced.moments.prices,
        free_energy=priced.free_energy,
        beta=stage.beta,
    )
