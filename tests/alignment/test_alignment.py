"""Aligned predictions against closed forms, on every kind of domain."""

import numpy as np
import pytest
from scipy.spatial import ConvexHull, Delaunay
from scipy.stats import qmc

from ppmd_nb import PPMD
from ppmd_nb.alignment import _validation
from ppmd_nb.io import Cells, Layout, Sweep

pytestmark = pytest.mark.filterwarnings("ignore::ppmd_nb.errors.ExtrapolationWarning")

RADII, BETWEEN = np.linspace(0.15, 0.45, 5), np.array([0.19, 0.33, 0.41])
LINE = np.linspace(0, 1, 200)


def lattice(size, dimension):
    return np.stack(np.meshgrid(*[np.linspace(0, 1, size)] * dimension, indexing="ij"), -1).reshape(-1, dimension)


def shaken(size, dimension):
    points = lattice(size, dimension)
    return points + np.random.default_rng(0).uniform(-0.25, 0.25, points.shape) / size * (points % 1 > 0)


def ball(points, width=0.025):
    return lambda radius: np.tanh((radius - np.linalg.norm(points - 0.5, axis=1)) / width)


def runs_of(field, parameters):
    return np.array([field(each) for each in parameters])


def errors(model, field, queries):
    misses = model.predict(queries) - runs_of(field, queries)
    return np.sqrt(np.nansum(misses.reshape(len(misses), -1) ** 2, axis=1))


def gains(field, parameters=RADII, queries=BETWEEN, **where):
    runs = runs_of(field, parameters)
    aligned, plain = PPMD().fit(parameters, runs, **where), PPMD(without="alignment").fit(parameters, runs, **where)
    assert plain.alignment_ is None
    np.testing.assert_allclose(aligned.predict(parameters[[0, 2]]), runs[[0, 2]], atol=1e-5)
    return errors(plain, field, queries) / errors(aligned, field, queries)


def domains():
    rng, square = np.random.default_rng(0), shaken(36, 2)
    triangles, grid = Delaunay(square).simplices, rng.permutation(lattice(36, 2))
    yield "shuffled grid", ball(grid), {"points": grid}
    yield "triangles", ball(square), {"points": square, "cells": triangles}
    yield "cell data", ball(square[triangles].mean(axis=1)), {"points": square, "cells": triangles}
    yield "bare points", ball(square), {"points": square}
    yield "tilted plane", ball(square), {"points": square @ [[0.6, 0, 0.8], [0, 1, 0]] + 100, "cells": triangles}

    far = np.sinh(6 * (shaken(56, 2) - 0.5)) / 7 + 0.5
    yield "graded", ball(far, 0.04), {"points": far, "cells": Delaunay(far).simplices}

    angles = np.linspace(0, 2 * np.pi, 300, endpoint=False)
    loop = np.column_stack([np.cos(angles) + 0.3 * (angles == 0), np.sin(angles), 0.2 * np.sin(2 * angles)])
    lines = rng.permutation(np.column_stack([np.arange(300), np.roll(np.arange(300), -1)]))
    yield "curve", lambda r: np.tanh((angles - 10 * r) / 0.05), {"points": loop, "cells": lines}
    yield "bare curve", lambda r: np.tanh((angles - 10 * r) / 0.05), {"points": loop[:, :2] * [3, 1]}

    height, turn = np.linspace(-1, 1, 2500), 2.399963 * np.arange(2500)
    sphere = np.column_stack([np.sqrt(1 - height**2) * np.cos(turn), np.sqrt(1 - height**2) * np.sin(turn), height])
    cap = {"points": sphere, "cells": ConvexHull(sphere).simplices}
    yield "surface", lambda r: np.tanh((sphere[:, 0] - 3 * (r - 0.3)) / 0.07), cap

    node = np.arange(37 * 37 * 2).reshape(37, 37, 2)
    corners = [node[i : 36 + i, j : 36 + j, k] for k in (0, 1) for i, j in ((0, 0), (1, 0), (1, 1), (0, 1))]
    slab = np.column_stack([np.repeat(shaken(37, 2), 2, axis=0), np.tile([0, 0.1], 37 * 37)])
    bricks = np.stack(corners, -1).reshape(-1, 8)
    yield "one cell thick", ball(slab[bricks].mean(axis=1)[:, :2]), {"points": slab, "cells": bricks}


@pytest.mark.parametrize(("field", "where"), [pytest.param(*case, id=name) for name, *case in domains()])
def test_a_front_is_moved_on_every_kind_of_domain(field, where):
    assert np.median(gains(field, **where)) > 3


@pytest.mark.parametrize("on_tetrahedra", [False, True])
def test_a_front_is_moved_in_three_dimensions(on_tetrahedra):
    points = shaken(16, 3) if on_tetrahedra else lattice(16, 3)
    cells = Delaunay(points).simplices if on_tetrahedra else None

    def field(radius):
        return np.tanh((radius - np.linalg.norm(points, axis=1)) / 0.07)

    assert np.median(gains(field, np.linspace(0.3, 0.9, 4), np.array([0.4, 0.8]), points=points, cells=cells)) > 3


def test_a_front_is_followed_beyond_the_range():
    assert gains(lambda r: np.tanh((LINE - r - r**2) / 0.01), queries=np.array([0.08, 0.55]), points=LINE).min() > 10


def test_two_scattered_parameters_move_two_fronts():
    def field(mu):
        return np.tanh((LINE - 0.1 - 0.3 * mu[0]) / 0.01) + (1 + mu[1]) * np.tanh((LINE - 0.9 + 0.3 * mu[1]) / 0.01)

    queries = 0.2 + 0.6 * np.random.default_rng(1).random((5, 2))
    assert np.median(gains(field, qmc.Halton(2, seed=0).random(14), queries, points=LINE)) > 10


def test_a_pulse_leaves_the_domain():
    found = gains(
        lambda c: np.exp(-(((LINE - c) / 0.03) ** 2)), np.linspace(0.5, 1.1, 7), np.array([0.96]), points=LINE
    )
    assert found[0] > 5


def test_a_period_that_drifts_by_whole_periods_is_followed_in_time():
    times = np.linspace(0, 25, 600)

    def field(rate):
        return np.outer(np.sin(2 * np.pi * rate * times) ** 3, [1, rate])

    assert gains(field, np.linspace(1, 1.3, 6), np.array([1.08, 1.21]), times=times).min() > 10


def test_walls_stay_put_and_nothing_crosses_a_thin_plate():
    points = lattice(41, 2)
    triangles = Delaunay(points).simplices
    middles = points[triangles].mean(axis=1)
    triangles = triangles[(middles[:, 0] < 0.6) | (middles[:, 0] > 0.625)]
    x, y = points.T

    def field(r):
        "A front runs into the plate. Behind it is another material, and the floor has no slip."
        return np.where(x < 0.61, np.tanh(8 * y) * (1 + np.tanh((1.3 * r - x) / 0.03)), -5 - r**2 * y)

    model = PPMD().fit(RADII, runs_of(field, RADII), points=points, cells=triangles)
    assert model.alignment_ is not None
    for query in (0.41, 0.5):
        predicted = model.predict(query)
        np.testing.assert_allclose(predicted[(y == 0) & (x < 0.61)], 0, atol=1e-9)
        assert predicted[x < 0.61].min() > -0.1
        np.testing.assert_allclose(predicted[x > 0.61], field(query)[x > 0.61], atol=0.05)


def test_a_mask_is_a_solid():
    points = lattice(36, 2)
    is_land = np.hypot(*(points - [0.75, 0.5]).T) < 0.1
    assert np.median(gains(lambda r: np.where(is_land, np.nan, 5 + ball(points)(r)), points=points)) > 3


def test_nothing_is_read_from_under_a_mask():
    """The fit holds zero there, so a reading would make the prediction depend on the field's level."""
    runs = np.where(np.abs(LINE - 0.36) < 0.03, np.nan, np.tanh((RADII[:, None] - LINE) / 0.025))
    near, far = (PPMD().fit(RADII, level + runs, points=LINE) for level in (5, 500))
    assert near.alignment_ is not None
    np.testing.assert_allclose(near.predict(BETWEEN) - 5, far.predict(BETWEEN) - 500, atol=1e-3)


def test_point_and_cell_fields_share_one_motion():
    lines = np.column_stack([np.arange(199), np.arange(1, 200)])

    def fields(radii):
        fronts = (np.tanh((radii[:, None, None] - x) / 0.01) for x in (LINE, LINE[lines].mean(axis=1)))
        return {"u": next(fronts), "p": 1e5 * next(fronts)}

    layout = Layout(("r",), {"u": "point", "p": "cell"}, points=LINE[:, None], cells=Cells.from_blocks({"line": lines}))
    model = PPMD().fit(Sweep(RADII[:, None], fields(RADII), layout))
    for name, truth in fields(BETWEEN).items():
        np.testing.assert_allclose(model.predict(BETWEEN)[name], truth, atol=0.02 * truth.max())
        assert model.report().field_errors[name].max() < 0.01


def test_each_level_of_a_category_has_its_own_motion():
    def field(mu):
        return np.tanh((LINE - (1 - mu[0] if mu[1] else mu[0])) / 0.01)

    table = np.column_stack([np.tile(RADII, 2), np.repeat([0, 1], 5)])
    layout = Layout(("r", "side"), {"u": "point"}, points=LINE[:, None], categories={"side": ("left", "right")})
    model = PPMD().fit(Sweep(table, runs_of(field, table)[:, None], layout))
    queries = np.array([[0.33, 0], [0.33, 1]])
    np.testing.assert_allclose(model.predict(queries)[:, 0], runs_of(field, queries), atol=0.02)


@pytest.mark.parametrize(
    ("field", "reason"),
    [
        (lambda r: np.exp(-r * LINE), "close enough"),
        (lambda r: np.sin(60 * r) * np.exp(-LINE) + r * LINE, "nothing moves"),
        (lambda r: np.random.default_rng(int(1e4 * r)).normal(size=200), "skipped"),
    ],
)
def test_alignment_is_skipped_where_it_cannot_help(field, reason):
    radii = np.linspace(0.1, 0.5, 9)
    runs = runs_of(field, radii)
    model = PPMD().fit(radii, runs, points=LINE)
    assert model.alignment_ is None and reason in model.report().choices["alignment"]
    np.testing.assert_array_equal(model.predict(BETWEEN), PPMD().fit(radii, runs).predict(BETWEEN))


def test_only_the_frames_that_need_it_are_aligned():
    def field(r):
        return np.array([np.exp(-LINE)] * 3 + [np.tanh((r - LINE) / 0.01)] * 3)

    model = PPMD().fit(RADII, runs_of(field, RADII), points=LINE, times=np.arange(6))
    assert not model.alignment_.shares[:, 0].any() and model.alignment_.shares[:, -1].sum(axis=1).min() > 0.99


def test_a_held_out_run_has_no_part_in_its_own_prediction(monkeypatch):
    residuals, original = [], _validation.FrameStudy._aligned_residual

    def recorded(study, run, ways, sites):
        residual = original(study, run, ways, sites)
        if run == 2 and study.design.hidden[0][run].sum() == 1:  # not while a suspect is hidden as well
            residuals.append(study._frame(run)[""] - residual[""])
        return residual

    monkeypatch.setattr(_validation.FrameStudy, "_aligned_residual", recorded)
    runs, predictions = np.tanh((RADII[:, None] - LINE) / 0.01), []
    for shift in (0, 4):
        runs[2] = np.roll(runs[2], shift)
        PPMD().fit(RADII, runs, points=LINE)
        predictions.append(residuals[-1])
    np.testing.assert_allclose(*predictions, atol=1e-12)


@pytest.mark.parametrize("seed", range(6))
def test_predictions_are_continuous_and_make_no_new_extreme(seed):
    rng = np.random.default_rng(seed)
    radii, width = np.sort(rng.uniform(0.2, 0.8, 7)), rng.uniform(0.002, 0.02)
    runs = np.tanh((radii[:, None] - LINE) / width) + 3
    model = PPMD().fit(radii, runs, points=LINE)
    assert model.alignment_ is not None
    near = model.predict((radii[:, None] + [-1e-8, 1e-8]).ravel())
    np.testing.assert_allclose(near, np.repeat(runs, 2, axis=0), atol=1e-4)
    assert np.abs(model.predict(np.linspace(radii[0], radii[-1], 20)) - 3).max() < 1.1
