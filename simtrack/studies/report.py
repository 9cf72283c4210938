"""figures/ and report.html."""

from collections.abc import Iterator
from itertools import islice
from pathlib import Path

import numpy as np

from simtrack.analysis.page import Block, Heading, Listing, Picture, Table, Text, write_page
from simtrack.analysis.style import COLUMN_WIDTH, paper_style, save_figure
from simtrack.studies import figures
from simtrack.studies.design import spelled
from simtrack.studies.digest import Digest, plus_minus
from simtrack.studies.findings import Findings
from simtrack.studies.folder import FIGURES
from simtrack.studies.sizing import Sizing
from simtrack.studies.statistics import estimate

# Of each kind. A large sweep has more cases than anyone would look at.
_MOST_FIGURES = 8
_MOST_FAILURES = 200


def write_report(findings: Findings, sizings: list[Sizing], digest: Digest, folder: Path) -> None:
    """One page that needs no other file, and each of its figures as PDF and PNG."""
    design = findings.plan.design
    axes = {"controllers": len(design.controllers), "seeds": len(design.seeds)}
    axes |= {f"values of {key}": len(values) for key, values in design.sweep.items()}
    shape = " × ".join(f"{count:,} {name}" for name, count in axes.items() if count > 1)
    fairness = "For a seed, every controller meets the same demand, noise and starting positions."
    blocks: list[Block] = [Text(f"{digest.runs:,} runs: {shape}. {fairness}" if shape else "One run.")]
    if digest.failed:
        blocks.append(Text(f"{digest.failed:,} of {digest.runs:,} runs failed.", warning=True))
        blocks.append(Listing("\n".join(digest.failures[:_MOST_FAILURES])))
    blocks += [Text(doubt, warning=True) for doubt in findings.plan.warnings]
    blocks += [Heading("Results"), Table(digest.table.rows, digest.table.header), Text(digest.table.caption)]
    if digest.sizing is not None:
        blocks += [
            Heading("Fleet size"),
            Table(digest.sizing.rows, digest.sizing.header),
            Text(digest.sizing.caption),
        ]
    (folder / FIGURES).mkdir(exist_ok=True)
    if digest.failed < digest.runs:
        with paper_style():
            blocks += _section(None, figures.sizing_curves(findings, sizings), folder, "sizing")
            blocks += _section("Sweeps", figures.sweeps(findings), folder, "sweep")
            blocks += _section("Paired differences", figures.differences(findings), folder, "differences")
            blocks += _section("Over time", figures.over_time(findings), folder, "over-time")
    blocks += [*_timings(findings), Heading("Scenario"), Listing(findings.plan.scenario.to_toml(folder))]
    write_page(folder / "report.html", f"Study: {findings.plan.scenario.name}", blocks)


def _section(title: str | None, charts: Iterator[figures.Chart], folder: Path, stem: str) -> Iterator[Block]:
    for number, chart in enumerate(islice(charts, _MOST_FIGURES), 1):
        if number == 1 and title:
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
            *map(spelled, sample.case.values()),
            sample.controller,
            plus_minus(estimate(1000 * sample.step_seconds)),
        ]
        for sample in findings.samples
        if not np.isnan(sample.step_seconds).all()
    ]
    header = [*findings.plan.design.sweep, "controller", "ms a step"]
    note = "Wall time on the workers, so it depends on the machine and on what else was running."
    return [Heading("Computing time"), Table(rows, header), Text(note)] if rows else []
