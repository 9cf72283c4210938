"""figures/ and report.html."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from itertools import islice
from pathlib import Path, PurePath

import numpy as np

from simtrack.analysis import brief
from simtrack.analysis.page import Block, CellTable, Heading, Listing, Paragraph, Picture, write_page
from simtrack.analysis.paths import draw_paths
from simtrack.analysis.style import COLUMN_WIDTH, paper_style, save_figure, wide_map
from simtrack.base.text import counted
from simtrack.presentation.units import duration
from simtrack.runs.manifest import library_versions
from simtrack.studies import figures
from simtrack.studies.design import CASE, case_label
from simtrack.studies.figures import CaptionedFigure
from simtrack.studies.findings import Findings, SeedResults
from simtrack.studies.folder import FIGURES, StudyFolder
from simtrack.studies.metrics import METRICS, WORST
from simtrack.studies.sizing import Sizing
from simtrack.studies.statistics import CONFIDENCE, estimate
from simtrack.studies.summary import Summary, aim_of, fleet_size, plus_minus, swept_cells

# Of each kind. A large sweep has more cases than anyone would look at.
_MOST_FIGURES = 8
_MOST_FAILURES = 200
# The letters that fit across the page.
_TABLE_WIDTH = 110
# Controllers are ranked by the first of these that a case defines.
_RANKED_BY = ("response_time", "age", "cost")
_VERDICTS = ("better", "worse", "no clear difference")
# A difference below this share of the value is a rounding error.
_ROUNDING = 1e-7


def write_report(findings: Findings, sizings: list[Sizing], summary: Summary, folder: StudyFolder) -> None:
    """One page that needs no other file, and each of its figures as PDF and PNG."""
    scenario, path = findings.plan.scenario, folder.path
    blocks: list[Block] = []
    if summary.failures:
        count = (
            f"{summary.failed:,} of {summary.runs:,} runs" if summary.failed else "Runs of the fixed posts"
        )
        blocks += [
            Paragraph(f"{count} failed.", warning=True),
            Listing("\n".join(summary.failures[:_MOST_FAILURES])),
        ]
    with paper_style():
        blocks += _opening(findings, sizings, folder)
        blocks += _controllers(findings)
        # The answers come before the table of everything.
        for table in (*summary.tables[1:], summary.tables[0]):
            parts = (CellTable(part.rows, part.header) for part in table.parts(_TABLE_WIDTH))
            blocks += [Heading(table.title), *parts, Paragraph(table.caption)]
        if summary.failed < summary.runs:
            sizes = figures.sizing_curves(findings, sizings)
            blocks += _section("Fleet size against the goal", sizes, path, "sizing")
            if sizings and sizings[0].posts:
                blocks += _map(sizings[0].posts.example, folder, posts=True)
            blocks += _section("Trade-off", figures.tradeoffs(findings), path, "tradeoff")
            blocks += _section("Sweeps", figures.sweeps(findings), path, "sweep")
            blocks += _section("Paired differences", figures.differences(findings), path, "differences")
            blocks += _section("Over time", figures.over_time(findings), path, "over-time")
    blocks += [*_timings(findings), Heading("Scenario"), Listing(scenario.to_toml(path))]
    blocks.append(Paragraph(brief.about_libraries(library_versions())))
    write_page(path / "report.html", f"Study: {scenario.name}", blocks)


def _opening(findings: Findings, sizings: list[Sizing], folder: StudyFolder) -> Iterator[Block]:
    """What was studied and found, then one controller in one case, in plain sentences and as a map.

    That is the first controller, in the first case or with the smallest fleet that meets the goal.
    """
    yield Paragraph(_about_design(findings))
    sample = findings.samples[0]
    if sizings:
        first = sizings[0]
        sample = first.example
        yield Paragraph(_about_sizes(findings, [each for each in sizings if each.case == first.case]))
    else:
        yield from _verdicts(findings)
    yield Paragraph(_about_setting(findings, sample))
    if sample.failed < len(sample.trials):
        scores = {name: estimate(sample.of(name)).mean for name in METRICS}
        scores |= {name: sample.worst(name)[0] for name in WORST}
        yield Paragraph(brief.about_outcome(sample.case.scene, scores, sample.limited))
    yield from (Paragraph(text, warning=True) for text in findings.plan.warnings)
    yield from _map(sample, folder)


def _controllers(findings: Findings) -> list[Block]:
    """What each name in the tables stands for. The opening says so where there is only one."""
    kinds = {sample.controller: sample.variant.scenario.controller.kind for sample in findings.samples}
    rows = []
    for name, entry in findings.plan.design.controllers.items():
        stated = {key.removeprefix("controller."): value for key, value in entry.items()}
        stated |= {"kind": PurePath(kinds[name]).name}
        settings = {
            key: value for key, value in stated.items() if key != "name" and (key, value) != ("kind", name)
        }
        rows.append([name, brief.about_method(kinds[name]), case_label(settings)])
    header = ["Name", "What it is", *["Settings"] * any(row[2] for row in rows)]
    return [Heading("Controllers"), CellTable([row[: len(header)] for row in rows], header)] * (len(rows) > 1)


def _about_design(findings: Findings) -> str:
    design = findings.plan.design
    axes = {"controllers": len(design.controllers), "seeds": len(design.seeds)}
    for key, values in design.sweep.items():
        axes["cases" if key == CASE else f"values of {key}"] = len(values)
    shape = brief.listed([f"{count:,} {name}" for name, count in axes.items() if count > 1] or ["one seed"])
    text = f"This study has {counted(len(findings.plan.trials), 'run')}, over {shape}."
    if posts := len(findings.plan.post_trials):
        text += f" It also has {counted(posts, 'run')} of fixed posts."
    if len(design.controllers) > 1:
        text += " For a seed, every controller meets the same demand, noise and starting positions."
    return text


def _verdicts(findings: Findings) -> list[Block]:
    """How often each controller's paired interval lies below 0, above it, or neither."""
    tallies: dict[str, Counter[str]] = defaultdict(Counter)
    labels = set()
    for sample in findings.rivals:
        name = next(filter(sample.defines, _RANKED_BY), "cost")
        if (difference := estimate(findings.difference(sample, name))).n > 1:
            clear = abs(difference.mean) > difference.margin + _ROUNDING * estimate(sample.of(name)).mean
            side = "better" if difference.mean < 0 else "worse"
            tallies[sample.controller][side if clear else "no clear difference"] += 1
            labels.add(findings.label(name))
    lead = (
        f"This table counts the cases in which each controller's {' or '.join(sorted(labels))} is better or "
        f"worse than that of {findings.plan.design.reference}, with {CONFIDENCE:.0%} confidence."
    )
    rows = [[name, *(str(tally[side]) for side in _VERDICTS)] for name, tally in tallies.items()]
    return [Paragraph(lead), CellTable(rows, ["controller", *_VERDICTS])] if rows else []


def _about_setting(findings: Findings, sample: SeedResults) -> str:
    case, kind = sample.case, sample.variant.scenario.controller.kind
    text = brief.about_setting(case.scene, case.inputs, sample.controller, kind, sample.forecast)
    if where := case_label(sample.variant.settings):
        text = f"As an example, take {where}. {text}"
    scope = ["are means over the seeds"] if len(sample.trials) > 1 else []
    if warm_up := findings.plan.scenario.study.warm_up:
        scope.append(f"leave out the first {duration(warm_up)}")
    return f"{text} Service and travel {brief.listed(scope)}." if scope else text


def _map(sample: SeedResults, folder: StudyFolder, posts: bool = False) -> list[Block]:
    """The paths of the sample's first run that was traced, if any was; or its `posts`, among their sites."""
    traces = ((trial.seed, (folder.record(trial.place) or {}).get("trace")) for trial in sample.trials)
    seed, trace = next(((seed, trace) for seed, trace in traces if trace), (0, None))
    if not trace:
        return []
    times, paths, failed = (np.array(trace[name]) for name in ("times", "paths", "failed"))
    demand = np.reshape(trace["demand"], (-1, 2))
    name, caption, sites = "map", f"Where the facilities went, on seed {seed}.", None
    if posts:
        name, times, paths, sites = "posts", times[:1], paths[:1], sample.case.sites
        caption = f"The best fixed posts at {case_label(sample.variant.settings)}, on seed {seed}. "
        caption += "posts.csv lists them for every size and seed."
    figure = wide_map(lambda ax: draw_paths(ax, sample.case.scene, times, paths, failed, demand, sites=sites))
    return [Picture(save_figure(figure, folder.path / FIGURES / name), caption, wide=True)]


def _about_sizes(findings: Findings, sizings: list[Sizing]) -> str:
    goal = findings.plan.scenario.study.goal
    assert goal is not None
    named = {each.controller: each for each in sizings}
    named |= {f"the {name}": each for name, each in sizings[0].rivals.items()}
    answers = (
        f"With {name}, the smallest fleet that meets it is {each.smallest}."
        + " No smaller one was tried." * (each.meets[0] and each.smallest > 1)
        if each.smallest
        else f"With {name}, no fleet that was tried meets it ({fleet_size(each, None)})."
        for name, each in named.items()
    )
    return " ".join([f"The goal is to {aim_of(goal)}.", *answers])


def _section(title: str, charts: Iterator[CaptionedFigure], folder: Path, stem: str) -> Iterator[Block]:
    for number, chart in enumerate(islice(charts, _MOST_FIGURES), 1):
        if number == 1:
            yield Heading(title)
        name = stem if number == 1 else f"{stem}-{number}"
        png = save_figure(chart.figure, folder / FIGURES / name)
        wide = chart.figure.get_figwidth() > COLUMN_WIDTH
        yield Picture(png, f"{chart.caption} ({FIGURES}/{name}.pdf)", wide)
    if next(charts, None):
        yield Paragraph(f"Only the first {_MOST_FIGURES} are drawn. The CSV files hold every case.")


def _timings(findings: Findings) -> list[Block]:
    keys = findings.plan.design.sweep
    rows = [
        [*swept_cells(sample, keys), sample.controller, plus_minus(estimate(1000 * sample.step_seconds))]
        for sample in findings.distinct
        if not np.isnan(sample.step_seconds).all()
    ]
    header = [*keys, "controller", "ms a step"]
    note = "Wall time on the workers, so it depends on the machine and on what else was running."
    return [Heading("Computing time"), CellTable(rows, header), Paragraph(note)] if rows else []
