"""Everything that a plain model does, an aligned one does too."""

import pickle
import warnings
from dataclasses import replace

import dask.array
import numpy as np
import pytest

from ppmd_nb import PPMD, DataWarning, load
from ppmd_nb.alignment import _suspects
from ppmd_nb.models.parametric._predictor import predictor_of

X, TIMES, SPEEDS = np.linspace(0, 1, 160), np.array([0.6, 0.8, 1.0]), np.linspace(0.3, 0.8, 7)
QUERIES = np.array([0.41, 0.68])


def in_space(speeds):
    fronts = np.tanh((np.multiply.outer(speeds, TIMES)[..., None] - X) / 0.015)
    return np.stack([fronts, speeds[:, None, None] * fronts], axis=-1)


def in_time(speeds):
    return np.moveaxis(in_space(speeds), 1, 2)


SCENES = {"space": (in_space, {"points": X, "times": TIMES}), "time": (in_time, {"points": TIMES, "times": X})}


@pytest.fixture(scope="module", params=SCENES)
def fitted(request):
    field, where = SCENES[request.param]
    model = PPMD().fit(SPEEDS, field(SPEEDS), **where)
    assert f"in {request.param}" in model.report().choices["alignment"]
    return model, field, where


@pytest.mark.parametrize("at", [1, -1, slice(1, None), slice(None, None, -2), [2, 0, 2], slice(0, 0)])
def test_at_picks_from_the_whole_prediction(fitted, at):
    model = fitted[0]
    for part, whole in zip(*(model.predict(QUERIES, at=each, return_std=True) for each in (at, None)), strict=True):
        np.testing.assert_allclose(part, whole[:, at], atol=1e-12)


def test_a_bad_index_is_named(fitted):
    with pytest.raises(ValueError, match="at=999"):
        fitted[0].predict(0.5, at=999)


def test_the_report_and_the_standard_deviation_describe_the_aligned_error(fitted):
    model, field, where = fitted
    predicted, std = model.predict(QUERIES, return_std=True)
    misses, plain = predicted - field(QUERIES), PPMD(without="alignment").fit(SPEEDS, field(SPEEDS), **where)
    assert np.linalg.norm(misses) < 3 * np.linalg.norm(std)
    assert np.mean(np.abs(misses) <= 3 * std) > 0.98
    assert np.linalg.norm(std) < np.linalg.norm(plain.predict(QUERIES) - field(QUERIES)) / 3
    assert model.report().error < plain.report().error / 3


def test_the_gradient_is_that_of_the_moving_front(fitted):
    model, field, _ = fitted
    exact = (field(QUERIES + 1e-6) - field(QUERIES - 1e-6)) / 2e-6
    assert np.linalg.norm(model.gradient(QUERIES)[:, 0] - exact) < 0.1 * np.linalg.norm(exact)
    np.testing.assert_allclose(model.gradient(QUERIES, at=2), model.gradient(QUERIES)[:, :, 2], atol=1e-8)


def test_saved_and_pickled_models_predict_the_same(fitted, tmp_path):
    model = fitted[0]
    model.save(tmp_path / "model.ppmd")
    for copy in (load(tmp_path / "model.ppmd"), pickle.loads(pickle.dumps(model))):
        np.testing.assert_array_equal(copy.predict(QUERIES, return_std=True), model.predict(QUERIES, return_std=True))


def test_a_model_of_a_few_places_agrees_with_the_whole(fitted):
    model = fitted[0]
    places = np.array([0, 2]) if model.alignment_.scene.in_time else np.array([0, 50, 66, 159])
    whole = predictor_of(model)
    part = replace(whole, model=whole.model.restrict({"": places})).predict(QUERIES, at=[1, 2], return_std=True)
    np.testing.assert_allclose(part, np.array(model.predict(QUERIES, at=[1, 2], return_std=True))[:, :, :, places])


@pytest.mark.parametrize("storage", ["dask", "disk"])
def test_lazy_sweeps_give_the_same_model(fitted, storage, tmp_path, monkeypatch):
    model, field, where = fitted
    np.save(tmp_path / "runs.npy", field(SPEEDS))
    runs = np.load(tmp_path / "runs.npy", mmap_mode="r")
    monkeypatch.setenv("PPMD_MEMORY", "16kB")
    lazy = PPMD().fit(SPEEDS, dask.array.from_array(field(SPEEDS), chunks=100) if storage == "dask" else runs, **where)
    lazy.save(tmp_path / "lazy.ppmd")
    np.testing.assert_allclose(load(tmp_path / "lazy.ppmd").predict(QUERIES), model.predict(QUERIES), atol=1e-6)


def test_max_rank_keeps_that_many_runs_and_moves_them():
    speeds = np.linspace(0.3, 0.8, 21)
    models = [PPMD(5, without=off).fit(speeds, in_space(speeds)[:, -1], points=X) for off in ((), "alignment")]
    aligned, plain = (np.linalg.norm(model.predict(QUERIES) - in_space(QUERIES)[:, -1]) for model in models)
    assert models[0].report().n_fields == 5 and aligned < plain / 10


def test_suggest_goes_where_the_aligned_model_errs():
    speeds = np.linspace(0.2, 0.8, 13)
    wobble = 0.03 * np.sin(90 * speeds) * (speeds > 0.6)
    height = 2.5 - 2 * speeds  # the plain error is largest at low speeds
    model = PPMD().fit(speeds, height[:, None] * np.tanh(((speeds + wobble)[:, None] - X) / 0.015), points=X)
    assert model.alignment_ is not None and model.suggest(2).min() > 0.55


def test_a_new_fit_forgets_the_motion():
    model = PPMD().fit(SPEEDS, in_space(SPEEDS)[:, 0], points=X)
    assert model.alignment_ is not None and model.fit(SPEEDS, in_space(SPEEDS)).alignment_ is None


@pytest.mark.parametrize("scene", SCENES)
@pytest.mark.parametrize(("n_runs", "spoiled"), [(7, []), (7, [0]), (7, [3]), (7, [6]), (21, [0]), (21, [20])], ids=str)
def test_a_spoiled_run_is_left_out_and_not_its_neighbour(scene, n_runs, spoiled):
    (field, where), speeds = SCENES[scene], np.linspace(0.3, 0.8, n_runs)
    runs = field(speeds)
    runs[spoiled] *= 0.8
    with warnings.catch_warnings(action="ignore", category=DataWarning):
        report = PPMD(leave_out="suspects").fit(speeds, runs, **where).report()
    assert report.aligned and list(report.left_out) == report.suspects.tolist() == spoiled


@pytest.mark.parametrize(("ratios", "expected"), [((1.3, 0.9), [0]), ((0.9, 1.3), [1])])
def test_of_a_suspect_and_its_neighbour_the_greater_deletion_ratio_decides(ratios, expected, monkeypatch):
    monkeypatch.setattr(_suspects, "deletion_ratio", lambda _, run: ratios[run])
    monkeypatch.setattr(_suspects, "_neighbours", lambda _, run: np.setdiff1d(range(4), run))
    errors = np.array([0.3, 0.1, 0.03, 0.01])
    assert _suspects.corrected_suspects(None, np.array([1]), errors).tolist() == expected
