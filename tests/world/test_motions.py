import numpy as np
import pytest
from scipy.integrate import solve_ivp

from simtrack.base.errors import InputError, UserCodeError
from simtrack.world.motions import MOTIONS
from simtrack.world.motions.gyre import _DoubleGyre

SWIRL = "import numpy as np\ndef kappa(t, x):\n    x *= np.cos(t)\n    return np.sin(x[:, ::-1])\n"
SHEAR = [[0.1, 1], [-0.5, 0]]
LAWS = {
    "constant": {"velocity": [1, -2]},
    "waypoints": {"points": [[4, 0], [4, 4], [0, 5]], "speed": 2, "loop": True},
    "orbit": {"center": [1, 1], "period": -7},
    "linear": {"A": SHEAR, "b": [1, 0]},
    "gyre": {"size": 4, "speed": 1, "period": 5},
    "flock": {"speed": 1},
    "random-walk": {"speed": 1},
    "python": {"function": "mine.py:kappa"},
}


@pytest.fixture
def paths(prepared, play, tmp_path):
    """Positions and velocities, (ticks + 1, N, d) each, of one group with these motions."""
    (tmp_path / "mine.py").write_text(SWIRL)

    def run(motion, dt=0.01, duration=2, **group):
        states = play(
            prepared({"count": 20, "motion": motion} | group, time={"dt": dt, "duration": duration})
        )
        return np.array([state.positions for state in states]), np.array(
            [state.velocities for state in states]
        )

    return run


def law(kind, **changes):
    return {"kind": kind} | LAWS[kind] | changes


@pytest.mark.parametrize(
    "motion", [*map(law, MOTIONS), [law(kind) for kind in MOTIONS]], ids=[*MOTIONS, "all"]
)
def test_velocities_are_the_derivative_of_positions(paths, motion):
    x, v = paths(motion, duration=0.6)
    np.testing.assert_allclose(np.diff(x, axis=0) / 0.01, (v[1:] + v[:-1]) / 2, atol=3e-3)
    assert np.abs(v).mean() > 0.1


@pytest.mark.parametrize(
    "motion", [law("gyre"), law("python"), law("flock"), [law("orbit"), law("flock"), law("constant")]]
)
def test_the_error_is_of_second_order_at_least(paths, motion):
    coarse, fine, exact = (paths(motion, dt, 0.8)[0][-1] for dt in (0.04, 0.005, 0.001))
    assert np.linalg.norm(coarse - exact) > 8**1.9 * np.linalg.norm(fine - exact) > 0


def test_a_sum_of_laws_agrees_with_scipy(paths):
    def kappa(t, flat):
        x = flat.reshape(-1, 2)
        return (x @ np.transpose(SHEAR) + [2, -2] + np.sin(np.cos(t) * x[:, ::-1])).ravel()

    x, _ = paths([law("linear"), law("constant"), law("python")], dt=0.05)
    exact = solve_ivp(kappa, (0, 2), x[0].ravel(), rtol=1e-10, atol=1e-10).y[:, -1]
    np.testing.assert_allclose(x[-1].ravel(), exact, atol=1e-4)


def test_an_orbit_is_exact_at_any_tick_and_leaves_the_third_axis(paths):
    x, _ = paths(law("orbit", center=[1, 1, 9], period=-8), dt=2, duration=8, center=[3, 0, 0])
    clockwise = np.column_stack([x[0, :, 1], 2 - x[0, :, 0], x[0, :, 2]])
    np.testing.assert_allclose(x[1], clockwise, atol=1e-12)
    np.testing.assert_allclose(x[-1], x[0], atol=1e-12)


def test_a_gyre_keeps_areas(paths, tmp_path):
    (tmp_path / "corner.csv").write_text("x,y\n1,1\n1.000001,1\n1,1.000001\n")
    x, _ = paths(law("gyre", center=[0, 0]), count=None, points="corner.csv", dt=0.05, duration=6)
    np.testing.assert_allclose(np.linalg.det((x[:, 1:] - x[:, :1]) / 1e-6), 1, atol=1e-3)
    assert np.ptp(x[:, 0], axis=0).min() > 1


def test_a_gyre_flows_along_its_stream_function():
    x, swing = np.random.default_rng(0).normal(0, 9, (50, 3)), 0.3 * np.pi * np.sin(2 * np.pi * 4 / 20)

    def stream(shift):
        a, b = ((x + shift)[:, :2] - [1, 2]).T * np.pi / 7
        return 3 * 7 / np.pi * np.sin(a - swing * np.cos(a / 2)) * np.cos(b)

    slopes = [(stream(step) - stream(-step)) / 2e-6 for step in 1e-6 * np.eye(3)]
    velocities = _DoubleGyre(np.array([1.0, 2, 5]), 7, 3, 0.3, 20).velocity(4, x)
    np.testing.assert_allclose(velocities.T, [slopes[1], -slopes[0], slopes[2]], atol=1e-7)


def test_waypoints_are_passed_at_a_steady_speed_without_a_kink(paths):
    x, v = (each[:, 0] for each in paths(law("waypoints"), duration=20, count=1, spread=0))
    np.testing.assert_allclose(np.linalg.norm(v, axis=1), 2, rtol=0.01)
    assert np.linalg.norm(np.diff(v, axis=0), axis=1).max() < 0.15
    for point in LAWS["waypoints"]["points"]:
        assert np.linalg.norm(x[1000:] - point, axis=1).min() < 0.011


def test_waypoints_keep_their_times_pause_and_stop(paths):
    motion = {"kind": "waypoints", "points": [[2], [2], [-1]], "times": [1, 2, 4]}
    x, v = (each.ravel() for each in paths(motion, dt=0.5, duration=5, count=1, center=[7], spread=0))
    np.testing.assert_allclose(x[[0, 2, 3, 4, 8, 10]], [7, 2, 2, 2, -1, -1], atol=1e-12)
    assert v[3] == v[9] == 0


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({"points": [[5], [7]], "times": [0, 2]}, [5, 6, 7, 7]),
        ({"points": [[5], [9]], "times": [-2, 2]}, [7, 8, 9, 9]),
        ({"points": [[0], [0], [2]], "speed": 1}, [0, 1, 2, 2]),
        ({"points": [[0]], "loop": True}, [0, 0, 0, 0]),
        ({"points": [[1]], "times": [1], "loop": True}, [0, 1, 0, 1]),
        ({"points": [[2]], "speed": 1, "loop": True}, [0, 1, 2, 1]),
    ],
)
def test_odd_routes(paths, keys, expected):
    x, _ = paths({"kind": "waypoints"} | keys, dt=1, duration=3, count=1, center=[0], spread=0)
    np.testing.assert_allclose(x.ravel(), expected, atol=1e-3)


@pytest.mark.parametrize("dt", [0.05, 0.2])
def test_a_random_walk_spreads_as_ornstein_and_uhlenbeck_say(paths, dt):
    x, v = paths(law("random-walk", speed=3, memory=1), dt, 4, count=4000, center=[0, 0, 0])
    assert (v[-1] ** 2).sum(axis=1).mean() == pytest.approx(9, rel=0.05)
    assert ((x[-1] - x[0]) ** 2).sum(axis=1).mean() == pytest.approx(2 * 9 * (3 + np.exp(-4)), rel=0.05)


def test_a_flock_lines_up_only_through_its_coupling_and_stays_near_home(paths):
    def order(**rules):
        x, v = paths(law("flock", roam=20, **rules), dt=0.1, duration=60, count=40)
        assert np.linalg.norm(x, axis=2).max() < 25
        return np.linalg.norm(v[80].mean(axis=0))

    assert order() > order(alignment=0, cohesion=0, separation=0) + 0.15


@pytest.mark.parametrize("kind", ["orbit", "gyre", "flock", "random-walk"])
@pytest.mark.parametrize("group", [{"count": 1}, {"count": 2}, {"spread": 0}, {"center": [1, 2, 3, 4]}])
def test_defaults_serve_any_group_and_tick(paths, kind, group):
    x, v = paths({"kind": kind}, dt=30, duration=600, **group)
    assert np.isfinite(x).all() and np.abs(v).max() < 2


@pytest.mark.parametrize("kind", ["orbit", "gyre", "flock", "random-walk"])
def test_defaults_do_not_depend_on_the_unit_of_length(paths, kind):
    metres, kilometres = (paths({"kind": kind}, 0.1, center=[3 * u, u], spread=u)[0] for u in (1000, 1))
    np.testing.assert_allclose(metres / 1000, kilometres, atol=1e-9)


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("return 1 / 0", r"mine.py:kappa at t = 0 raised ZeroDivisionError.*mine.py, line 2"),
        ("return x.T", r"returned shape \(2, 20\), not \(20, 2\)"),
        ("return x * float('nan')", "must be finite"),
        ("return 'fast'", "must be numbers"),
        ("return x * 1j", "must be real"),
        ("pass", "returned nothing"),
        ("raise SystemExit(0)", "SystemExit"),
    ],
)
def test_a_faulty_function_is_named(paths, tmp_path, body, message):
    (tmp_path / "mine.py").write_text(f"def kappa(t, x):\n    {body}\n")
    with pytest.raises(UserCodeError, match=message):
        paths(law("python"))


def test_points_that_run_away_stop_the_run(paths):
    with pytest.raises(InputError, match=r"demand.0.motion: the points ran off to infinity by t = 1\.\d"):
        paths(law("linear", A=[[100, 0], [0, 0]]))
