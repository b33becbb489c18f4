"""What the default model adds: accuracy in many parameters, an honest error estimate, and several fields."""

import numpy as np
import pytest
from scipy.interpolate import CubicSpline, RBFInterpolator
from scipy.spatial.distance import pdist

from ppmd_nb import PPMD, relative_error
from ppmd_nb.flows.toys import burgers, graded_wall, layered_wall, moving_front, travelling_wave

pytestmark = pytest.mark.filterwarnings("ignore::ppmd_nb.ExtrapolationWarning")
X = np.linspace(0, 1, 120)


def smooth(mu):
    return np.sin(4 * np.reshape(mu, (-1, 1)) * X) + 1


def typical(truth, prediction):
    return np.exp(np.mean(np.log(relative_error(truth, prediction, per_run=True) + 1e-16)))


def size(fields):
    return np.linalg.norm(fields.reshape(len(fields), -1), axis=1)


def assert_calibrated(model, asked, truth):
    prediction, std = model.predict(asked, return_std=True)
    assert np.mean(size(prediction - truth) <= 3 * size(std)) >= 0.9
    assert np.median(size(std) / size(prediction - truth)) < 5


def test_scattered_parameters_beat_a_radial_basis_and_know_their_error():
    ratios = []
    for p, n in [(2, 20), (5, 50), (12, 90)]:
        rng = np.random.default_rng(p)
        points, asked = rng.uniform(-1, 1, size=(n, p)), rng.uniform(-0.9, 0.9, size=(60, p))
        model, truth = PPMD().fit(points, graded_wall(points)), graded_wall(asked)
        prediction, std = model.predict(asked, return_std=True)
        assert typical(truth, prediction) < typical(truth, RBFInterpolator(points, graded_wall(points))(asked)) / 3
        ratios.extend(size(std) / size(prediction - truth))
        suggested = model.suggest(5)
        assert (suggested >= points.min(axis=0)).all() and (suggested <= points.max(axis=0)).all()
        assert pdist(np.vstack([points, suggested])).min() > 0.01
    assert np.quantile(ratios, 0.1) > 1 / 3 and np.median(ratios) < 5


def test_parameters_over_decades_and_in_unlike_units():
    rng, units = np.random.default_rng(0), np.array([1e-9, 1e9])
    points, asked = 10 ** rng.uniform(-2, 2, size=(40, 2)), 10 ** rng.uniform(-1.5, 1.5, size=(20, 2))
    model = PPMD().fit(points * units, layered_wall(points))
    assert typical(layered_wall(asked), model.predict(asked * units)) < 1e-8
    step = 1e-5 * asked[:, 1:] * [0, 1]
    exact = (layered_wall(asked + step) - layered_wall(asked - step)) / (2 * step[:, 1:] * units[1])
    assert typical(exact, model.gradient(asked * units)[:, 1]) < 1e-5


@pytest.mark.parametrize("levels", [(7, 7), (2, 12), (3, 9)])
def test_grid_with_one_rough_axis_is_not_fooled_by_its_lines(levels):
    def family(points):
        return points[:, :1] * X + np.abs(points[:, 1:] - X)

    grid = np.stack(np.meshgrid(*(np.linspace(0, 1, k) for k in levels)), axis=-1).reshape(-1, 2)
    asked = np.random.default_rng(0).uniform(size=(50, 2))
    model = PPMD().fit(grid, family(grid))
    prediction, std = model.predict(asked, return_std=True)
    assert relative_error(family(asked), prediction, per_run=True).max() < 0.05
    assert np.mean(size(prediction - family(asked)) <= 3 * size(std)) >= 0.9


def test_parameters_that_move_together_or_one_at_a_time():
    nu, asked = np.linspace(1, 2, 12), np.array([1.23, 1.77])
    for other in (lambda v: 3 * v, lambda v: 1 / v):
        model = PPMD().fit(np.column_stack([nu, other(nu)]), smooth(nu))
        assert relative_error(smooth(asked), model.predict(np.column_stack([asked, other(asked)]))) < 1e-4
    star = np.vstack([np.zeros(3), 0.2 * np.eye(3), -0.2 * np.eye(3)])
    assert relative_error(graded_wall([0.1] * 3)[0], PPMD().fit(star, graded_wall(star)).predict([0.1] * 3)) < 0.02


def test_three_runs_beat_a_straight_line():
    mu, asked = np.array([1.0, 1.2, 1.4]), np.array([1.1, 1.3])
    line = (smooth(mu)[1:] + smooth(mu)[:-1]) / 2
    assert relative_error(smooth(asked), PPMD().fit(mu, smooth(mu)).predict(asked)) < relative_error(
        smooth(asked), line
    )


def test_many_runs():
    rng = np.random.default_rng(0)
    points, asked = rng.uniform(-1, 1, size=(520, 2)), rng.uniform(-0.9, 0.9, size=(30, 2))
    assert typical(graded_wall(asked), PPMD().fit(points, graded_wall(points)).predict(asked)) < 1e-9


@pytest.mark.parametrize("width", [0.1, 0.02, 0.004])
def test_clean_runs_are_reproduced_however_rough(width):
    mu = np.linspace(0.2, 0.8, 25)
    model = PPMD().fit(mu, moving_front(mu, width))
    assert relative_error(moving_front(mu, width), model.predict(mu)) < 1e-7
    assert not len(model.report().suspects)


@pytest.mark.parametrize("columns", [slice(None), 60], ids=["fields", "numbers"])
def test_noisy_runs_are_smoothed(columns):
    mu = np.linspace(0, 1, 50)
    clean = smooth(mu)[:, columns]
    left = []
    for seed in range(5):
        noisy = clean + 0.02 * np.random.default_rng(seed).normal(size=clean.shape)
        model = PPMD(without="extrapolation").fit(mu, noisy)
        left.append(relative_error(clean, model.predict(mu)) / relative_error(clean, noisy))
        assert model.report().n_fields < 8
    assert np.median(left) < 0.5


@pytest.mark.parametrize("max_rank", [None, 3])
def test_pure_noise_does_not_validate(max_rank):
    """If a held-out run reached any stage, its error would fall below its own length."""
    rng = np.random.default_rng(0)
    report = PPMD(max_rank).fit(rng.uniform(size=(24, 2)), rng.normal(size=(24, 400))).report()
    assert report.error > 0.99 and report.manifold_gain == 1


def test_unresolved_feature_causes_no_wild_swing():
    def bump(mu):
        return np.cos(2 * X * mu[:, None]) + np.exp(-(((mu[:, None] - 0.41) / 0.03) ** 2)) * np.sin(5 * X)

    asked = np.linspace(0, 1, 301)
    for n in (14, 20, 26):
        mu = np.linspace(0, 1, n)
        nearest = bump(mu[np.abs(asked[:, None] - mu).argmin(axis=1)])
        assert size(PPMD().fit(mu, bump(mu)).predict(asked) - bump(asked)).max() < 2 * size(nearest - bump(asked)).max()


def test_std_grows_in_gaps_in_chaos_and_outside():
    mu = np.r_[np.linspace(0, 0.6, 31), np.linspace(0.75, 1, 13)]
    runs = moving_front(0.2 + 0.6 * mu, 0.06)
    runs[:6] += 0.2 * np.random.default_rng(0).normal(size=(6, 301))
    std = PPMD().fit(mu, runs).predict([0.41, 0.675, 0.05, 1.02, 1.1, 1.5], return_std=True)[1]
    calm, gap, chaos, *outside = size(std)
    assert min(gap, chaos) > 30 * calm and calm < outside[0] < outside[1] < outside[2]
    assert std[1, :30].max() < std[1].max() / 20


def test_prediction_is_continuous_across_the_edge_and_extrapolates():
    mu = np.linspace(0, 1, 30)
    model, beyond = PPMD().fit(mu, smooth(mu)), np.array([-0.1, 1.2])
    assert relative_error(*model.predict([1, 1 + 1e-9])) < 1e-8
    spline = relative_error(smooth(beyond), CubicSpline(mu, smooth(mu))(beyond))
    assert relative_error(smooth(beyond), model.predict(beyond)) < spline / 100


def test_manifold_is_used_where_it_helps():
    mu, asked = np.linspace(0, 2, 50), np.linspace(0.01, 1.99, 77)
    models = [PPMD(without=off).fit(mu, travelling_wave(mu)) for off in ((), "manifold")]
    with_it, without = (typical(travelling_wave(asked), model.predict(asked)) for model in models)
    assert with_it < without / 5 and models[0].report().manifold_gain > 5
    assert "adds nothing" in str(models[1].report())


def test_small_field_is_not_drowned():
    mu = np.linspace(0.2, 0.8, 20)
    fields = {"pressure": 1e5 + 1e4 * moving_front(mu), "tracer": 1e-6 * np.outer(np.sin(40 * mu), X)}
    predicted = PPMD(max_rank=4).fit(mu, fields).predict(mu)
    assert relative_error(fields["tracer"], predicted["tracer"]) < 0.1
    stacked = PPMD(max_rank=4).fit(mu, np.hstack(list(fields.values()))).predict(mu)
    assert relative_error(fields["tracer"], stacked[:, 301:]) > 0.5


def test_a_weight_counts_like_repeated_nodes():
    mu, repeats = (
        np.linspace(0.2, 0.8, 15),
        np.random.default_rng(0).integers(1, 9, 301) * (1 + 9 * (X.size > np.arange(301))),
    )
    weighted = PPMD(3, weights=repeats).fit(mu, moving_front(mu)).predict(0.43)
    repeated = PPMD(3).fit(mu, np.repeat(moving_front(mu), repeats, axis=1)).predict(0.43)
    np.testing.assert_allclose(np.repeat(weighted, repeats), repeated, atol=1e-8)
    assert relative_error(weighted, PPMD(3).fit(mu, moving_front(mu)).predict(0.43)) > 1e-2


def test_report_names_the_spoiled_run_in_the_users_order_and_escapes_names():
    pandas = pytest.importorskip("pandas")
    mu = np.random.default_rng(0).permutation(np.linspace(0, 1, 30))
    runs = smooth(mu)
    runs[7] *= 1.02
    report = PPMD().fit(pandas.DataFrame({"<b>&": mu}), runs).report()
    assert report.suspects.tolist() == [7] and report.run_errors[7] == pytest.approx(0.02, rel=0.1)
    assert "&lt;b&gt;&amp;" in report._repr_html_() and "<b>" not in report._repr_html_()


def test_max_rank_bounds_the_model_and_the_report_owns_up():
    mu, asked = np.linspace(0.2, 0.8, 30), np.linspace(0.21, 0.79, 40)
    model = PPMD(max_rank=5).fit(mu, moving_front(mu))
    report = model.report()
    assert report.n_fields == 5 and report.n_bytes == 6 * 301 * 8
    assert max(report.stage_errors, key=report.stage_errors.get) == "truncation"
    assert 1 < report.error / typical(moving_front(asked), model.predict(asked)) < 1.5
    assert_calibrated(model, asked, moving_front(asked))


@pytest.mark.parametrize(
    "setting", [{"max_rank": 0}, {"without": "magic"}, {"weights": -X}, {"weights": X[:7]}, {"weights": {"u": X}}]
)
def test_bad_setting_is_named(setting):
    with pytest.raises(ValueError, match=next(iter(setting))):
        PPMD(**setting).fit(np.arange(5), smooth(np.arange(5)))


def test_a_smooth_nonlinear_sweep_is_predicted_to_eight_digits():
    mu = np.geomspace(0.02, 0.2, 41)
    runs = burgers(mu)
    assert typical(runs[1::2], PPMD().fit(mu[::2], runs[::2]).predict(mu[1::2])) < 1e-8


def test_two_level_design_admits_the_curvature_that_it_cannot_see():
    corners = np.array(np.meshgrid(*[[-0.3, 0.3]] * 4)).reshape(4, -1).T
    asked = np.random.default_rng(0).uniform(-0.3, 0.3, size=(30, 4))
    assert_calibrated(PPMD().fit(corners, graded_wall(corners)), asked, graded_wall(asked))
