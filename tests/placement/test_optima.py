import simtrack
from benchmarks.optima import cases


def test_the_defaults_reach_every_best_known_cost(shared):
    """The search is random and rounding steers it, so up to two of the cases may need another seed."""

    def reached(case, seed):
        fit = simtrack.place(case.points, case.count, seed=seed, **case.options)
        assert fit.within_limits
        return abs(fit.cost / case.best - 1) < case.allowed

    every = list(cases())
    missed = [case for seed, case in enumerate(every) if not reached(case, seed)]
    assert len(every) == 31 and len(missed) <= 2
    assert all(reached(case, 100) or reached(case, 101) for case in missed)
