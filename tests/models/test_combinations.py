"""Features that work alone also work together."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from ppmd_nb import PMD, PPMD, DataWarning, ExtrapolationWarning, calibrate, propagate
from ppmd_nb.io import Cells, Layout, Sweep

X, A = np.linspace(0, 1, 160), np.linspace(0.3, 0.7, 7)
OFF = ("axes", "rational", "blending", "manifold", "extrapolation", "smoothing")


def front(a):
    return (1 + np.tanh((np.asarray(a)[..., None] - X) / 0.015)) / 2


@pytest.fixture(scope="module")
def levels():
    """One level's runs end at a = 2, and the other's at 3."""
    table = pd.DataFrame({"a": np.r_[np.linspace(1, 2, 5), np.linspace(1, 3, 5)], "kind": ["les"] * 5 + ["sst"] * 5})
    return table, PPMD(without=OFF).fit(table, np.outer(table.a**2, [1, 2]))


def test_a_gradient_at_the_end_of_a_levels_range_is_one_sided(levels):
    table, model = levels
    queries = [[3, "sst"], [2, "les"], [1.5, "sst"]]
    slopes = model.gradient(queries)
    for (a, kind), slope in zip(queries, slopes, strict=True):
        own = table.a[table.kind == kind]
        assert_allclose(slope[:1], PPMD(without=OFF).fit(own, np.outer(own**2, [1, 2])).gradient(a), rtol=1e-5)
    assert not slopes[:, 1].any()


def test_weight_beyond_a_levels_runs_is_outside(levels):
    with pytest.warns(ExtrapolationWarning, match=r"25.0% .*\(a from 1 to 2\)"):
        assert propagate(levels[1], n_samples=8).outside == pytest.approx(0.25, abs=1e-3)


def test_samples_may_name_levels(levels):
    table, model = levels
    assert_allclose(propagate(model, table).mean[0], np.mean(table.a**2), rtol=1e-3)


def test_a_calibration_serves_a_model_with_other_columns_and_levels():
    table = np.array([[a, kind] for a in (1, 2, 3.0) for kind in (0, 1)])
    first = Sweep(table, table[:, None], Layout(("a", "kind"), categories={"kind": ("les", "sst")}))
    swapped = np.column_stack([1 - table[:, 1], table[:, 0]])
    second = Sweep(swapped, table[:, None], Layout(("kind", "a"), categories={"kind": ("sst", "les")}))
    found = calibrate(PPMD(without=OFF).fit(first), np.array([2.4, 1]), noise=0.01)
    assert_allclose(propagate(PPMD(without=OFF).fit(second), found).mean, [[2.4, 1]], atol=0.01)


def test_a_probe_on_a_moving_mesh_has_a_gradient_beside_a_category():
    table, unit = np.array([[length, kind] for length in np.linspace(1, 2, 4) for kind in (0, 1)]), X[::53]
    nodes = table[:, 0, None, None, None] * unit[:, None] * [1, 0, 0]
    layout = Layout(("length", "kind"), points=nodes[0, 0], steady=True, categories={"kind": ("a", "b")})
    runs = (1 + table[:, 1, None, None]) * unit  # (1 + kind) x / length
    probe = PPMD(without=OFF).fit(Sweep(table, runs, layout, geometry=nodes)).probe([0.6])
    assert_allclose(probe.gradient([1.8, "b"]).ravel(), [-1.2 / 1.8**2, 0], rtol=1e-3)
    assert probe.predict(table[:0]).shape == (0, 1, 1) and probe.gradient(table[:0]).shape == (0, 2, 1, 1)


def test_a_probe_does_not_take_cells_for_points():
    points = np.array([[0, 0], [1, 0], [1, 1], [0, 1], [0.5, 0.5]])
    cells = Cells.from_blocks({"triangle": [[0, 1, 4], [1, 2, 4], [2, 3, 4], [3, 0, 4]]})
    sweep = Sweep(A[:, None], A[:, None, None] * np.arange(4), Layout(("a",), points=points, cells=cells))
    with pytest.raises(ValueError, match=r"shape \(1, 4\), whose axis 1 should run over the 5 points"):
        PPMD(without=OFF).fit(sweep).probe([[0.5, 0]])


def test_a_new_fit_leaves_earlier_answers_alone():
    model = PPMD(without=OFF).fit(A, front(A), points=X)
    assert model.report().aligned and "before alignment" in str(model.report())
    probe, spread = model.probe([0.5]), propagate(model, n_samples=4)
    before = probe.predict(0.51), spread.quantile(0.5)
    assert "before alignment" not in str(model.fit(A, np.outer(A, X), points=X).report())
    assert_array_equal(probe.predict(0.51), before[0])
    assert_array_equal(spread.quantile(0.5), before[1])


def test_single_precision_spares_an_aligned_gradient():
    model = PPMD(without=OFF).fit(A, np.float32(1e5 + 10 * front(A)), points=X)
    exact = 10 * (front(0.52 + 1e-6) - front(0.52 - 1e-6)) / 2e-6
    assert np.linalg.norm(model.gradient(0.52)[0] - exact) < 0.025 * np.linalg.norm(exact)


def test_a_field_that_is_not_moved_keeps_its_share_of_the_error():
    runs = {"u": front(A)[:, None], "force": np.sin(14 * A[:, None, None] * np.arange(1, 4))}
    report = PPMD(without=OFF).fit(Sweep(A[:, None], runs, Layout(("a",), points=X[:, None]))).report()
    sizes = {name: np.linalg.norm(each[:, 0], axis=1) / np.linalg.norm(each.std(axis=0)) for name, each in runs.items()}
    together = np.hypot(*(report.field_errors[name] * sizes[name] for name in runs)) / np.hypot(*sizes.values())
    assert report.aligned
    assert_allclose(report.run_errors, together, rtol=1e-3)


def test_one_run_is_scored_as_a_run():
    model = PPMD(without=OFF).fit(A, np.outer(A, [3, 4]))
    assert model.score(0.5, [1.5, 3.6]) == pytest.approx(-1.6 / 3.9, abs=1e-6)


def test_labels_of_runs_and_numbers_of_columns_are_no_names():
    column = pd.Series(A, index=list("abcdefg"), name="Re")
    assert_allclose(PPMD(without=OFF).fit(column, 2 * A).predict(column), 2 * A)
    assert not hasattr(PPMD(without=OFF).fit(pd.DataFrame(A), A), "feature_names_in_")


def test_a_few_samples_keep_the_bounds():
    with pytest.warns(DataWarning, match="at most 0.45"):
        model = PPMD(without=OFF, bounds=(None, 0.45)).fit(A, np.outer(A, np.linspace(0.6, 1.5, 40)))
    for seed in range(4):
        spread = propagate(model, n_samples=4, seed=seed)
        assert_allclose(spread.mean, model.predict(spread.samples).mean(axis=0), atol=1e-3)


@pytest.mark.parametrize("spoiled", [4, 8])
def test_a_spoiled_run_among_moving_fronts_is_named_allowed_for_and_can_be_left_out(spoiled):
    a = np.linspace(0.15, 0.85, 13)
    runs, asked = front(a), a[spoiled] + np.array([-0.07, -0.02, 0.005, 0.03])
    assert not len(PPMD().fit(a, runs, points=X).report().suspects)

    runs[spoiled] *= 0.8
    assert not len(PPMD().fit(a, runs).report().suspects)  # the plain model's errors hide it
    model = PPMD().fit(a, runs, points=X)
    assert model.report().aligned and list(model.report().suspects) == [spoiled]
    guess, std = model.predict(asked, return_std=True)
    misses = np.abs(guess - front(asked))
    assert np.sum(misses[misses <= 3 * std] ** 2) > 0.9 * np.sum(misses**2)

    with pytest.warns(DataWarning, match=f"left out run {spoiled}: contradicted"):
        model = PPMD(leave_out="suspects").fit(a, runs, points=X)
    assert list(model.report().left_out) == [spoiled]
    assert_allclose(model.predict(asked), front(asked), atol=0.01)


@pytest.mark.parametrize("fill", [1e20, -9999])
def test_a_forecast_repeats_a_fill_value_and_is_not_scored_on_it(fill):
    wave = np.sin(np.arange(8) - 0.5 * np.arange(44)[:, None])
    wave[:, :2] = fill, np.nan
    with pytest.warns(DataWarning, match="fill value"):
        model = PMD().fit(wave[:40])
    assert_allclose(model.predict(4), wave[40:], atol=1e-9)
    assert model.score(np.where(wave[40:] == fill, fill, 2 * wave[40:])) == pytest.approx(-0.5)
