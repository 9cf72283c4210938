import pickle
from copy import deepcopy

import numpy as np
import pytest
from PIL import Image
from scipy.stats import multivariate_normal

from benchmarks.densities import uniform_square_cost
from simtrack.base.errors import InputError
from simtrack.world.forecast import Forecaster

BOX = {"box": [[-5, -4], [5, 4]]}
ORBIT = {"kind": "orbit", "period": 8}
GAUSSIANS = [
    {"center": [2, 0], "spread": [1, 0.6], "weight": 3, "motion": ORBIT},
    {"center": [-4, 3], "pulse": {"period": 3, "depth": 0.8, "phase": 1}},
    {"center": [0, -2], "enter": 0.5, "leave": 3.5, "fade": 2, "motion": {"kind": "gyre", "center": [1, 1]}},
]
WAVE = "1 + np.sin(x[:, 0] - 2 * t)"


@pytest.fixture
def formula(prepared, tmp_path):
    def make(expression, **keys):
        (tmp_path / "mine.py").write_text(f"import numpy as np\ndef phi(t, x):\n    return {expression}")
        keys = {"time": {"dt": 0.02, "duration": 4}} | keys
        return prepared({"density": "mine.py:phi", "resolution": 20}, domain=BOX, **keys)

    return make


def test_a_cell_weighs_the_integral_of_the_gaussians_over_it(prepared, play):
    run = prepared({"gaussians": GAUSSIANS, "weight": 2}, domain=BOX, time={"dt": 0.5, "duration": 2})
    (grid,), demand = run.scene.grids, play(run)[0]
    assert grid.shape == (80, 64) and not demand.velocities.any()
    density = 3 * multivariate_normal([2, 0], [1, 0.36]).pdf(demand.positions)
    density += (1 + 0.8 * np.sin(1)) * multivariate_normal([-4, 3]).pdf(demand.positions)
    np.testing.assert_allclose(demand.weights, 2 * density / 64, atol=3e-3 * demand.weights.max())

    demand = play(prepared({"gaussians": GAUSSIANS[:1]}, domain=BOX, time={"dt": 0.5, "duration": 2}))[-1]
    assert demand.weights.sum() == pytest.approx(3, rel=1e-3)
    assert np.average(demand.positions, axis=0, weights=demand.weights) == pytest.approx([0, 2], abs=2e-3)


def test_a_gaussian_fades_in_and_out(prepared, play):
    late = {"spread": 0.5, "weight": 4, "enter": 1, "leave": 7, "fade": 2}
    states = play(prepared({"gaussians": [late]}, domain=BOX, time={"dt": 1, "duration": 8}))
    assert [state.weights.sum() for state in states] == pytest.approx([0, 0, 2, 4, 4, 4, 2, 0, 0])
    assert states[3].ids is states[5].ids and states[2].ids is not states[3].ids


def test_the_rates_of_gaussians_are_the_derivative_of_their_weights(prepared, play):
    run = prepared(
        {"count": 3}, {"gaussians": GAUSSIANS, "resolution": 20}, domain=BOX, time={"dt": 0.01, "duration": 4}
    )
    states = play(run)
    for tick in (10, 100, 200, 300):
        slope = (states[tick + 1].weights - states[tick - 1].weights) / 0.02
        np.testing.assert_allclose(states[tick].weight_rates, slope, atol=1e-3 * np.abs(slope).max())


def test_a_function_has_its_rate_where_it_is_smooth_and_none_at_a_jump(formula, play):
    states = play(formula(WAVE))
    for tick, tolerance in ((0, 0.02), (50, 0.02), (200, 0.02)):
        angle = states[tick].positions[:, 0] - 0.04 * tick
        np.testing.assert_allclose(states[tick].weights, (1 + np.sin(angle)) / 4)
        np.testing.assert_allclose(states[tick].weight_rates, -np.cos(angle) / 2, atol=tolerance)
    states = play(formula("1 + (t > 1) * x[:, 0] ** 2 if t <= 4 else None"))
    assert all(state.weight_rates is None for state in states) and states[-1].weights.sum() > 160


@pytest.mark.parametrize(
    ("expression", "message"),
    [
        (
            "x[:, 0]",
            r"mine.py:phi at t = 0: is -4.75 at x = \[-4.75, -3.75\]; a density must not be negative",
        ),
        ("np.where(x[:, 0] > 0, np.nan, 1)", r"mine.py:phi at t = 0: densities\[160\] is nan"),
        ("0 * x[:, 0]", "mine.py:phi is zero on every cell of the domain"),
        ("x * x", r"returned shape \(320, 2\), not \(320,\)"),
        ("1 / 0", r"at t = 0 raised ZeroDivisionError.*line 3"),
    ],
)
def test_an_unusable_function_is_refused_when_the_run_starts(formula, expression, message):
    run = formula(expression)
    with pytest.raises(InputError, match=message):
        run.world()


def test_a_function_may_start_at_zero(formula, play):
    assert [state.weights.sum() for state in play(formula("t", time={"dt": 1, "duration": 2}))] == [
        0,
        80,
        160,
    ]


def test_a_uniform_density_fills_a_polygon_and_other_dimensions(prepared):
    ell = {"polygon": [[0, 0], [4, 0], [4, 1], [1, 1], [1, 2], [0, 2]]}
    run = prepared({"count": 7}, {"density": "Uniform", "weight": 3, "resolution": 8}, domain=ell)
    (grid,), demand = run.scene.grids, run.world().demand()
    assert (grid.group, grid.first_id, grid.shape, run.most_points) == (1, 7, (8, 4), 27)
    assert demand.weights[7:].sum() == 15 and (run.scene.domain.distance(demand.positions[7:]) > 0).all()
    for corner, volume in (([3], 3), ([1, 2, 3], 6)):
        run = prepared({"density": "uniform"}, domain={"box": [[0] * len(corner), corner]})
        assert run.world().demand().weights.sum() == pytest.approx(volume)


def test_a_density_on_a_map_is_stated_in_degrees_and_lies_in_metres(prepared):
    table = {"gaussians": [{"center": [8.1, 50.1], "spread": "2 km", "weight": 5}], "resolution": 30}
    run = prepared(table, domain={"box": [[8, 50], [8.3, 50.2]]}, map__coordinates="degrees")
    demand = run.world().demand()
    centre = run.scene.projection.to_metres(np.array([[8.1, 50.1]]))[0]
    assert demand.weights.sum() == pytest.approx(5, rel=0.01)
    assert np.average(demand.positions, axis=0, weights=demand.weights) == pytest.approx(centre, abs=20)


@pytest.mark.parametrize("mode", ["L", "RGB", "P", "RGBA", "I;16"])
def test_an_image_is_a_density_with_its_top_to_the_north(prepared, tmp_path, mode):
    pixels = np.zeros((4, 6), np.uint8)
    pixels[:2, 3:], pixels[2:, :3] = 255, 51
    image = (
        Image.fromarray(pixels.astype(np.uint16) * 257)
        if mode == "I;16"
        else Image.fromarray(pixels).convert(mode)
    )
    image.save(tmp_path / "map.png")
    for invert, expected in ((False, [0.2, 0, 0, 1]), (True, [0.8, 1, 1, 0])):
        table = {"image": "map.png", "resolution": 2, "invert": invert}
        demand = prepared(table, domain={"box": [[0, 0], [2, 2]]}).world().demand()
        assert demand.positions.tolist() == [[0.5, 0.5], [0.5, 1.5], [1.5, 0.5], [1.5, 1.5]]
        assert demand.weights == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(
    ("table", "domain", "message"),
    [
        ({"density": "uniform"}, None, r"demand.0: a density needs a \[domain\]"),
        ({"density": "flat"}, BOX, 'must be "uniform", or name a file'),
        ({"density": "uniform", "gaussians": [{}]}, BOX, "a group has only one of"),
        ({"density": "uniform", "resolution": 10**6}, BOX, "demand.0.resolution = 1000000: .* more than"),
        ({"gaussians": [{"center": [0, 0, 0]}]}, BOX, "has 2 dimensions, but the demand has 3"),
        (
            {"gaussians": [{"motion": {"kind": "constant", "velocity": [1]}}]},
            BOX,
            "gaussians.0.motion.velocity",
        ),
        ({"image": "black.png"}, BOX, "black.png is black or transparent all over"),
        ({"image": "scenario.toml"}, BOX, "cannot be read as an image"),
    ],
)
def test_a_wrong_density_names_its_fault(prepared, tmp_path, table, domain, message):
    Image.new("L", (2, 2)).save(tmp_path / "black.png")
    with pytest.raises(InputError, match=message):
        prepared(table, domain=domain)


def test_doubtful_densities_get_a_warning(prepared):
    table = {"gaussians": [{"center": [50, 0]}, {"spread": 0.01}]}
    outside, narrow, noise = prepared(table, domain=BOX, sensing__noise=1).warnings
    assert "outside the domain" in outside and "narrower than a cell" in narrow and "no effect" in noise
    assert (
        "maximum loads add up to 60"
        in prepared({"density": "uniform"}, domain=BOX, facilities__max_load=30).misfit
    )


@pytest.mark.parametrize("dropout", [0, 0.3])
def test_cells_are_sensed_in_their_places_with_estimated_rates(prepared, play, dropout):
    sensing = {"velocity": "estimated", "noise": 0.2, "dropout": dropout}
    tables = {"count": 3}, {"gaussians": GAUSSIANS[:1], "resolution": 20}
    run = prepared(*tables, domain=BOX, sensing=sensing, time={"dt": 0.02, "duration": 0.6})
    sensor = run.sensor()
    for truth in play(run):
        sensed = sensor.observe(truth, 0.02)
    assert (sensed.positions[:3] != truth.positions[:3]).all() and not sensed.velocities[3:].any()
    np.testing.assert_allclose(sensed.positions[3:], truth.positions[3:])
    assert np.linalg.norm(sensed.weight_rates - truth.weight_rates) < 0.15 * np.linalg.norm(
        truth.weight_rates
    )


def moments(points, weights):
    return [weights.sum(), *np.average(points, axis=0, weights=weights)]


@pytest.mark.parametrize("kind", ["model", "perfect"])
@pytest.mark.parametrize("most", [4000, 100])
def test_forecasts_of_densities_have_the_true_mass_and_centre(prepared, formula, play, kind, most):
    time = {"dt": 0.05, "duration": 4}
    for run in (
        prepared({"gaussians": GAUSSIANS, "resolution": 20}, domain=BOX, time=time),
        formula(WAVE, time=time),
    ):
        truth, world = play(run), run.world()
        forecaster = Forecaster(world, kind, most)
        for tick in range(20):
            forecast = forecaster.update(world.demand())
            for ahead in (0, 7, 57):
                points, weights, _ = forecast(0.05 * ahead)
                expected = moments(truth[tick + ahead].positions, truth[tick + ahead].weights)
                assert len(points) <= most and moments(points, weights) == pytest.approx(
                    expected, rel=2e-3, abs=0.01
                )
            world.advance()


def test_a_wandering_gaussian_is_forecast_without_its_noise_and_survives_copies_and_edits(prepared):
    walk = {"kind": "random-walk", "speed": 2}
    world = prepared({"gaussians": [{"motion": walk}], "resolution": 20}, domain=BOX).world()
    state = world, Forecaster(world, "model")
    copies = deepcopy(state), pickle.loads(pickle.dumps(state))
    copies[0][0].groups[0]._density.components[0].center._law.laws[0].random = np.random.default_rng(1)
    first, reseeded, pickled = (f.update(w.demand())(3) for w, f in (state, *copies))
    np.testing.assert_equal([first, first], [reseeded, pickled])

    world.remove_within(np.zeros(2), 1)
    points, weights, _ = state[1].update(world.demand())(0)
    assert not weights[np.linalg.norm(points, axis=1) < 1].any()
    assert weights.sum() == pytest.approx(world.demand().weights.sum())


def test_the_cost_on_a_uniform_square_converges_to_the_known_value():
    """Four facilities cost 1/24. Points at the cells' centres lack each cell's own variance, 1 / (6 n²)."""
    for resolution in (6, 12, 24):
        assert uniform_square_cost(4, resolution) == pytest.approx(1 / 24 - 1 / (6 * resolution**2), rel=1e-4)
