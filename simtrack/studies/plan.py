"""Every run of a study, worked out and checked before any is started."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from operator import attrgetter
from pathlib import Path
from typing import Any

from simtrack import methods
from simtrack.base.arrays import Floats
from simtrack.base.errors import InputError
from simtrack.base.precompile import Features
from simtrack.model.frame import Scene
from simtrack.runs.folders import log_size
from simtrack.scenario.build import Prepared, prepare
from simtrack.scenario.paths import absolute, map_paths
from simtrack.scenario.problems import refuse
from simtrack.scenario.remarks import keys_read
from simtrack.scenario.scenario import Scenario
from simtrack.simulation.features import run_features
from simtrack.studies.design import CASE, COUNT, Design, case_label, case_scenarios, read_design
from simtrack.studies.files import Inventory
from simtrack.studies.folder import POSTS, RUNS, run_stem

# Of [controller], only these shape the start.
_START_KEYS = ("controller.cost", "controller.cost_options", "controller.beta")
# These have no effect on the start.
_AFTER_START = ("log", "sensing.velocity", "sensing.noise", "sensing.dropout")
_FIXED_POSTS = {"controller.kind": "static", "facilities.base": None, "facilities.start": "best-fixed"}


@dataclass(frozen=True, eq=False)
class Origin:
    """The scenario from which a start is computed. Cases that would start alike share one."""

    scenario: Scenario


@dataclass(frozen=True, eq=False, kw_only=True)
class Variant:
    """One controller under the swept `settings` that affect it. Cases that differ only in others share it.

    `fingerprint` covers all that its results depend on but the seed. `origin` is None where no start is
    shared. A variant is `pinned` if by itself it would start elsewhere, so its scenario must state the
    start. `log_bytes` is the size of one run's log, or None if it is not logged. Its runs go to `folder`,
    and are not scored before `scored_from`, nor in the study's warm-up.
    """

    controller: str
    settings: dict[str, Any]
    scenario: Scenario
    stem: str
    fingerprint: str
    origin: Origin | None = None
    pinned: bool = False
    log_bytes: int | None = None
    folder: str = RUNS
    scored_from: float = 0.0


@dataclass(frozen=True)
class Trial:
    """One run of a study."""

    variant: Variant
    seed: int

    @property
    def name(self) -> str:
        """The name of its folder."""
        return f"{self.variant.stem}_seed-{self.seed}"

    @property
    def place(self) -> str:
        """Its folder, from the study's."""
        return f"{self.variant.folder}/{self.name}"


@dataclass(frozen=True, eq=False, kw_only=True)
class Case:
    """One value of each swept key, with its variants by controller and, for sizing, the best fixed `posts`.

    `inputs` names the files that it reads, and `sites` (S, d) are any candidates for the posts.
    With a goal for tasks, `early_posts` are fitted to the first half of the run, and scored on the second.
    """

    settings: dict[str, Any]
    variants: dict[str, Variant]
    posts: Variant | None
    early_posts: Variant | None
    scene: Scene
    inputs: tuple[str, ...]
    sites: Floats | None


@dataclass(frozen=True, eq=False)
class StudyPlan:
    """`cases` are in the order of the tables. `features` are those of all the runs together."""

    scenario: Scenario
    design: Design
    cases: list[Case]
    files: Inventory
    warnings: list[str]
    features: Features

    @cached_property
    def trials(self) -> list[Trial]:
        """Every run of the controllers, once: by case, controller and seed."""
        return self._trials(variant for case in self.cases for variant in case.variants.values())

    @cached_property
    def post_trials(self) -> list[Trial]:
        """Every run of the best fixed posts."""
        return self._trials(each for case in self.cases for each in (case.posts, case.early_posts) if each)

    def _trials(self, variants: Iterable[Variant]) -> list[Trial]:
        return [Trial(variant, seed) for variant in dict.fromkeys(variants) for seed in self.design.seeds]


def make_plan(scenario: Scenario) -> StudyPlan:
    """Try every swept value with every controller, and read the data. No code of the user's is run."""
    builder = _Builder(scenario)
    cases = []
    for settings in builder.design.cases:
        try:
            cases.append(builder.case(settings))
        except InputError as error:
            if not settings:
                raise
            raise InputError(f"{error}\n  (in study.sweep, with {case_label(settings)})") from None
    warnings = [*builder.warnings, *_warnings(builder.design, cases, builder.bases.values())]
    return StudyPlan(scenario, builder.design, cases, builder.files, warnings, builder.features)


class _Builder:
    """Makes the cases. Data is read once for each `_World`, and once for each further controller."""

    def __init__(self, whole: Scenario) -> None:
        self.design, self.bases = read_design(whole), case_scenarios(whole)
        scenarios = [path for path in whole.files if path.suffix.lower() == ".toml"]
        self.files = Inventory([Path(path) for path in whole.study.files], scenarios)
        self.warnings: list[str] = []
        self.features: Features = frozenset()
        self._whole = whole
        self._warned: set[str] = set()
        self._checked: set[tuple[str | None, str]] = set()
        self._worlds: dict[str, _World] = {}
        self._origins: dict[str, Origin] = {}
        self._variants: dict[tuple[str, str], Variant] = {}

    def case(self, settings: dict[str, Any]) -> Case:
        of_world = {key: value for key, value in settings.items() if _affects_all(key)}
        if (label := case_label(of_world)) not in self._worlds:
            self._worlds[label] = self._world(of_world)
        world = self._worlds[label]
        variants = {name: self._variant(world, name, settings) for name in self.design.controllers}
        return Case(
            settings=settings,
            variants=variants,
            posts=world.posts,
            early_posts=world.early_posts,
            scene=world.scene,
            inputs=world.inputs,
            sites=world.sites,
        )

    def _world(self, settings: dict[str, Any]) -> "_World":
        name, study = settings.get(CASE), self._whole.study
        swept = {key: value for key, value in settings.items() if key != CASE}
        # Swept paths start from the study's file, whichever file the case has.
        swept = map_paths(swept, lambda key, path: absolute(self._whole.source.parent, path))
        stated = self.bases[name].with_overrides({"seed": self.design.seeds[0], **swept})
        first = next(iter(self.design.controllers))
        prepared = self._prepare(self._with_controller(stated, first, {}), name, first)
        _check_scoring(self._whole, prepared.scene)
        controller = stated.controller.model_dump(exclude_unset=True)
        shared = prepared.scenario.with_overrides({"controller": controller})
        origin = start_key = posts = early = None
        if prepared.ticks and prepared.start is None:
            kept = {key: _setting(shared, key) for key in _START_KEYS}
            method = methods.CONTROLLERS.get(kind := prepared.scenario.controller.kind)
            if shared.barriers and method and method.local:  # the barriers are then for one robot at a time
                kept["controller.kind"] = kind
            bare = shared.with_overrides({"controller": {}, **kept, **dict.fromkeys(_AFTER_START)})
            start_key = self.files.fingerprint(bare)
            origin = self._origins.setdefault(start_key, Origin(bare))
        if prepared.ticks and study.goal and study.goal.fixed_posts and COUNT in settings:
            cost = shared.controller.model_dump(include={"cost", "cost_options"}, exclude_none=True)
            fixed = shared.with_overrides({"controller": cost, **_FIXED_POSTS})
            posts = Variant(
                controller="fixed posts",
                settings=settings,
                scenario=fixed,
                stem=run_stem(settings),
                fingerprint=self.files.fingerprint(fixed, study.warm_up),
                folder=POSTS,
            )
            if study.goal.response_time:
                fixed = fixed.with_overrides({"facilities.start": "first-half"})
                early = replace(
                    posts,
                    controller="first-half posts",
                    scenario=fixed,
                    stem=run_stem(settings, "first-half"),
                    fingerprint=self.files.fingerprint(fixed, study.warm_up),
                    scored_from=prepared.scene.duration / 2,
                )
        log_bytes = log_size(prepared.scene, prepared.logged_frames, prepared.most_points, shared.log.demand)
        scene = replace(prepared.scene, point_names=None)
        inputs = tuple(prepared.input_hashes)
        return _World(
            shared,
            scene,
            inputs,
            prepared.sites,
            origin,
            start_key,
            posts,
            early,
            log_bytes if study.logs else None,
        )

    def _variant(self, world: "_World", controller: str, case: dict[str, Any]) -> Variant:
        swept = {
            key: value
            for key, value in case.items()
            if not (_affects_all(key) or self.design.fixes(controller, key))
        }
        own = self._with_controller(world.scenario, controller, swept)
        settings = {
            key: case[key] for key in case if _affects_all(key) or (key in swept and not _ignores(own, key))
        }
        if known := self._variants.get(identity := (controller, case_label(settings))):
            return known
        if not world.scene.duration and own.controller.kind not in methods.PLACERS:
            placers = ", ".join(methods.PLACERS)
            problem = f"{controller} needs time to pass; with time.duration = 0 use {placers}"
            refuse(self._whole.source, [problem])
        if (case.get(CASE), controller) not in self._checked:
            self._prepare(own, case.get(CASE), controller)
        differs = any(_setting(own, key) != _setting(world.scenario, key) for key in _START_KEYS)
        self._variants[identity] = Variant(
            controller=controller,
            settings=settings,
            scenario=own,
            stem=run_stem(settings, controller),
            fingerprint=self.files.fingerprint(own, world.start_key, self._whole.study.warm_up),
            origin=world.origin,
            pinned=world.origin is not None and differs,
            log_bytes=world.log_bytes,
        )
        return self._variants[identity]

    def _with_controller(self, scenario: Scenario, controller: str, swept: dict[str, Any]) -> Scenario:
        """The scenario with a controller's entry and `swept` settings. Keys that it ignores are taken out.

        Those of its own entry stay, and so get their warning.
        """
        entry = self.design.controllers[controller]
        entered = scenario.with_overrides(entry | swept)
        others = {f"controller.{key}" for key in entered.controller.model_fields_set} - entry.keys()
        ignored = [key for key in others if _ignores(entered, key)]
        return entered.with_overrides(dict.fromkeys(ignored)) if ignored else entered

    def _prepare(self, scenario: Scenario, case: str | None, controller: str) -> Prepared:
        prepared = prepare(scenario)
        self.features |= run_features(prepared)
        self._checked.add((case, controller))
        for warning in prepared.warnings:
            if warning not in self._warned:
                self._warned.add(warning)
                whose = [case, controller if "controller." in warning else None]
                self.warnings.append(": ".join(filter(None, [*whose, warning])))
        return prepared


@dataclass(frozen=True, eq=False)
class _World:
    """What all controllers share under one setting of the keys outside [controller]."""

    scenario: Scenario
    scene: Scene
    inputs: tuple[str, ...]
    sites: Floats | None
    origin: Origin | None
    start_key: str | None
    posts: Variant | None
    early_posts: Variant | None
    log_bytes: int | None


def _affects_all(key: str) -> bool:
    """Whether a dotted key affects every controller, through the scene or the start."""
    return ".".join(key.split(".")[:2]) in _START_KEYS or not key.startswith("controller.")


def _ignores(scenario: Scenario, key: str) -> bool:
    """Whether the dotted `key` is a setting of other controllers only, with no effect on this scenario's."""
    read = keys_read(scenario.controller, static=scenario.time.duration == 0)
    return not _affects_all(key) and key.split(".")[1] not in read


def _setting(scenario: Scenario, key: str) -> Any:
    return attrgetter(key)(scenario)


def _check_scoring(whole: Scenario, scene: Scene) -> None:
    study, duration = whole.study, scene.duration
    if study.warm_up and study.warm_up >= duration:
        problem = f"study.warm_up = {study.warm_up:g}: leaves nothing of a run of {duration:g} s"
        refuse(whole.source, [problem])
    if study.goal and study.goal.response_time and not scene.task_groups:
        refuse(whole.source, ["study.goal: a response_time needs tasks, which service_time makes"])
    if study.goal and study.goal.covered is not None and scene.range is None:
        refuse(whole.source, ["study.goal: needs facilities.range, which says what counts as covered"])


def _warnings(design: Design, cases: list[Case], bases: Iterable[Scenario]) -> Iterator[str]:
    """About settings that have no effect, and costs that cannot be compared."""
    for controller, key in product(design.controllers, design.sweep):
        if design.fixes(controller, key):
            yield f"{controller} sets {key} itself, so the sweep of it does not apply there"
    scenarios = [variant.scenario for case in cases for variant in case.variants.values()]
    stated = (
        f"controller.{key}" for base in bases for key in base.controller.model_dump(exclude_defaults=True)
    )
    for key in dict.fromkeys([*design.sweep, *stated]):
        if all(_ignores(scenario, key) for scenario in scenarios):
            yield f"{key} has no effect: no controller of this study reads it"
    if len({scenario.controller.cost for scenario in scenarios}) > 1:
        yield "controller.cost differs between runs, so their costs are in different units"
