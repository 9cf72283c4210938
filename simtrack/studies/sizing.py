"""Fleet sizing: the smallest swept fleet that meets a goal, and the least that could."""

from collections import defaultdict
from dataclasses import dataclass, replace
from itertools import accumulate
from typing import Any

from simtrack.scenario.schema import Goal
from simtrack.studies.design import COUNT, case_label
from simtrack.studies.findings import Findings, SeedResults

_SLACK = 1e-9


@dataclass(frozen=True, eq=False, kw_only=True)
class Sizing:
    """One controller under one `case` of the other swept keys. `curve` is its samples by rising fleet size.

    `meets` says of each whether its mean share reaches the goal with no run failed, and `always` whether
    every seed's does. Below `capacity_bound` the upper load limits alone rule the goal out. `posts` is the
    same for the best fixed posts, if they were run, and `early_posts` for those of the first half.
    """

    controller: str
    case: dict[str, Any]
    curve: list[SeedResults]
    meets: list[bool]
    always: list[bool]
    capacity_bound: int | None
    posts: "Sizing | None" = None
    early_posts: "Sizing | None" = None

    @property
    def smallest(self) -> int | None:
        return self._first(self.meets)

    @property
    def smallest_in_every_seed(self) -> int | None:
        return self._first(self.always)

    @property
    def example(self) -> SeedResults:
        """The smallest fleet that meets the goal, or else the largest that was tried."""
        return next((sample for sample in self.curve if sample.count == self.smallest), self.curve[-1])

    @property
    def rivals(self) -> dict[str, "Sizing"]:
        """The fixed posts that were run, by name."""
        named = {"best fixed posts": self.posts, "first-half posts": self.early_posts}
        return {name: each for name, each in named.items() if each}

    def _first(self, flags: list[bool]) -> int | None:
        return next((sample.count for sample, flag in zip(self.curve, flags, strict=True) if flag), None)


def size_fleets(findings: Findings) -> list[Sizing]:
    """A sizing for each controller and setting of the other swept keys. Empty without a goal."""
    if (goal := findings.plan.scenario.study.goal) is None:
        return []
    curves: dict[tuple[str, str], list[SeedResults]] = defaultdict(list)
    for sample in findings.samples:
        curves[case_label(_others(sample)), sample.controller].append(sample)
    sizings = []
    for curve in curves.values():
        curve.sort(key=lambda sample: sample.count)
        posts, early = (
            _sizing([kind[sample.case] for sample in curve], goal) if curve[0].case in kind else None
            for kind in (findings.posts, findings.early_posts)
        )
        sizings.append(replace(_sizing(curve, goal), posts=posts, early_posts=early))
    return sizings


def _sizing(curve: list[SeedResults], goal: Goal) -> Sizing:
    wanted = goal.share - _SLACK
    shares = [sample.of(goal.metric) for sample in curve]  # NaN for a failed run, which meets nothing
    return Sizing(
        controller=curve[0].controller,
        case=_others(curve[0]),
        curve=curve,
        meets=[bool(share.mean() >= wanted) for share in shares],
        always=[bool(share.min() >= wanted) for share in shares],
        capacity_bound=None if goal.response_time else _capacity_bound(curve, wanted),
    )


def _others(sample: SeedResults) -> dict[str, Any]:
    return {key: value for key, value in sample.case.settings.items() if key != COUNT}


def _capacity_bound(curve: list[SeedResults], time_share: float) -> int | None:
    """The least fleet that can carry the load for `time_share` of the time, on average over the seeds."""
    runs = next((sample.needed for sample in reversed(curve) if sample.needed), [])
    shares: dict[int, float] = defaultdict(float)
    for needed in runs:
        total = sum(frames for _, frames in needed)
        for count, frames in needed:
            shares[count] += frames / total / len(runs)
    counts = sorted(shares)
    carried = zip(counts, accumulate(shares[count] for count in counts), strict=True)
    return next((count for count, share in carried if share >= time_share), None)
