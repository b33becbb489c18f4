"""What all three parametric models promise: shapes, invariances, scikit-learn's conventions and bad input."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV, KFold

from ppmd_nb import PODGPR, PPMD, DataWarning, ExtrapolationWarning, relative_error

MU, ASKED = np.linspace(1, 2, 14), np.array([1.13, 1.5, 1.87])


def family(mu):
    x, mu = np.linspace(0, 1, 24), np.reshape(mu, (-1, 1))
    return (np.sin(3 * mu * x) + np.exp(-mu * x)).reshape(-1, 4, 6)


MODELS = {"default": PPMD(), "paper": PPMD.paper(tolerance=1e-6), "podgpr": PODGPR(tolerance=1e-7, n_starts=2)}


@pytest.fixture(params=MODELS)
def model(request):
    return clone(MODELS[request.param])


@pytest.fixture(params=MODELS, scope="module")
def fitted(request):
    return clone(MODELS[request.param]).fit(MU, family(MU))


def error(model, asked=ASKED):
    return relative_error(family(ASKED), model.predict(asked))


@pytest.mark.filterwarnings("error")
def test_shapes(fitted):
    whole = fitted.predict(ASKED)
    assert whole.shape == (3, 4, 6) and error(fitted) < 1e-3
    np.testing.assert_array_equal(fitted.predict(ASKED[:, None]), whole)
    np.testing.assert_allclose(fitted.predict(1.5), whole[1], atol=1e-9)
    for at in (-1, 0, slice(1, 3), slice(None, None, -2), [0, 2]):
        np.testing.assert_allclose(fitted.predict(ASKED, at=at), whole[:, at], atol=1e-14)
    assert [part.shape for part in fitted.predict(1.5, at=-1, return_std=True)] == [(6,), (6,)]
    assert [part.shape for part in fitted.predict([], return_std=True)] == [(0, 4, 6)] * 2
    assert fitted.gradient(ASKED).shape == (3, 1, 4, 6) and fitted.gradient(1.5).shape == (1, 4, 6)
    assert fitted.suggest(3).shape == (3, 1)
    modes = fitted.modes_.reshape(fitted.n_modes_, -1)
    np.testing.assert_allclose(modes @ modes.T, np.eye(fitted.n_modes_), atol=1e-9)
    assert fitted.latent_.shape == (14, fitted.n_modes_) and len(fitted.embedding_) == 14


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.filterwarnings("ignore::ppmd_nb.DivergenceWarning")
def test_order_units_and_node_numbering_change_nothing(model, seed):
    if isinstance(model, PODGPR):  # the high modes of a front need the full search
        model.set_params(n_starts=PODGPR().n_starts)
    rng = np.random.default_rng(seed)
    mu = np.sort(np.r_[0.2, 0.8, rng.uniform(0.2, 0.8, 18)])
    runs, asked = np.tanh((np.linspace(0, 1, 90) - mu[:, None]) / 0.1), rng.uniform(0.2, 0.8, 9)
    expected = clone(model).fit(mu, runs).predict(asked)
    order, nodes, (mu_unit, field_unit) = rng.permutation(20), rng.permutation(90), 10 ** rng.uniform(-9, 9, 2)
    model.fit(mu_unit * mu[order], field_unit * (runs[order][:, nodes] + 273))
    np.testing.assert_allclose(model.predict(mu_unit * asked) / field_unit - 273, expected[:, nodes], atol=1e-6)


def test_fit_is_repeatable_and_leaves_its_inputs_alone(fitted):
    mu, runs = MU.copy(), family(MU)
    again = clone(fitted).fit(mu, runs)
    np.testing.assert_array_equal(runs, family(MU))
    np.testing.assert_array_equal(mu, MU)
    mu[:], runs[:] = 0, 0
    for copy in (again, pickle.loads(pickle.dumps(fitted))):
        np.testing.assert_array_equal(copy.predict(ASKED), fitted.predict(ASKED))


@pytest.mark.filterwarnings("ignore::ppmd_nb.ExtrapolationWarning", "ignore::ppmd_nb.DivergenceWarning")
def test_grid_search(model):
    setting = "max_rank" if isinstance(model, PPMD) else "n_modes"
    search = GridSearchCV(model, {setting: [1, 4]}, cv=KFold(2, shuffle=True, random_state=0), error_score="raise")
    assert search.fit(MU, family(MU)).best_params_ == {setting: 4}


def spoiled(value):
    runs = family(MU)
    runs[5, 2, 3] = value
    return runs


@pytest.mark.parametrize(
    ("parameters", "snapshots", "message"),
    [
        (MU, spoiled(np.nan), "run 5 holds NaN"),
        (MU, spoiled(-np.inf), "run 5 holds infinity"),
        (MU, {"p": family(MU), "u": spoiled(np.nan)}, "run 5 of field 'u' holds NaN"),
        (np.r_[MU[:-1], np.nan], family(MU), "p0 of run 13 is nan"),
        (MU, [*family(MU[:-1]), np.zeros((4, 5))], r"run 13 has shape \(4, 5\)"),
        (MU[:-1], family(MU), "13 runs, but 14"),
        (MU, family(MU) + 0j, "snapshots are complex"),
        (MU + 1j, family(MU), "parameters are complex"),
        (MU[:2], family(MU[:2]), "at least [34] runs"),
        ([], np.zeros((0, 3)), "at least [34] runs"),
        (np.ones(14), family(MU), "different parameters are needed, not 1"),
        (["low"] * 14, family(MU), "parameters must be an array of numbers"),
        (MU, np.ma.masked_greater(family(MU), 1.5), "masked"),
        (MU, np.zeros((14, 0)), "hold values"),
        (MU, None, "no snapshots"),
        (np.arange(5001), np.zeros(5001), "limit of 5000"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_unusable_data_is_named_and_the_model_survives(fitted, parameters, snapshots, message):
    with pytest.raises(ValueError, match=message):
        fitted.fit(parameters, snapshots)
    assert error(fitted) < 1e-3


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"queries": [1.5, np.nan]}, "query 1 is nan"),
        ({"queries": [[1.5, 1.6]]}, "one value for each of p0"),
        ({"queries": {"speed": 1.5}}, "names speed, but the parameters are p0"),
        ({"queries": 1.5, "at": 4}, "length 4"),
        ({"queries": 1.5, "at": 0.5}, "not an index"),
    ],
)
def test_unusable_query_is_named(fitted, arguments, message):
    with pytest.raises(ValueError, match=message):
        fitted.predict(**arguments)


def test_unfitted_model_says_so(model):
    for call in (lambda: model.predict(1.0), model.report, model.suggest):
        with pytest.raises(NotFittedError):
            call()


@pytest.mark.filterwarnings("error")
def test_identical_runs_count_once(fitted):
    mu = np.r_[MU, MU[3], MU[3] * (1 + 2e-16)]
    np.testing.assert_allclose(clone(fitted).fit(mu, family(mu)).predict(ASKED), fitted.predict(ASKED), atol=1e-7)


def test_different_runs_at_one_point_are_named_and_averaged(fitted):
    mu = np.r_[MU, MU[3]]
    runs = family(mu)
    runs[3] += 0.1
    runs[14] -= 0.1
    with pytest.warns(DataWarning, match="runs 3 and 14"):
        merged = clone(fitted).fit(mu, runs)
    np.testing.assert_allclose(merged.predict(ASKED), fitted.predict(ASKED), atol=1e-7)
    assert len(merged.report().run_errors) == 15


def test_constant_parameter_and_wall(model):
    runs = family(MU)
    runs[:, :, 0] = 0.3
    model.fit(np.column_stack([np.full(14, 7.0), MU]), runs)
    field, std = model.predict([7, 1.5], return_std=True)
    assert (field[:, 0] == 0.3).all() and (std[:, 0] == 0).all()
    assert relative_error(family(1.5)[0, :, 1:], field[:, 1:]) < 1e-3
    assert not model.gradient([7, 1.5])[0].any() and (model.suggest(2)[:, 0] == 7).all()
    with pytest.warns(ExtrapolationWarning, match="p0 = 8"):
        model.predict([8, 1.5])


@pytest.mark.parametrize("value", [0.0, 0.1])
def test_all_runs_equal(model, value):
    field, std = model.fit(MU, np.full((14, 5), value)).predict(ASKED, return_std=True)
    assert (field == value).all() and not std.any() and not model.gradient(ASKED).any()
    assert "nan" not in str(model.report()) and len(np.unique(model.suggest(3))) == 3
    with pytest.warns(ExtrapolationWarning):
        assert (model.predict(2.1) == value).all()


@pytest.mark.parametrize("form", [np.ndarray.tolist, np.asfortranarray, np.float32, list], ids=lambda f: f.__name__)
def test_forms_of_array(model, form):
    assert error(model.fit(form(MU), form(family(MU)))) < 1e-3
    assert model.predict(1.5).dtype == (np.float32 if form is np.float32 else np.float64)


def test_integers_and_one_number_a_run(model):
    counts = np.arange(12)
    prediction = model.fit(counts, counts**2).predict(5.5)
    assert np.shape(prediction) == () and prediction == pytest.approx(30.25, rel=1e-3)


def test_data_frames_are_matched_by_name(model):
    model.fit(pd.DataFrame({"mach": 0.3, "viscosity": MU}), family(MU))
    assert error(model, pd.DataFrame({"viscosity": ASKED, "mach": 0.3})) < 1e-3
    assert model.predict({"viscosity": 1.5, "mach": 0.3}).shape == (4, 6) and "viscosity" in str(model.report())


@pytest.mark.parametrize(("unit", "offset"), [(1e-12, 0), (1, 1e5)])
def test_tiny_fields_and_large_means(fitted, unit, offset):
    prediction = clone(fitted).fit(1e-9 * MU, offset + unit * family(MU)).predict(1e-9 * ASKED)
    assert relative_error(family(ASKED), (prediction - offset) / unit) < 1.1 * error(fitted) + 1e-9


@pytest.mark.filterwarnings("ignore::ppmd_nb.DivergenceWarning")
@pytest.mark.parametrize("query", [0.9, 2.1, 50, -1e300])
def test_outside_the_range_is_answered_bounded_and_warned_about(fitted, query):
    with pytest.warns(ExtrapolationWarning, match="range 1 to 2") as caught:
        field, std = fitted.predict(query, return_std=True)
    assert np.abs(field).max() < 100 and np.isfinite(std).all()
    assert caught[0].filename == __file__


@pytest.mark.parametrize("make", [PPMD.paper, PODGPR])
def test_more_modes_than_the_data_has(make):
    runs = np.outer(MU, [1, 2, 3]) + np.outer(MU**2, [0, 1, -1])
    with pytest.warns(DataWarning, match="rank 2"):
        assert make(n_modes=6).fit(MU, runs).n_modes_ == 2


def test_gradient_is_the_slope_of_the_prediction(fitted):
    with warnings.catch_warnings(action="error"):
        slopes = fitted.gradient(np.r_[ASKED, 1, 2])[:3, 0]
    np.testing.assert_allclose(slopes, (fitted.predict(ASKED + 1e-4) - fitted.predict(ASKED - 1e-4)) / 2e-4, atol=1e-5)


def test_arrays_may_come_with_their_mesh_and_times():
    x, lines = np.arange(6.0), np.c_[:5, 1:6]
    model = PPMD(without="manifold").fit(MU, family(MU), points=x, cells=lines, times=[0, 1, 2, 4])
    assert model.layout_.fields == {"prediction": "point"} and model.layout_.times.tolist() == [0, 1, 2, 4]
    assert error(model) < 1e-6
    with pytest.raises(ValueError, match="if the first axis is time, give `times`"):
        model.fit(MU, family(MU), points=x)
    with pytest.raises(ValueError, match="`cells` needs `points`"):
        model.fit(MU, family(MU), cells=lines)
