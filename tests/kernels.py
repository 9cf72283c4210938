"""Writes simtrack/base/kernels.json from the calls of sample runs: python -m tests.kernels

Run it after adding a kernel or changing the types that one is called with. If no sample reaches a kernel, add
one to `SAMPLES`.
"""

import json
import warnings
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from types import SimpleNamespace
from unittest.mock import patch

import numba

import simtrack
from simtrack.base.precompile import TABLE, numba_type, precompile, signatures_for
from simtrack.methods import CONTROLLERS
from simtrack.scenario.shipped import shipped_scenarios

SCENE = {
    "time": {"dt": 0.2, "duration": 4},
    "domain": {"box": [[-9, -9], [9, 9]]},
    "demand": [
        {"count": 90, "center": [4, 0], "motion": {"kind": "orbit"}},
        {"count": 5, "motion": {"kind": "gyre"}},
    ],
    "facilities": {"count": 3, "max_share": 0.35, "max_speed": 1, "min_separation": 0.5, "range": 2},
}
GIVEN = {"facilities.start": [[-5, -1], [-5, 0], [-5, 1]]}
WALLS = {"obstacles": [{"polygon": [[-3, -4], [-2, -4], [-2, 4], [-3, 4]]}]}
PATHS = WALLS | {"map.distance": "path"}
UNEQUAL = {"demand.1.weight": 9}
COVERAGE = {"controller.cost": "coverage"}
SITES = {"facilities.sites": [[x, y] for x in (-4, 0, 2, 4) for y in (-2, 0, 2)]}
SENSES = {"sensing.range": 12, "network.range": 12}
SIGHT = WALLS | SENSES | {"sensing.line_of_sight": True, "network.line_of_sight": True}
MANY_POINTS = {"demand.0.count": 7000, "time.duration": 0.6}
MANY_FACILITIES = {
    "facilities": {"count": 40, "max_share": 0.03},
    "demand.0.count": 800,
    "time.duration": 0.6,
}
STATIC = {"time.duration": 0}
STILL = {"controller.kind": "static"}
LLOYD = {"controller.kind": "lloyd"}
LEAD = {"controller.lead": 1}
# A kernel is compiled for every run that has all the features of a sample that called it. So the plainest
# samples matter most.
SAMPLES = [
    *(GIVEN | {"controller.kind": kind} for kind in CONTROLLERS),
    *(GIVEN | SENSES | {"controller.kind": kind} for kind, method in CONTROLLERS.items() if method.local),
    GIVEN | SENSES | {"controller.kind": "local-clf-cbf", "network.keep_connected": True},
    GIVEN | {"controller.replan": False},
    {"facilities.start": [[0, 0], [0, 1], [1, 0]], "facilities.max_speed": 3},
    *(GIVEN | LLOYD | each for each in (WALLS, PATHS, UNEQUAL, COVERAGE, SIGHT, MANY_POINTS, LEAD)),
    *(GIVEN | each for each in (WALLS, PATHS, UNEQUAL, COVERAGE, {"facilities.model": "unicycle"})),
    *(STILL | each for each in ({}, PATHS, COVERAGE, MANY_POINTS, MANY_FACILITIES)),
    STILL | SITES | {"facilities.start": "best-fixed"},
    STILL | {"facilities.start": "best-fixed"},
    MANY_POINTS,
    MANY_FACILITIES,
    *(STATIC | each for each in ({}, UNEQUAL, COVERAGE, SITES, SITES | UNEQUAL, PATHS)),
]
STEERED = [GIVEN, GIVEN | WALLS]
SAMPLE_RUNS = [(sample, False) for sample in SAMPLES] + [(sample, True) for sample in STEERED]


def kernels():
    """Every `compiled` function's `Kernel`, by name."""
    root, found = Path(simtrack.__file__).parent, {}
    for path in sorted(root.rglob("*.py")):
        if b"\n@compiled" in path.read_bytes() and "envs" not in path.relative_to(root).parts:
            module = import_module(".".join(path.relative_to(root.parent).with_suffix("").parts))
            for name, each in vars(module).items():
                if getattr(each, "__module__", None) == module.__name__ and hasattr(each, "kernel"):
                    found[f"{module.__name__}:{name}"] = each.kernel
    return found


def every_feature():
    rows = [row for rows in json.loads(TABLE.read_bytes()).values() for row in rows]
    return frozenset(feature for row in rows for features in row["features"] for feature in features)


class _Spy:
    def __init__(self, name, dispatcher, calls):
        self._name, self._dispatcher, self._calls = name, dispatcher, calls

    def __getattr__(self, name):
        return getattr(self._dispatcher, name)

    def __call__(self, *arguments):
        self._calls.add((self._name, tuple(map(numba.typeof, arguments))))
        return self._dispatcher(*arguments)


@contextmanager
def calls_seen():
    """A set that gathers the name and the signature of each call of a kernel."""
    calls, before = set(), {name: (kernel, kernel.dispatcher) for name, kernel in kernels().items()}
    for name, (kernel, dispatcher) in before.items():
        kernel.dispatcher = _Spy(name, dispatcher, calls)
    try:
        yield calls
    finally:
        for kernel, dispatcher in before.values():
            kernel.dispatcher = dispatcher


def calls_of(scenario, overrides, ticks, steered=False):
    """A run's `calls` in its first `ticks`, and the `features` that it had compiled for by the first."""
    asked = []
    # Nothing is in fact compiled ahead, since the table may be out of date.
    with (
        patch("simtrack.simulation.simulation.precompile", asked.append),
        warnings.catch_warnings(action="ignore"),
        calls_seen() as calls,
        simtrack.Simulation(scenario, overrides=overrides) as simulation,
    ):
        for tick in range(ticks):
            if not simulation.done:
                simulation.step(-simulation.observe().facilities if steered else None)
            if tick == 0:
                features = max(asked, key=len)
    return SimpleNamespace(calls=calls, features=features)


def ahead(features):
    """The name and the signature of each kernel that is compiled for these features."""
    needed = signatures_for(features)
    return {(name, tuple(map(numba_type, types))) for name in needed for types in needed[name]}


def written(kind):
    """The inverse of `numba_type`."""
    if isinstance(kind, numba.types.BaseNamedTuple):
        return {f"{kind.instance_class.__module__}:{kind.instance_class.__name__}": list(map(written, kind))}
    if isinstance(kind, numba.types.BaseTuple):
        return list(map(written, kind))
    if isinstance(kind, numba.types.Array):
        return f"{written(kind.dtype)} {kind.ndim} {kind.layout}" + " read-only" * (not kind.mutable)
    if kind == numba_type("generator"):
        return "generator"
    return "boolean" if kind == numba.boolean else str(kind)


def main():
    precompile(every_feature())  # quicker than one at a time
    runs = [(SCENE, sample, 21, steered) for sample, steered in SAMPLE_RUNS]
    runs += [(path, {}, 3 if name == "swarm" else 40) for name, path in shipped_scenarios().items()]
    callers = {}
    for number, run in enumerate(runs, 1):
        print(f"run {number} of {len(runs)}", end="\r", flush=True)
        seen = calls_of(*run)
        for call in seen.calls:
            callers.setdefault(call, set()).add(seen.features)
    table = {}
    for (name, signature), sets in sorted(callers.items(), key=lambda item: str(item[0])):
        types = list(map(written, signature))
        assert tuple(map(numba_type, types)) == signature, f"the table cannot state {name}{signature}"
        simplest = sorted(sorted(each) for each in sets if not any(other < each for other in sets))
        table.setdefault(name, []).append({"features": simplest, "types": types})
    entries = (f'"{name}": [\n  ' + ",\n  ".join(map(json.dumps, rows)) + "]" for name, rows in table.items())
    TABLE.write_text("{\n" + ",\n".join(entries) + "\n}\n")
    for name, rows in table.items():
        if len(rows) > 1:
            print(f"{name} is compiled {len(rows)} times, for different types")


if __name__ == "__main__":
    main()
