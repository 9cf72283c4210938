"""Every run of a study, worked out and checked before any is started."""

import hashlib
import json
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from simtrack import methods
from simtrack.inputs.build import Prepared, prepare
from simtrack.inputs.paths import map_paths
from simtrack.inputs.problems import refuse
from simtrack.inputs.scenario import Scenario
from simtrack.model.errors import InputError
from simtrack.model.version import __version__
from simtrack.runs.folders import log_size
from simtrack.studies.design import Design, case_label, read_design, spelled
from simtrack.studies.files import Inventory

# No "=": Parquet readers take a folder with one for a column.
_PLAIN = re.compile(r"[a-z0-9][a-z0-9._-]{0,79}")
# Of [controller], only these shape the start.
_START_KEYS = ("cost", "beta")


@dataclass(frozen=True, eq=False)
class Origin:
    """The scenario from which a start is computed. Cases that would start alike share one."""

    scenario: Scenario


@dataclass(frozen=True, eq=False, kw_only=True)
class Variant:
    """One controller in one case, which is an index into `Design.cases`.

    `fingerprint` covers all that its results depend on but the seed. `origin` is None where no start is to
    be computed. A variant is `pinned` if by itself it would start elsewhere, so its scenario must state the
    start. `log_bytes` is the size of one run's log.
    """

    controller: str
    case: int
    scenario: Scenario
    stem: str
    fingerprint: str
    origin: Origin | None
    pinned: bool
    log_bytes: int


@dataclass(frozen=True)
class Trial:
    """One run of a study."""

    variant: Variant
    seed: int

    @property
    def name(self) -> str:
        """Its folder within runs/."""
        return f"{self.variant.stem}_seed-{self.seed}"


@dataclass(frozen=True, eq=False)
class Plan:
    """`trials` are in the order of the tables: by case, controller and seed."""

    scenario: Scenario
    design: Design
    trials: list[Trial]
    files: Inventory
    warnings: list[str]


def make_plan(scenario: Scenario) -> Plan:
    """Try every swept value with every controller, and read the data. No code of the user's is run."""
    design, files = read_design(scenario), Inventory([Path(path) for path in scenario.study.files])
    origins: dict[str, Origin] = {}
    variants: list[Variant] = []
    doubts: list[str] = []
    for index, case in enumerate(design.cases):
        try:
            prepared = prepare(scenario.with_overrides({"study": None, "seed": design.seeds[0], **case}))
            _check_scoring(scenario, prepared)
            variants += _variants(scenario, design, index, case, prepared, files, origins)
        except InputError as error:
            if not case:
                raise
            raise InputError(f"{error}\n  (in study.sweep, with {case_label(case)})") from None
        doubts += prepared.warnings
    trials = [Trial(variant, seed) for variant in variants for seed in design.seeds]
    return Plan(scenario, design, trials, files, [*dict.fromkeys(doubts), *_doubts(design, variants)])


def _variants(
    whole: Scenario,
    design: Design,
    index: int,
    case: dict[str, Any],
    prepared: Prepared,
    files: Inventory,
    origins: dict[str, Origin],
) -> list[Variant]:
    shared, origin, start_key = prepared.scenario, None, None
    if prepared.ticks and prepared.start is None:
        settings = {key: getattr(shared.controller, key) for key in _START_KEYS}
        bare = shared.with_overrides({"controller": settings, "sensing": None, "log": None})
        start_key = _fingerprint(bare, files)
        origin = origins.setdefault(start_key, Origin(bare))
    variants = []
    for controller in design.controllers:
        own = shared.with_overrides(design.overrides(controller, case))
        if not prepared.ticks and own.controller.kind not in methods.PLACERS:
            known = ", ".join(methods.PLACERS)
            refuse(whole.source, [f"{controller} needs time to pass; with time.duration = 0 use {known}"])
        differs = any(getattr(own.controller, key) != getattr(shared.controller, key) for key in _START_KEYS)
        swept = "_".join(f"{key}-{spelled(value)}" for key, value in case.items())
        variants.append(
            Variant(
                controller=controller,
                case=index,
                scenario=own,
                stem="_".join(_folder_word(word) for word in (controller, swept) if word),
                fingerprint=_fingerprint(own, files, start_key, whole.study.warm_up),
                origin=origin,
                pinned=origin is not None and differs,
                log_bytes=log_size(
                    prepared.scene, prepared.logged_frames, prepared.most_points, own.log.demand
                ),
            )
        )
    return variants


def _check_scoring(whole: Scenario, prepared: Prepared) -> None:
    study, duration = whole.study, prepared.scene.duration
    if study.warm_up and study.warm_up >= duration:
        refuse(
            whole.source, [f"study.warm_up = {study.warm_up:g}: leaves nothing of a run of {duration:g} s"]
        )
    if study.goal is not None and prepared.scene.range is None:
        refuse(whole.source, ["study.goal: needs facilities.range, which says what counts as covered"])


def _doubts(design: Design, variants: list[Variant]) -> list[str]:
    doubts = [
        f"{controller} sets {key} itself, so the sweep of it does not apply there"
        for controller in design.controllers
        for key in design.sweep
        if design.fixes(controller, key)
    ]
    if len({variant.scenario.controller.cost for variant in variants}) > 1:
        doubts.append("controller.cost differs between runs, so their costs are in different units")
    return doubts


def _fingerprint(scenario: Scenario, files: Inventory, *more: Any) -> str:
    """Files count by content, so a study can be moved with its inputs and still be resumed."""
    tables = scenario.model_dump(exclude={"name", "seed", "study"}, exclude_none=True)
    tables = map_paths(tables, lambda key, path: files.digest(Path(path)) + Path(path).suffix)
    companions = sorted(map(files.digest, files.companions(scenario)))
    content = json.dumps([__version__, tables, companions, more], sort_keys=True, default=str)
    return hashlib.sha256(content.encode()).hexdigest()


def _folder_word(text: str) -> str:
    """Text that is safe in a folder's name on any system, and differs for different texts."""
    if _PLAIN.fullmatch(text):
        return text
    readable = re.sub(r"[^a-z0-9._]+", "-", text.lower()).strip("-._")[:60]
    return f"{readable}-{hashlib.sha256(text.encode(errors='replace')).hexdigest()[:8]}".lstrip("-")
