"""Quantities against closed forms, and their stated errors against fresh runs."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize
from scipy.stats import qmc, uniform

from ppmd_nb import PODGPR, PPMD, DataWarning, Sweep, calibrate, load, propagate, sensitivity
from ppmd_nb.flows.toys import graded_wall
from ppmd_nb.io import Cells, Layout
from ppmd_nb.mesh._cells import structured_cells

SPEEDS = np.linspace(1, 2, 6)
AXIS = np.linspace(0, 1, 4) ** 2
CUBE = np.stack(np.meshgrid(AXIS, AXIS, AXIS, indexing="ij"), axis=-1).reshape(-1, 3)


def faces(side):
    """The nine faces of the cube at x = side, in no particular orientation."""
    return Cells.from_blocks({"quad": structured_cells((4, 4)).connectivity.reshape(-1, 4) + 48 * side})


@pytest.fixture(scope="module")
def duct():
    """A box of length `speed`, with U = speed (x, 2y, 0) and p = 10 - speed² x at the nodes, at two times."""
    nodes = CUBE * np.column_stack([SPEEDS, np.ones((6, 2))])[:, None]
    growth = np.array([1, 3])[:, None]
    fields = {
        "U": growth[..., None] * (SPEEDS[:, None, None] * nodes * [1, 2, 0])[:, None],
        "p rgh": growth * (10 - SPEEDS[:, None] ** 2 * nodes[..., 0])[:, None],
    }
    layout = Layout(("speed",), dict.fromkeys(fields, "point"), [0, 1], nodes[0], structured_cells((4, 4, 4)))
    layout = replace(layout, patches={"in": faces(0), "outlet": faces(1)})
    results = {"dp": np.where(np.arange(6) == 2, np.nan, SPEEDS**2)}
    return PPMD().fit(Sweep(SPEEDS[:, None], fields, layout, geometry=nodes[:, None], results=results))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("volume()", lambda s: s),
        ("area(outlet) + area(boundary)", lambda s: 3 + 4 * s),
        ("flux(U, outlet)", lambda s: s**2 * np.array([1, 3])),
        ("flux(U, boundary) / volume()", lambda s: 3 * s * np.array([1, 3])),
        ('force("p rgh", boundary).x', lambda s: -(s**3) * np.array([1, 3])),
        ('mean("p rgh", "in") - mean("p rgh", outlet)', lambda s: s**3 * np.array([1, 3])),
        ("integral(U.y)", lambda s: s**2 * np.array([1, 3])),
        ("max(mag(U), outlet)", lambda s: s * np.hypot(s, 2) * np.array([1, 3])),
        ("-min(U[0], outlet) / speed**2", lambda s: -np.array([1, 3])),
        ("dp / speed", lambda s: s),
    ],
)
def test_it_is_the_closed_form_on_each_designs_own_shape(duct, text, expected):
    assert_allclose(duct.quantity(text).predict(1.37), expected(1.37), rtol=1e-3)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("max(T)", "no field 'T'; the model has: U, p rgh"),
        ("mean(U.x, wall)", "no region 'wall'; the model has: in, outlet, boundary"),
        ("median(U.x)", "no function 'median'; the functions are: min"),
        ("length", "no parameter or result 'length'; the model has: speed, dp"),
        ("max(U)", r"needs mag\(U\) or a component of U; its components are x, y, z"),
        ("max(U.w)", "no component 'w'"),
        ("flux(U.x, outlet)", "whole vector"),
        ('flux("p rgh", boundary)', "a component for each axis"),
        ("max(U.x + 1)", "a name is needed"),
        ("speed ^ 2", "no other form"),
        ("[speed for speed in ()]", "no other form"),
        ("max(U.x", "cannot read"),
        ("1 / (speed - 1)", "not a finite number in the run at speed = 1"),
        ("9**9**9**9", "not a finite number"),
        ("1+" * 600 + "1", "longer than the limit"),
        ("-" * 200 + "1", "nested more than"),
        (3, "a quantity is text"),
    ],
    ids=lambda each: str(each)[:20],
)
def test_a_mistake_is_named(duct, text, message):
    with pytest.raises(ValueError, match=message):
        duct.quantity(text)


def test_any_text_gives_a_quantity_or_our_own_error():
    model, rng = PPMD().fit({"a": [1, 2, 3]}, {"u": [1, 4, 9]}), np.random.default_rng(0)
    words = ["a", "u", "mag", "(", ")", ",", ".", "x", "**", "-", "/", "0", "1e999", "'", "[", "]", "lambda", ":", "\0"]
    refused = 0
    for _ in range(300):
        try:
            assert np.isfinite(model.quantity("".join(rng.choice(words, rng.integers(1, 7)))).values).all()
        except ValueError:
            refused += 1
    assert 200 < refused < 300


def test_patches_and_results_survive_a_file_and_a_pickle(duct, tmp_path):
    duct.save(tmp_path / "m.ppmd")
    quantity = duct.quantity("flux(U, outlet) + dp")
    for copy in load(tmp_path / "m.ppmd").quantity(quantity.text), pickle.loads(pickle.dumps(quantity)):
        assert_allclose(copy.predict(1.5, return_std=True), quantity.predict(1.5, return_std=True), atol=1e-6)


def test_a_field_that_lies_on_the_patches_is_taken_there(tmp_path):
    layout = Layout(("speed",), {"shear": "cell"}, [0], CUBE, structured_cells((4, 4, 4)), True)
    layout = replace(layout, patches={"inlet": faces(0), "wall": faces(1)})
    values = np.sin(3 * SPEEDS)[:, None, None] * np.repeat([0, 1], 9) + np.repeat([0, 2], 9)
    with pytest.warns(DataWarning, match="shear is zero in every cell"):
        model = PPMD().fit(Sweep(SPEEDS[:, None], np.zeros((6, 1, 27)), layout, patch_values={"shear": values}))
    model.save(tmp_path / "m.ppmd")
    model = load(tmp_path / "m.ppmd")
    assert model.report().error > 1e-6
    assert_allclose(model.predict(1.5, patch="wall")["shear"], np.full((1, 9), 2 + np.sin(4.5)), rtol=1e-2)
    assert_allclose(model.quantity("mean(shear)").predict(1.5), 1 + np.sin(4.5) / 2, rtol=1e-2)
    with pytest.raises(ValueError, match="it has them on: inlet, wall"):
        model.predict(1.5, patch="lid")


def test_masked_places_count_for_nothing():
    x = np.linspace(0, 1, 11)
    with pytest.warns(DataWarning, match="fill value"):
        model = PPMD().fit(SPEEDS, {"T": np.where(x > 0.85, 1e20, SPEEDS[:, None] + 0 * x)}, points=x)
    for text in "max(T)", "mean(T)", "min(T)":
        assert_allclose(model.quantity(text).predict(1.5), 1.5, rtol=1e-6)


@pytest.mark.parametrize("estimator", [PPMD(), PODGPR(), PPMD.paper(2)], ids=["default", "baseline", "paper"])
def test_a_function_of_a_run_stands_for_an_expression(estimator):
    rates = np.linspace(1, 2, 9)
    model = estimator.fit(rates, np.exp(-np.outer(rates, np.arange(4))))
    assert_allclose(model.quantity(lambda run: run[1] / run[2]).predict(1.3), np.exp(1.3), rtol=2e-2)


def test_scipy_minimises_a_quantity_of_single_precision_runs():
    x, mu = np.linspace(0, 1, 50), np.linspace(0, 10, 10)
    runs = (1000 + (mu[:, None] - 4) ** 2 * (1 + x)).astype(np.float32)
    quantity = PPMD().fit(mu, runs).quantity("mean(field)")
    assert_allclose(minimize(lambda q: quantity.predict(q[0]), [8], bounds=[(0, 10)]).x, 4, atol=1e-2)


def test_the_analyses_take_a_quantity():
    grid = qmc.Halton(2, seed=0).random(14) * 1.2 - 0.1
    peak = PPMD().fit(grid, np.outer(grid @ [1, 2], [0.5, 1])).quantity("max(field) + 0 * p0")
    odds = {"p0": uniform(0.2, 0.6), "p1": uniform(0.2, 0.6)}
    assert_allclose(propagate(peak, odds, n_samples=1024).probability(above=1.5), 0.5, atol=0.01)
    assert_allclose(sensitivity(peak, odds, n_samples=1024).first, [0.2, 0.8], atol=0.01)
    assert_allclose(calibrate(peak, 1.3, 0.01, prior={"p1": 0.5}, n_samples=200).parameters, [0.3, 0.5], atol=0.01)


@pytest.mark.parametrize("seed", range(3))
def test_the_stated_error_of_a_result_holds_on_fresh_runs(seed):
    """The result has nothing to do with the field, so the number itself is fitted, from few runs."""
    rng = np.random.default_rng(seed)
    known, asked = rng.uniform(-1, 1, (30, 5)), rng.uniform(-0.9, 0.9, (100, 5))
    results, layout = {"loss": graded_wall(known).mean(axis=1)}, Layout(tuple("abcde"), steady=True)
    loss = PPMD().fit(Sweep(known, np.ones((30, 1, 1)), layout, results=results)).quantity("loss")
    values, std = loss.predict(asked, return_std=True)
    misses = np.abs(values - graded_wall(asked).mean(axis=1))
    assert np.mean(misses < 3 * std) >= 0.85 and np.median(std / misses) < 10


def test_what_truncation_lost_is_in_the_standard_deviation():
    x, mu = np.linspace(0, 1, 80), np.linspace(0.3, 0.7, 15)
    peak = PPMD(max_rank=2).fit(mu, np.exp(-(((x - mu[:, None]) / 0.15) ** 2))).quantity("max(field)")
    values, std = peak.predict(mu[1:] - 0.01, return_std=True)
    assert np.abs(values - 1).max() > 0.05 and np.mean(np.abs(values - 1) < 3 * std) > 0.9


@pytest.mark.parametrize("lost_at_the_peak", [0.2, 0.0])
def test_a_peak_is_in_doubt_by_what_morphing_lost(lost_at_the_peak):
    x, loads = np.linspace(0, 1, 21), np.linspace(1, 2, 6)
    layout, lost = Layout(("load",), {"T": "point"}, points=x[:, None], steady=True), np.full(21, 0.1)
    lost[-1] = lost_at_the_peak
    sweep = Sweep(loads[:, None], np.outer(loads, 10 * x)[:, None], layout, transfer_errors={"T": lost})
    std = PPMD(without="alignment").fit(sweep).quantity("max(T)").predict(loads, return_std=True)[1]
    assert_allclose(std, max(lost_at_the_peak, np.sqrt(np.mean(lost**2))), rtol=0.05)


@pytest.mark.parametrize(
    ("expression", "expected"), [("mean(T)", 0.1), ("integral(T)", 0.3), (lambda run: run[0, 4], 0.1)]
)
def test_an_integral_or_a_function_is_in_doubt_by_what_morphing_lost(expression, expected):
    x = np.linspace(0, 3, 21)
    layout = Layout(("speed",), {"T": "point"}, points=x[:, None], steady=True)
    sweep = Sweep(SPEEDS[:, None], np.outer(SPEEDS, x + 9)[:, None], layout, transfer_errors={"T": np.full(21, 0.1)})
    std = PPMD(without="alignment").fit(sweep).quantity(expression).predict(SPEEDS, return_std=True)[1]
    assert_allclose(std, expected, rtol=0.05)


def test_masked_places_do_not_dilute_what_morphing_lost():
    x = np.linspace(0, 3, 21)
    layout, runs = Layout(("speed",), {"T": "point"}, points=x[:, None], steady=True), np.outer(SPEEDS, x + 9)
    runs[:, 5:] = np.nan
    sweep = Sweep(SPEEDS[:, None], runs[:, None], layout, transfer_errors={"T": 0.1 * ~np.isnan(runs[0])})
    std = PPMD(without="alignment").fit(sweep).quantity("mean(T)").predict(SPEEDS, return_std=True)[1]
    assert_allclose(std, 0.1, rtol=0.05)


@pytest.mark.parametrize("expression", ["mean(p, wall)", "max(p, wall)"])
def test_a_morphed_patch_is_in_doubt_by_the_step_between_its_faces(expression):
    points = np.indices((9, 2)).reshape(2, -1).T * 1.0
    top, bottom = (Cells.from_blocks({"line": 2 * np.arange(8)[:, None] + [side, 2 + side]}) for side in (1, 0))
    layout = Layout(("speed",), {"p": "cell"}, [0], points, structured_cells((9, 2)), True)
    values = 20 * SPEEDS[:, None, None] + np.arange(8)  # a step of 1 along the wall, and a jump to the other patch
    sweep = Sweep(
        SPEEDS[:, None],
        values,
        replace(layout, patches={"wall": bottom, "lid": top}),
        transfer_errors={"p": np.zeros(8)},
        patch_values={"p": np.concatenate([values, values + 50], axis=2)},
    )
    std = PPMD(without="alignment").fit(sweep).quantity(expression).predict(SPEEDS, return_std=True)[1]
    assert_allclose(std, 12**-0.5, rtol=0.05)

    sweep.patch_values["p"][..., 0] = 1e20  # a fill value is no step
    std = PPMD(without="alignment").fit(sweep).quantity(expression).predict(SPEEDS, return_std=True)[1]
    assert_allclose(std, 12**-0.5, rtol=0.2)
