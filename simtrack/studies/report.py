"""figures/ and report.html."""

from collections.abc import Iterator
from itertools import islice
from pathlib import Path

import numpy as np

from simtrack.analysis import brief
from simtrack.analysis.page import Block, Heading, Listing, Picture, Table, Text, write_page
from simtrack.analysis.paths import draw_paths
from simtrack.analysis.style import COLUMN_WIDTH, paper_style, save_figure, wide_map
from simtrack.model.text import counted
from simtrack.model.units import duration
from simtrack.studies import figures
from simtrack.studies.design import CASE, case_label
from simtrack.studies.findings import Findings
from simtrack.studies.folder import FIGURES, StudyFolder
from simtrack.studies.metrics import METRICS, WORST
from simtrack.studies.panels import Chart
from simtrack.studies.sizing import Sizing
from simtrack.studies.statistics import estimate
from simtrack.studies.summary import Summary, fleet_size, plus_minus, swept_cells
from simtrack.studies.tradeoff import tradeoffs

# Of each kind. A large sweep has more cases than anyone would look at.
_MOST_FIGURES = 8
_MOST_FAILURES = 200


def write_report(findings: Findings, sizings: list[Sizing], summary: Summary, folder: StudyFolder) -> None:
    """One page that needs no other file, and each of its figures as PDF and PNG."""
    scenario, path = findings.plan.scenario, folder.path
    blocks: list[Block] = []
    if summary.failures:
        blocks.append(
            Text(
                f"{summary.failed:,} of {summary.runs:,} runs failed."
                if summary.failed
                else "Runs of the fixed posts failed.",
                warning=True,
            )
        )
        blocks.append(Listing("\n".join(summary.failures[:_MOST_FAILURES])))
    with paper_style():
        blocks += _opening(findings, sizings, folder)
        blocks += [Text(doubt, warning=True) for doubt in findings.plan.warnings]
        # The answers come before the table of everything.
        for table in (*summary.tables[1:], summary.tables[0]):
            blocks += [Heading(table.title), Table(table.rows, table.header), Text(table.caption)]
        if summary.failed < summary.runs:
            blocks += _section(
                "Fleet size against the goal", figures.sizing_curves(findings, sizings), path, "sizing"
            )
            blocks += _section("Trade-off", tradeoffs(findings), path, "tradeoff")
            blocks += _section("Sweeps", figures.sweeps(findings), path, "sweep")
            blocks += _section("Paired differences", figures.differences(findings), path, "differences")
            blocks += _section("Over time", figures.over_time(findings), path, "over-time")
    blocks += [*_timings(findings), Heading("Scenario"), Listing(scenario.to_toml(path))]
    write_page(path / "report.html", f"Study: {scenario.name}", blocks)


def _opening(findings: Findings, sizings: list[Sizing], folder: StudyFolder) -> Iterator[Block]:
    """What was studied and found, then one controller in one case, in plain sentences and as a map.

    That is the first controller, in the first case or with the smallest fleet that meets the goal.
    """
    design, sample = findings.plan.design, findings.samples[0]
    axes = {"controllers": len(design.controllers), "seeds": len(design.seeds)}
    axes |= {
        "cases" if key == CASE else f"values of {key}": len(values) for key, values in design.sweep.items()
    }
    shape = brief.listed([f"{count:,} {name}" for name, count in axes.items() if count > 1] or ["one seed"])
    fairness = " For a seed, every controller meets the same demand, noise and starting positions."
    study = f"This study has {counted(len(findings.plan.trials), 'run')}, over {shape}."
    yield Text(study + fairness * (len(design.controllers) > 1))
    if sizings:
        sample = next(
            (each for each in sizings[0].curve if each.count == sizings[0].smallest), sizings[0].curve[-1]
        )
        yield Text(_about_sizes(findings, [each for each in sizings if each.case == sizings[0].case]))
    scene, where = sample.case.scene, case_label(sample.variant.settings)
    controller = brief.about_controller(sample.controller, sample.forecast)
    setting = f"{brief.about_data(scene, sample.case.inputs)} {brief.about_fleet(scene)} {controller}"
    warm_up = findings.plan.scenario.study.warm_up
    scope = ["are means over the seeds"] * (len(design.seeds) > 1)
    scope += [f"leave out the first {duration(warm_up)}"] * bool(warm_up)
    setting += f" Service and travel {brief.listed(scope)}." if scope else ""
    yield Text(f"What follows is for {where}. " * bool(where) + setting)
    scores = {
        name: sample.worst(name)[0] if name in WORST else estimate(sample.of(name)).mean for name in METRICS
    }
    if sample.failed < len(sample.trials):
        yield Text(
            f"{brief.about_service(scene, scores)} {brief.about_limits(scene, scores, sample.limited)}"
        )
    traces = ((trial.seed, (folder.record(trial.place) or {}).get("trace")) for trial in sample.trials)
    seed, trace = next(((seed, trace) for seed, trace in traces if trace), (0, None))
    if trace:
        times, paths, failed = (np.array(trace[name]) for name in ("times", "paths", "failed"))
        demand = np.reshape(trace["demand"], (-1, 2))
        figure = wide_map(lambda ax: draw_paths(ax, scene, times, paths, failed, demand))
        yield Picture(
            save_figure(figure, folder.path / FIGURES / "map"), f"The run of seed {seed}.", wide=True
        )


def _about_sizes(findings: Findings, sizings: list[Sizing]) -> str:
    goal = findings.plan.scenario.study.goal
    assert goal is not None
    named = {each.controller: each for each in sizings}
    named |= {"the best fixed posts": sizings[0].posts} if sizings[0].posts else {}
    aim = f"{brief.percent(goal.covered)} of the demand for {brief.percent(goal.time_share)} of the time"
    answers = (
        f"With {name}, the smallest fleet that meets it is {each.smallest}."
        if each.smallest
        else f"With {name}, no fleet that was tried meets it ({fleet_size(each, None)})."
        for name, each in named.items()
    )
    return " ".join([f"The goal is to cover {aim}.", *answers])


def _section(title: str, charts: Iterator[Chart], folder: Path, stem: str) -> Iterator[Block]:
    for number, chart in enumerate(islice(charts, _MOST_FIGURES), 1):
        if number == 1:
            yield Heading(title)
        name = stem if number == 1 else f"{stem}-{number}"
        png, wide = (
            save_figure(chart.figure, folder / FIGURES / name),
            chart.figure.get_figwidth() > COLUMN_WIDTH,
        )
        yield Picture(png, f"{chart.caption} ({FIGURES}/{name}.pdf)", wide)
    if next(charts, None):
        yield Text(f"Only the first {_MOST_FIGURES} are drawn. The CSV files hold every case.")


def _timings(findings: Findings) -> list[Block]:
    rows = [
        [
            *swept_cells(sample, findings.plan.design.sweep),
            sample.controller,
            plus_minus(estimate(1000 * sample.step_seconds)),
        ]
        for sample in findings.distinct
        if not np.isnan(sample.step_seconds).all()
    ]
    header = [*findings.plan.design.sweep, "controller", "ms a step"]
    note = "Wall time on the workers, so it depends on the machine and on what else was running."
    return [Heading("Computing time"), Table(rows, header), Text(note)] if rows else []
