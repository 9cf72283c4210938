"""The plain sentences with which a report opens: the data, the fleet, and how it did."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

from simtrack.base.arrays import Floats
from simtrack.base.text import counted
from simtrack.costs import cost_class
from simtrack.geometry.paths import unreachable
from simtrack.model.frame import Scene
from simtrack.presentation.units import Units, duration

_MODELS = {"unicycle": "unicycles", "double-integrator": "vehicles with inertia", "fixed-wing": "aircraft"}
# What each built-in method is. `clf-cbf` and `clf-cbf-full` steer, and also place.
METHODS = {
    "clf-cbf": "simtrack's method, which follows the minimum of a smoothed service cost",
    "clf-cbf-full": "the paper's method, with every point's assignment among its unknowns",
    "lloyd": "Lloyd's rule: each facility heads for the centre of its nearest demand, whatever its load",
    "capacitated-lloyd": "Lloyd's rule, with the demand shared out within the load limits",
    "ot-tracking": "optimal-transport tracking, whose cells and prices move with the demand",
    "tvd-c": "Lloyd's rule with a central correction for moving demand",
    "tvd-d1": "Lloyd's rule with a correction for moving demand, from neighbours only",
    "local-clf-cbf": "simtrack's method, run by each robot on what it senses and hears",
    "local-lloyd": "Lloyd's rule, run by each robot on what it senses and hears",
    "lawnmower": "a patrol that sweeps back and forth",
    "ergodic": "a patrol that spends its time in proportion to the demand",
    "static": "a fleet that stays where it starts",
    "oracle": "an ideal fleet, placed anew at each tick with no limit on speed and no barrier",
    "sgf": "the safe gradient flow",
    "slsqp": "SciPy's sequential quadratic programming",
    "trust-constr": "SciPy's trust-region method",
    "da": "deterministic annealing, which ignores load limits",
    "da-penalty": "deterministic annealing, with a penalty for missed load limits",
    "da-equality": "deterministic annealing, with each load held at a set value",
}
_FORECASTS = {
    "velocity": "from the velocities that it sensed",
    "model": "from the given model of the demand's motion",
    "perfect": "with perfect knowledge of the future",
}
_MOST_NAMED = 12
# A fleet that leaves port covers far more at the end than on average, and a reader should know.
_NOTABLE_SHARE, _NOTABLE_COST_RATIO = 0.05, 2
# Limits that are missed by less than this share are held, to rounding.
_ROUNDING = 1e-6


def about_setting(
    scene: Scene, inputs: Iterable[str], controller: str, kind: str, forecast: str | None
) -> str:
    """The data, the fleet and the controller, which is of this `kind`."""
    control = f"It was {'steered' if scene.duration else 'placed'} by {controller} ({about_method(kind)})."
    if forecast and scene.duration:
        control += f" It planned ahead {_FORECASTS.get(forecast, forecast)}."
    return f"{about_data(scene, inputs)} {about_fleet(scene)} {control}"


def about_method(kind: str) -> str:
    """A kind of controller in a few words."""
    return METHODS.get(kind, "a controller of the user's own")


def about_libraries(versions: Mapping[str, str]) -> str:
    """What a result was computed with."""
    return f"Computed with {listed([f'{name} {version}' for name, version in versions.items()])}."


def about_outcome(scene: Scene, scores: Mapping[str, Any], limited: bool) -> str:
    """The service, and whether the limits held."""
    return f"{about_service(scene, scores)} {about_limits(scene, scores, limited)}"


def about_data(scene: Scene, inputs: Iterable[str]) -> str:
    """The files, and when and for how long the run took place."""
    files = [name for name in inputs if not name.endswith(".py")]
    source = f"The scene is made from {listed(files)}" if files else "The demand is simulated"
    if not scene.duration:
        return f"{source}, and stands still."
    period = Units.of(scene).period(scene.duration)
    return f"{source}, and lasts {duration(scene.duration)}{f': {period}' if period else ''}."


def about_fleet(scene: Scene) -> str:
    """How many facilities there are, and what they can do."""
    units = Units.of(scene)
    fleet = counted(scene.count, "facility", "facilities")
    if scene.names and scene.count <= _MOST_NAMED:
        fleet += f" ({', '.join(scene.names)})"
    fleet += {1: " on a line", 2: ""}.get(scene.dimension, f" in {scene.dimension} dimensions")
    traits = [
        *_trait("a top speed of", scene.max_speed if scene.duration else None, units.speed),
        *_trait("a range of", scene.range, units.length),
        *([f"a sensing range of {units.length(scene.sensing_range)}"] if scene.sensing_range else []),
        *([f"a radio range of {units.length(scene.radio_range)}"] if scene.radio_range else []),
    ]
    sentence = f"The fleet is {fleet}{f', with {listed(traits)}' if traits else ''}."
    if scene.model in _MODELS and scene.duration:
        sentence += f" They move as {_MODELS[scene.model]}."
    return sentence + " They must keep to the water." * (scene.keep_to == "water" and bool(scene.land))


def about_service(scene: Scene, scores: Mapping[str, Any]) -> str:
    """The share covered, or else the cost, and the distance travelled. `scores` has a summary's keys."""
    units, sentences = Units.of(scene), []
    mean = "On average the fleet" if scene.task_groups else "On average it" if scene.duration else "It"
    if (response := score(scores, "response_time")) is not None:
        mean_time, most = (duration(float(f"{t:.3g}")) for t in (response, scores["response_time_p90"]))
        sentences.append(f"A task was reached in {mean_time} on average, and nine in ten within {most}.")
    if unserved := score(scores, "unserved"):
        sentences.append(f"Tasks still waiting at the end: {unserved:,.4g}.")
    if (covered := score(scores, "covered")) is not None:
        late = score(scores, "covered_late")
        differs = late is not None and abs(late - covered) > _NOTABLE_SHARE
        ending = f", and {percent(late or 0)} in the last tenth of the run" if differs else ""
        sentences.append(f"{mean} covered {percent(covered)} of the demand{ending}.")
    elif (cost := score(scores, "cost")) is not None:
        late = score(scores, "cost_late")
        amount = units.cost(cost, scene.cost)
        if late is not None and max(late, cost) > _NOTABLE_COST_RATIO * min(late, cost) >= 0:
            amount += f", and {units.cost(late, scene.cost)} in the last tenth of the run"
        sentences.append(f"The mean {cost_class(scene.cost).noun} from a point to its facility was {amount}.")
    if scene.distance == "path":
        sentences.append("Distances go round the obstacles.")
    elif scene.obstacles or (scene.land and scene.keep_to == "water"):
        sentences.append("Distances are straight lines, even across land or obstacles.")
        if (true := score(scores, "covered_by_path")) is not None:
            sentences.append(f"Measured round those, {percent(true)} was covered.")
    if lost := score(scores, "unreachable"):
        sentences.append(f"{unreachable(lost)}.")
    if (arrival := score(scores, "arrival_distance")) is not None:
        within = score(scores, "covered_on_arrival")
        share = "" if within is None else f", and {percent(within)} were in range at once"
        sentences.append(f"New events were {units.length(arrival)} from the fleet on average{share}.")
    if unseen := score(scores, "unseen"):
        sentences.append(f"On average, {percent(unseen)} of the demand was out of sight.")
    if (explored := score(scores, "explored")) is not None:
        sentences.append(f"By the end, the fleet had explored {percent(explored)} of the demand.")
    if (age := score(scores, "age")) is not None:
        sentences.append(f"On average, a place was last visited {duration(float(f'{age:.3g}'))} before.")
    if scene.duration and (path := score(scores, "path_length")) is not None:
        sentences.append(f"The facilities travelled {units.length(round(path, 9))} in all.")
    return " ".join(sentences)


def about_limits(scene: Scene, scores: Mapping[str, Any], limited: bool) -> str:
    """Whether the load limits, the separation and the clearance held. `limited`: there were load limits."""
    units, sentences = Units.of(scene), []
    missed, own = score(scores, "load_violation"), score(scores, "own_violation") or 0
    if not limited:
        sentences.append("There were no load limits.")
    elif missed is not None and missed > _ROUNDING:
        sentences.append(
            f"The load limits did not hold: they were missed by up to {percent(missed)} of the demand."
        )
    elif own > _ROUNDING and scene.duration:
        sentences.append(
            "The load limits held once the demand was shared out afresh; the controller's own cells missed "
            f"them by {percent(own)} of the demand on average."
        )
    elif missed is not None:
        sentences.append("The load limits held.")
    if scene.min_separation is not None and (least := score(scores, "separation")) is not None:
        broken = least < scene.min_separation.min() * (1 - _ROUNDING)
        under = ", under the limit" if broken else ""
        sentences.append(f"The closest that any two came was {units.length(least)}{under}.")
    if (least := score(scores, "least_charge")) is not None:
        sentences.append(f"No battery fell below {percent(least)}." if least else "A battery ran flat.")
    if (least := score(scores, "clearance")) is not None:
        thing = "an obstacle"
        if scene.keep_to == "water":
            thing = "land or an obstacle" if scene.obstacles else "land"
        broken = least < scene.min_clearance * (1 - _ROUNDING)
        under = ", under the limit" if broken else ""
        closest = f"The closest that any came to {thing} was {units.length(least)}{under}."
        sentences.append(closest if least >= 0 else f"A facility was {units.length(-least)} inside {thing}.")
    return " ".join(sentences)


def score(scores: Mapping[str, Any], key: str) -> float | None:
    """A figure of a summary, or None if it is not defined."""
    value = scores.get(key)
    return float(value) if isinstance(value, int | float) and math.isfinite(value) else None


def percent(share: float) -> str:
    """Such as '94.3%'. Only nothing is 0%, and only everything is 100%."""
    if 0 < share < 1e-4:
        return "under 0.01%"
    return "over 99.9%" if 0.9995 <= share < 1 - 1e-12 else f"{100 * share:.{2 if share < 0.1 else 3}g}%"


def listed(items: Sequence[str]) -> str:
    """Such as 'a, b and c'."""
    return " and ".join(filter(None, [", ".join(items[:-1]), items[-1]]))


def spread(values: Floats, spell: Callable[[float], str]) -> str:
    """Such as '5 km', or '3 km to 5 km' where the facilities differ."""
    return " to ".join(dict.fromkeys([spell(values.min()), spell(values.max())]))


def _trait(words: str, values: Floats | None, spell: Callable[[float], str]) -> list[str]:
    return [] if values is None else [f"{words} {spread(values, spell)}"]
