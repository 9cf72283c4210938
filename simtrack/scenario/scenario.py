"""A scenario: loaded from TOML, changed by dotted keys, and written back."""

import os
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import Field, PrivateAttr, ValidationError

from simtrack import methods
from simtrack.base.choices import suggestion
from simtrack.base.errors import InputError
from simtrack.base.user_calls import split_reference
from simtrack.costs import cost_class
from simtrack.model.control import BeliefKind
from simtrack.model.limits import LIMIT_PAIRS
from simtrack.scenario import schema
from simtrack.scenario.edits import AnyEdit
from simtrack.scenario.groups import AnyGroup, DensityTable, Recorded
from simtrack.scenario.land import MapTable
from simtrack.scenario.overrides import plain, set_key
from simtrack.scenario.paths import absolute, map_paths, relative
from simtrack.scenario.problems import Problems, brief
from simtrack.scenario.schema import LOAD_LIMITS, DomainTable, LimitChange, NetworkTable
from simtrack.scenario.toml_file import BACKSLASH_HINT, read_toml, toml_text
from simtrack.world.section import Section, Text, Whole

_TABLES: dict[str, type[Section]] = {
    "time": schema.Time,
    "network": NetworkTable,
    "sensing": schema.Sensing,
    "facilities": schema.Facilities,
    "controller": schema.ControllerTable,
    "log": schema.Log,
    "map": MapTable,
}
# Swept values label a study's results, so they stay as typed until a run takes one.
_SWEEP = "study.sweep."
_KEPT_BY_SWITCH = ("cost", "cost_options", "safety")


class Scenario(Section):
    """A valid scenario. Its paths are absolute; nothing that it names has been read yet."""

    misplaced: ClassVar = {
        key: f"it belongs under [{name}]" for name, table in _TABLES.items() for key in table.model_fields
    } | schema.RADIO_KEYS

    name: Text
    seed: Whole = 0
    time: schema.Time = Field(default_factory=schema.Time)
    demand: Annotated[list[AnyGroup], Field(min_length=1)]
    facilities: schema.Facilities
    domain: DomainTable | None = None
    map: MapTable = Field(default_factory=MapTable)
    obstacles: list[schema.ObstacleTable] = Field(default_factory=list)
    failures: list[schema.Failure] = Field(default_factory=list)
    limit_changes: list[schema.LimitChange] = Field(default_factory=list)
    barriers: list[schema.BarrierTable] = Field(default_factory=list)
    edits: list[AnyEdit] = Field(default_factory=list)
    controller: schema.ControllerTable = Field(default_factory=schema.ControllerTable)
    sensing: schema.Sensing = Field(default_factory=schema.Sensing)
    network: NetworkTable = Field(default_factory=NetworkTable)
    log: schema.Log = Field(default_factory=schema.Log)
    study: schema.StudyTable = Field(default_factory=schema.StudyTable)

    _source: Path = PrivateAttr()
    _tables: dict[str, Any] = PrivateAttr()

    @property
    def source(self) -> Path:
        """The file that it came from. Relative paths in overrides start from its folder."""
        return self._source

    @property
    def files(self) -> tuple[Path, ...]:
        """Every data and .py file that it names, a study's controllers included and swept values not."""
        return tuple(dict.fromkeys(Path(path) for path in _named_files(self._tables).values()))

    @property
    def places(self) -> list:
        """The positions that it states for its demand, its domain and its start. Some may be None."""
        rows = [getattr(group, "center", None) for group in self.demand] + [self.facilities.base]
        rows += (self.domain.box or self.domain.polygon or []) if self.domain else []
        return rows + (self.facilities.start if isinstance(self.facilities.start, list) else [])

    @property
    def densities(self) -> dict[int, DensityTable]:
        """The [[demand]] tables that are densities, by number."""
        return {k: group for k, group in enumerate(self.demand) if isinstance(group, DensityTable)}

    @property
    def unknown(self) -> bool:
        """Whether it has a density that is not sensed all at once."""
        return bool(self.densities) and (self.sensing.range is not None or self.sensing.line_of_sight)

    def belief(self, kind: str | None) -> BeliefKind:
        """The belief of a controller of this `kind`, which is None for one given in Python."""
        explores = kind in methods.CONTROLLERS and "explore" in methods.CONTROLLERS[kind].keys
        stale = any(group.stale for group in self.densities.values())
        return self.sensing.belief or ("inferred" if (explores or stale) and self.unknown else "none")

    def with_overrides(self, overrides: Mapping[str, Any]) -> "Scenario":
        """A copy with dotted keys set, checked afresh. None removes a key."""
        return _validated(self._tables, overrides, self._source, self.files)

    def with_files(self, moved: Mapping[Any, Any]) -> "Scenario":
        """A copy with its files elsewhere: `moved` maps old paths to new, which need not exist yet."""
        places = {Path(old): Path(absolute(Path.cwd(), str(new))) for old, new in moved.items()}
        tables = map_paths(self._tables, lambda key, path: str(places.get(Path(path), path)))
        return _validated(tables, {}, self._source, [*self.files, *places.values()])

    def to_toml(self, folder: str | Path) -> str:
        """The scenario with its defaults filled in, and with paths that work from `folder`."""
        tables = self.model_dump(exclude_none=True)
        if not any(isinstance(group, Recorded) for group in self.demand):
            tables["time"] = {"duration": schema.DEFAULT_DURATION} | tables["time"]
        elif "dt" not in self.time.model_fields_set:
            # Left for `prepare` to fit to the data.
            del tables["time"]["dt"]
            tables["log"] = self.log.model_dump(exclude={"every"} - self.log.model_fields_set)
        tables["study"]["controllers"] = [
            each.model_dump(exclude_unset=True) for each in self.study.controllers
        ]
        for optional in {"study", "map", "network"} - self._tables.keys():
            del tables[optional]
        home, target = self._source.parent, Path(os.path.realpath(folder))
        tables = map_paths(tables, lambda key, path: relative(target, absolute(home, path)))
        return toml_text({key: value for key, value in tables.items() if value != []})


def load_scenario(path: str | Path | Mapping[str, Any], overrides: Mapping[str, Any] = {}) -> Scenario:
    """Read and check a scenario, with dotted keys overridden. All its faults come in one InputError.

    It is a file, or a dict in the shape of one, whose paths start from the working folder.
    """
    if isinstance(path, Mapping):
        return _validated({"name": "scenario", **path}, overrides, Path.cwd() / "scenario", ())
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"a scenario is the path of a TOML file, or a dict, not {type(path).__name__}")
    source = Path(absolute(Path.cwd(), os.fspath(path)))
    name = source.stem.encode(errors="replace").decode() or "scenario"
    return _validated({"name": name} | read_toml(source), overrides, source, ())


def _validated(
    tables: dict[str, Any], overrides: Mapping[str, Any], source: Path, trusted: Collection[Path]
) -> Scenario:
    if not isinstance(overrides, Mapping):
        raise InputError('overrides must be a dict of dotted keys, such as {"facilities.count": 8}')
    problems = Problems(source)
    tables = plain(tables)
    for key, value in overrides.items():
        with problems.under():
            set_key(tables, key, value)
    tables.setdefault("facilities", {})
    if isinstance(study := tables.get("study"), dict) and isinstance(study.get("controllers"), list):
        study["controllers"] = [_contender(entry) for entry in study["controllers"]]
    _complete_switches(tables)
    tables = map_paths(
        tables, lambda key, path: path if key.startswith(_SWEEP) else absolute(source.parent, path)
    )
    for key, path in _named_files(tables).items():
        if Path(path) not in trusted and not os.path.isfile(path):
            hint = "" if path.isprintable() else f"; {BACKSLASH_HINT}"
            problems.add(key, None, f"there is no file {brief(Path(path))}{hint}")
    try:
        scenario = Scenario.model_validate(tables)
    except ValidationError as error:
        problems.add_all(error)
    else:
        for check in (_check_facilities, _check_events, _check_controllers, _check_fields):
            check(scenario, problems)
    problems.raise_any()
    scenario._source, scenario._tables = source, tables
    return scenario


def _complete_switches(tables: dict[str, Any]) -> None:
    """An edit of the controller keeps the cost and the safety of the one before, unless it states them."""
    last, edits = tables.get("controller"), tables.get("edits")
    for edit in edits if isinstance(edits, list) else ():
        if isinstance(edit, dict) and isinstance(new := edit.get("controller"), str | dict):
            kept = {key: last[key] for key in _KEPT_BY_SWITCH if isinstance(last, dict) and key in last}
            last = edit["controller"] = kept | ({"kind": new} if isinstance(new, str) else new)


def _contender(entry: Any) -> Any:
    """A study's controller as a table with a name. A name that is also a kind means that kind."""
    if isinstance(entry, str):
        return {"name": entry, "kind": entry}
    if isinstance(entry, dict) and "kind" in entry:
        return {"name": entry["kind"]} | entry
    if isinstance(entry, dict) and str(entry.get("name")) in methods.CONTROLLERS:
        return entry | {"kind": entry["name"]}
    return entry


def _named_files(tables: dict[str, Any]) -> dict[str, str]:
    found: dict[str, str] = {}
    map_paths(tables, found.setdefault)
    return {key: path for key, path in found.items() if not key.startswith(_SWEEP)}


def _check_facilities(scenario: Scenario, problems: Problems) -> None:
    facilities = scenario.facilities
    for low, high in LIMIT_PAIRS:
        least, most = getattr(facilities, low), getattr(facilities, high)
        if least is not None and most is not None and np.greater(least, most).any():
            problems.add(f"facilities.{low}", least, f"is above {high} = {most}")
    if cost_class(scenario.controller.cost).covers and facilities.range is None:
        problems.add("controller.cost", "coverage", "needs facilities.range, how far a facility covers")


def _check_fields(scenario: Scenario, problems: Problems) -> None:
    sensing, facilities = scenario.sensing, scenario.facilities
    for key in ("belief", "value_noise") * (not scenario.densities):
        if (value := getattr(sensing, key)) not in (None, "none", 0):
            problems.add(f"sensing.{key}", value, "is for a density, and no [[demand]] is one")
    for key in (f"demand.{k}.stale" for k, group in scenario.densities.items() if group.stale):
        if scenario.time.duration == 0:
            problems.add(key, True, "needs time to pass, so time.duration must be above 0")
        elif facilities.range is None:
            problems.add(key, True, "needs facilities.range, within which a visit counts")
        elif facilities.max_speed is None:
            problems.add(key, True, "needs facilities.max_speed, or a patrol could be everywhere at once")
        elif sensing.range is not None and sensing.range < np.max(facilities.range):
            problems.add(
                key, True, "needs a sensing.range of at least facilities.range, to see what it visits"
            )
        elif scenario.controller.forecast != "velocity":
            problems.add(
                key, True, "depends on where the fleet goes, so controller.forecast cannot foresee it"
            )


def _check_events(scenario: Scenario, problems: Problems) -> None:
    count = scenario.facilities.count
    for table in ("failures", "limit_changes", "edits"):
        for index, event in enumerate(getattr(scenario, table)):
            if (facility := getattr(event, "facility", None)) is not None and facility >= count:
                problems.add(f"{table}.{index}.facility", facility, f"facilities are 0 to {count - 1}")
    changes = {f"limit_changes.{index}": change for index, change in enumerate(scenario.limit_changes)}
    changes |= {f"edits.{i}": edit for i, edit in enumerate(scenario.edits) if isinstance(edit, LimitChange)}
    for prefix, change in changes.items():
        for name in LOAD_LIMITS:
            key, value = f"{prefix}.{name}", getattr(change, name)
            if isinstance(value, list) and change.facility is not None:
                problems.add(key, value, "must be one number, as it is for one facility")
            elif isinstance(value, list) and len(value) != count:
                problems.add(key, value, f"has {len(value)} values for {count} facilities")


def _check_controllers(scenario: Scenario, problems: Problems) -> None:
    contenders = scenario.study.controllers
    kinds = {f"study.controllers.{index}": each.kind for index, each in enumerate(contenders)}
    for key, kind in ({"controller.kind": scenario.controller.kind} | kinds).items():
        if scenario.time.duration != 0 and kind not in methods.CONTROLLERS and not split_reference(kind):
            problems.add(key, kind, "only places facilities, so it needs time.duration = 0")
    names = [each.name for each in contenders]
    for name in sorted({name for name in names if names.count(name) > 1}):
        problems.add("study.controllers", name, "appears twice; give each entry its own name")
    reference = scenario.study.reference
    if names and reference is not None and reference not in names:
        problems.add(
            "study.reference", reference, f"is not among the controllers; {suggestion(reference, names)}"
        )
