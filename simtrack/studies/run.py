"""A study from start to end: plan it, run what is missing, and write the outputs."""

import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, ExitStack, nullcontext
from pathlib import Path
from typing import Any

from simtrack.base.arrays import as_whole
from simtrack.base.errors import InputError, SimtrackWarning
from simtrack.base.precompile import precompile
from simtrack.runs import layout
from simtrack.runs.files import publish
from simtrack.runs.folders import free_space, in_bytes
from simtrack.scenario.scenario import Scenario
from simtrack.studies.cluster import cluster_workers, connect
from simtrack.studies.design import load_study_scenario
from simtrack.studies.dispatch import dispatch
from simtrack.studies.findings import gather
from simtrack.studies.folder import StudyFolder, claim_study_folder
from simtrack.studies.jobs import Job, Outcome
from simtrack.studies.markup import as_latex, as_markdown
from simtrack.studies.plan import StudyPlan, Trial, make_plan
from simtrack.studies.process_pool import local_workers, usable_cores
from simtrack.studies.reader import Study, load_study
from simtrack.studies.sheets import write_sheets
from simtrack.studies.sizing import size_fleets
from simtrack.studies.summary import Summary, summarise

# Called with the numbers of missing runs and of all runs. It yields a callback for the number done so far.
Progress = Callable[[int, int], AbstractContextManager[Callable[[int], None]]]


def study(
    scenario: str | Path | Mapping[str, Any],
    *,
    out: str | Path,
    jobs: int | None = None,
    scheduler: str | None = None,
    overrides: Mapping[str, Any] | None = None,
    controllers: Sequence[str] = (),
) -> Study:
    """Run a scenario's [study] into the folder `out`, or finish the one that is there.

    The scenario is a file, a dict or a shipped name. `controllers` are added to its own, as "mine.py:Class".
    The runs go to `jobs` local processes, by default one a core, or to the Dask `scheduler` at an address.
    `overrides` maps dotted keys to values, as `--set` does. Failed runs are listed, with a warning.
    """
    loaded = load_study_scenario(scenario, overrides or {}, controllers)
    run_study(loaded, out, jobs, scheduler, lambda *counts: nullcontext(lambda done: None))
    result = load_study(out)
    if failed := int((result.results["status"] == "failed").sum()):
        runs = len(result.results)
        _warn(f"{failed:,} of {runs:,} runs failed; the column `error` of the results says why")
    return result


def run_study(
    scenario: Scenario,
    out: str | Path,
    jobs: int | None,
    scheduler: str | None,
    progress: Progress,
) -> Summary:
    """Run what is missing, report it to `progress`, and write the outputs."""
    if jobs is not None and scheduler is not None:
        raise InputError("give jobs or a scheduler, not both: a cluster has its own number of workers")
    processes = usable_cores() if jobs is None else as_whole("jobs", jobs, 1)
    plan = make_plan(scenario)
    for warning in plan.warnings:
        _warn(warning)
    with ExitStack() as stack:
        client = None if scheduler is None else stack.enter_context(connect(scheduler))
        folder = stack.enter_context(claim_study_folder(Path(out)))
        missing = _missing(plan, folder)
        _check_space(missing, folder)
        folder.begin(plan.files)
        folder.clear_derived()
        toml = plan.scenario.to_toml(folder.path)
        (folder.path / layout.SCENARIO).write_bytes(toml.encode(errors="replace"))
        if missing and client is None:
            precompile(plan.features)  # or every worker would compile the same
        with progress(len(missing), len(plan.trials) + len(plan.post_trials)) as advance:
            for done in _run(plan, missing, folder, processes, client):
                advance(done)
        return _write_outputs(plan, folder)


def _missing(plan: StudyPlan, folder: StudyFolder) -> list[Trial]:
    """The runs with no finished record for today's inputs, or with no log where one is wanted."""
    missing, outdated = [], 0
    for trial in (*plan.trials, *plan.post_trials):
        record = folder.record(trial.place)
        wants_log = trial.variant.log_bytes is not None
        if record is None or record["status"] != "finished":
            missing.append(trial)
        elif record["fingerprint"] != trial.variant.fingerprint:
            missing.append(trial)
            outdated += 1
        elif wants_log and not (folder.path / trial.place / layout.MANIFEST).exists():
            missing.append(trial)
    if outdated:
        _warn(
            f"the scenario, a file that it uses or simtrack has changed since {outdated:,} of the runs in "
            f"{folder.path} were made; they will be run again"
        )
    return missing


def _check_space(missing: list[Trial], folder: StudyFolder) -> None:
    needed = sum(trial.variant.log_bytes or 0 for trial in missing)
    if needed > (free := free_space(folder.path)):
        raise InputError(
            f"the logs would take about {in_bytes(needed)}, but the disk has {in_bytes(free)} free; "
            "set study.logs = false, raise log.every, or set log.demand = false"
        )


def _run(
    plan: StudyPlan, trials: list[Trial], folder: StudyFolder, processes: int, client: Any
) -> Iterator[int]:
    """Run and store the trials, and yield how many are done."""
    if not trials:
        return
    remote = client is not None
    warned = set(plan.warnings)
    if remote:
        place = cluster_workers(client, plan.files.mirror())
    else:
        place = local_workers(processes, folder.scratch)
    with place as workers:
        ended = dispatch(plan, trials, workers, mirrored=remote)
        for done, (trial, job, outcome) in enumerate(ended, 1):
            if not remote:
                plan.files.check_unchanged()
            _store(folder, trial, job, outcome)
            for warning in outcome.warnings:
                if warning not in warned:
                    warned.add(warning)
                    _warn(f"{trial.name}: {warning}")
            yield done


def _store(folder: StudyFolder, trial: Trial, job: Job, outcome: Outcome) -> None:
    record = {
        "fingerprint": trial.variant.fingerprint,
        "status": "finished" if outcome.error is None else "failed",
        "error": outcome.error,
        **outcome.measured,
    }
    files = dict(outcome.log)
    if files or (folder.scratch / trial.name).exists():
        # The worker's scenario.toml has paths that work only from where it was written.
        toml = trial.variant.scenario.with_overrides(job.overrides).to_toml(folder.path / trial.place)
        files[layout.SCENARIO] = toml.encode(errors="replace")
    folder.store(trial.place, record, files)


def _write_outputs(plan: StudyPlan, folder: StudyFolder) -> Summary:
    """Write the tables, the figures and the report, and mark the study as finished."""
    from simtrack.studies.report import write_report  # matplotlib is slow to load

    findings = gather(plan, folder)
    sizings = size_fleets(findings)
    for name in plan.scenario.study.tradeoff or ():
        if name not in findings.columns:
            _warn(f"study.tradeoff is not drawn, as no run has a value of {name!r}")
    summary = summarise(findings, sizings)
    write_sheets(findings, sizings, folder.path)
    for name, text in {"table.md": as_markdown(summary), "table.tex": as_latex(summary)}.items():
        publish(folder.path / name, text.encode(errors="replace"))
    write_report(findings, sizings, summary, folder)
    folder.write_manifest("finished", runs=summary.runs, failed=summary.failed)
    return summary


def _warn(text: str) -> None:
    warnings.warn(text, SimtrackWarning, stacklevel=2)
