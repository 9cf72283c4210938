import simtrack
from benchmarks.optima import cases


def test_the_defaults_reach_every_best_known_cost(shared):
    gaps = {}
    for seed, case in enumerate(cases()):
        fit = simtrack.place(case.points, case.count, seed=seed, **case.options)
        assert fit.within_limits
        gaps[case.name, case.count] = abs(fit.cost / case.best - 1) / case.allowed
    assert len(gaps) == 31
    assert max(gaps.values()) < 1, gaps
