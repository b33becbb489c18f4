from itertools import product
from pathlib import Path

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot as plt
from matplotlib.figure import Figure
from scipy.spatial import Delaunay
from sklearn.exceptions import NotFittedError

from ppmd_nb import PMD, PODGPR, PPMD, DataWarning, read_run
from ppmd_nb.flows.toys import moving_front
from ppmd_nb.io import Cells, Layout
from ppmd_nb.mesh._sections import section_of
from ppmd_nb.view import (
    plot_comparison,
    plot_embedding,
    plot_error_fields,
    plot_errors,
    plot_field,
    plot_latent,
    plot_spectrum,
)

matplotlib.use("agg")
SOLVER_FILES = Path(__file__).parents[3] / "shared" / "data" / "solver-files"
SQUARE = np.array(list(product(np.linspace(0, 2, 3), np.linspace(0, 1, 3))))
QUADS = np.array([[0, 3, 4, 1], [1, 4, 5, 2], [3, 6, 7, 4], [4, 7, 8, 5]])
TRIANGLES = Delaunay(SQUARE).simplices
CUBE = np.array([[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0], [0, 0, 1], [1, 0, 1], [1, 1, 1], [0, 1, 1]], float)


@pytest.fixture
def ax():
    yield Figure().subplots()
    plt.close("all")


def value_seen(ax, x, y):
    """Read the picture as a person would: the colour of the pixel at (x, y), looked up on the colour bar."""
    canvas = matplotlib.backends.backend_agg.FigureCanvasAgg(ax.figure)
    canvas.draw()
    column, row = ax.transData.transform((x, y)).astype(int)
    pixel, artist = np.asarray(canvas.buffer_rgba())[::-1][row, column], (ax.collections or ax.images)[0]
    levels = np.linspace(*artist.get_clim(), 256)
    misses = np.abs(artist.to_rgba(levels) * 255 - pixel).sum(axis=1)
    assert misses.min() < 8, "this colour is not on the colour bar"
    return levels[misses.argmin()]


def area(section):
    sides = section.points[section.simplices[:, 1:]] - section.points[section.simplices[:, :1]]
    return np.abs(np.linalg.det(sides)).sum() / 2


@pytest.mark.parametrize(
    "mesh",
    [
        (SQUARE, TRIANGLES),
        (SQUARE, QUADS),
        (np.insert(SQUARE, 2, 7.0, axis=1), QUADS),
        (np.insert(SQUARE, 0, 0.0, axis=1), QUADS.tolist()),
        (SQUARE, Cells.from_blocks({"line": [[0, 1]], "quad": QUADS[:3], "triangle": [[4, 7, 8], [4, 8, 5]]})),
        (Layout(points=SQUARE, cells=Cells.from_blocks({"quad": QUADS})),),
    ],
    ids=["triangles", "quads", "flat in z", "flat in x", "mixed", "layout"],
)
def test_point_data_is_drawn_where_it_lies(mesh, ax):
    assert plot_field(SQUARE @ [1, 3], *mesh, ax=ax) is ax
    assert value_seen(ax, 1.3, 0.7) == pytest.approx(1.3 + 2.1, abs=0.06)


def test_cell_data_skips_the_values_of_boundary_cells(ax):
    cells = Cells.from_blocks({"line": [[0, 1]], "quad": QUADS})
    plot_field([99, 1, 2, 3, 4], SQUARE, cells, ax=ax)
    assert ax.collections[0].get_clim() == (1, 4)
    assert value_seen(ax, 1.6, 0.1) == pytest.approx(3, abs=0.03)


def test_on_settles_equal_counts(ax):
    points, lines = [0, 1, 2], [[0, 1], [1, 2], [2, 0]]
    assert list(plot_field([5, 6, 7], points, lines, ax=ax).lines[0].get_ydata()[:2]) == [5, 6]
    assert list(plot_field([5, 6, 7], points, lines, ax=ax, on="cell").lines[1].get_ydata()[:2]) == [5, 5]


@pytest.mark.parametrize(("component", "expected"), [(None, 5), (0, 3), (1, -4), (-1, -4)])
def test_a_vector_gives_its_magnitude_or_a_component(component, expected, ax):
    plot_field(np.tile([3, -4], (9, 1)), SQUARE, QUADS, ax=ax, component=component)
    np.testing.assert_allclose(ax.collections[0].get_array(), expected)


def test_a_steep_front_on_a_coarse_mesh_keeps_to_the_colour_bar(ax):
    plot_field(SQUARE[:, 0] > 0.5, SQUARE, TRIANGLES, ax=ax)
    assert value_seen(ax, 0.5, 0.4) == pytest.approx(0.5, abs=0.02)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("kind", ["tetrahedra", "hexahedron"])
def test_any_slice_of_a_box_has_its_area_and_carries_a_linear_field(seed, kind):
    random, axis = np.random.default_rng(seed), seed % 3
    size, slope = random.uniform(1, 3, 3), random.normal(size=3)
    points = size * (CUBE if kind == "hexahedron" else np.vstack([CUBE, random.random((30, 3))]))
    cells = [range(8)] if kind == "hexahedron" else Delaunay(points).simplices
    for place in (0, size[axis], points[-1, axis], random.uniform(0, size[axis])):
        section = section_of(points, cells, ("xyz"[axis], place))
        assert area(section) == pytest.approx(size.prod() / size[axis])
        expected = section.points @ np.delete(slope, axis) + place * slope[axis]
        np.testing.assert_allclose(section.weights @ (points @ slope), expected, atol=1e-12)


def test_quadrilaterals_on_a_curved_surface_are_not_taken_for_tetrahedra():
    section = section_of(np.column_stack([SQUARE, 0.2 * SQUARE.prod(axis=1)]), QUADS)
    assert section.note == "seen along z" and area(section) == pytest.approx(2)


def test_clouds_curves_and_bare_arrays(ax):
    np.testing.assert_array_equal(plot_field(np.arange(9), SQUARE).collections[0].get_offsets(), SQUARE)
    np.testing.assert_array_equal(plot_field([9, 1, 4], [3, 1, 2]).lines[0].get_xydata(), [[1, 1], [2, 4], [3, 9]])
    np.testing.assert_array_equal(plot_field([[3, 4]] * 5).lines[0].get_ydata(), 5)
    block = np.arange(4 * 5 * 6).reshape(4, 5, 6)
    np.testing.assert_array_equal(plot_field(block[0]).images[0].get_array(), block[0])
    np.testing.assert_array_equal(plot_field(block, plane=("y", 3)).images[0].get_array(), block[:, 3])
    lattice = np.array(list(product(range(5), repeat=3)))
    np.testing.assert_array_equal(plot_field(lattice[:, 2], lattice, plane=("z", 3)).collections[0].get_array(), 3)
    network = plot_field([0, 2, 6], SQUARE[[0, 1, 4]], [[0, 1], [1, 2]], vmin=0, vmax=9).collections[0]
    assert list(network.get_array()) == [1, 4] and network.get_clim() == (0, 9)


def test_missing_values_leave_a_hole(ax):
    plot_field([np.nan, *SQUARE[1:, 0]], SQUARE, QUADS, ax=ax)
    assert value_seen(ax, 1.5, 0.7) == pytest.approx(1.5, abs=0.03)


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        ((np.ones(7), SQUARE, QUADS), {}, "9 points or 4 cells"),
        ((np.ones((5, 9)), SQUARE, QUADS), {}, "pick one run and one time"),
        ((np.ones(9), SQUARE, QUADS + 1), {}, "points 1 to 9"),
        ((np.ones(9), SQUARE, QUADS.T[:, :1]), {}, "2, 3, 4 or 8 columns"),
        ((np.ones(9), SQUARE.T), {}, r"not \(2, 9\)"),
        ((np.ones(2), [0, np.nan]), {}, "point 1 is not finite"),
        ((np.ones(9), None, QUADS), {}, "without their points"),
        ((np.ones(9) * 1j, SQUARE), {}, "complex"),
        (([],), {}, "no values"),
        ((np.ones((4, 4, 4, 4)),), {}, "more than three axes"),
        ((np.ones((9, 2)), SQUARE), {"component": 2}, "from 0 to 1"),
        ((np.ones(9), SQUARE), {"on": "face"}, "'point' or 'cell'"),
        ((np.ones(8), CUBE, [range(8)]), {"plane": ("z", 2)}, "spans 0 to 1"),
        ((np.ones(8), CUBE, [range(8)]), {"plane": "w"}, "plane must be"),
    ],
)
def test_bad_input_is_named_and_leaves_no_figure(arguments, options, message, ax):
    with pytest.raises(ValueError, match=message):
        plot_field(*arguments, **options)
    assert not plt.get_fignums()


def test_comparison_shares_limits_and_sees_a_wrong_direction(ax):
    truth = np.tile([1.0, 0], (9, 1))
    axes = plot_comparison(truth, -2 * truth, SQUARE, QUADS)
    assert [each.collections[0].get_clim() for each in axes] == [
        pytest.approx(pair) for pair in [(1, 2), (1, 2), (0.1, 10)]
    ]
    assert "3.0e+00" in axes[2].get_title()
    given = Figure().subplots(3)
    assert list(plot_comparison([1, 2], [1, 2], axes=given)) == list(given)
    with pytest.raises(ValueError, match="three Matplotlib axes"):
        plot_comparison([1, 2], [1, 2], axes=given[:2])
    with pytest.raises(ValueError, match="the truth has shape"):
        plot_comparison([1, 2], [1, 2, 3])


def test_the_better_model_looks_better_on_the_shared_scale(ax):
    truth = np.ones(9)
    predictions = {"poor": truth + 0.3, "good": truth + 3e-4, "exact": truth}
    axes = plot_error_fields(truth, predictions, SQUARE, QUADS)
    assert [each.collections[0].get_clim() for each in axes] == [(1e-5, 1)] * 3
    heights = [each.collections[0].norm(each.collections[0].get_array()).mean() for each in axes]
    assert heights == pytest.approx([1 + np.log10(0.3) / 5, 1 + np.log10(3e-4) / 5, 0])
    curves = plot_error_fields(truth, predictions, error_limits=(1e-6, 2))
    assert {(each.get_yscale(), each.get_ylim()) for each in curves} == {("log", (1e-6, 2))}


def test_a_mask_is_left_out_of_the_error_but_a_missing_prediction_is_not(ax):
    masked, missing = plot_error_fields([3, 4, np.nan], {"a": [3, 4.5, np.nan], "b": [3, np.nan, np.nan]})
    assert "1.0e-01" in masked.get_title() and "nan" in missing.get_title()


@pytest.mark.parametrize(
    ("predictions", "limits", "message"),
    [([[1, 2]], None, "dictionary"), ({"a": [1]}, None, "but 'a' has"), ({"a": [1, 2]}, (0, 1), "0 < low < high")],
)
def test_bad_comparisons_are_named_and_leave_no_figure(predictions, limits, message, ax):
    with pytest.raises(ValueError, match=message):
        plot_error_fields([1, 2], predictions, error_limits=limits)
    assert not plt.get_fignums()


@pytest.mark.skipif(not SOLVER_FILES.is_dir(), reason="the real solver files are not here")
@pytest.mark.parametrize("name", ["fluidity/droplet", "dealii/heat", "elmer/plate", "exodus/noh"])
def test_real_solver_output_is_drawn(name, ax):
    run = read_run(SOLVER_FILES / name)
    for field, values in list(run.fields.items())[:3]:
        ax.clear()
        shown = plot_field(values[-1], run, ax=ax, component=0, on=run.locations[field]).collections[0].get_array()
        first = values[-1].reshape(len(values[-1]), -1)[:, 0].astype(float)
        slack = 1e-9 * np.abs(first).max()
        assert first.min() - slack <= shown.min() <= shown.max() <= first.max() + slack


POSITIONS = np.linspace(0.3, 0.7, 12)
MODELS = {
    "default": lambda: PPMD().fit(pd.Series(POSITIONS, name=r"$\bad{$"), moving_front(POSITIONS, 0.1)),
    "paper": lambda: PPMD.paper(2).fit(POSITIONS, moving_front(POSITIONS, 0.1)),
    "baseline": lambda: PODGPR(2).fit(POSITIONS, moving_front(POSITIONS, 0.1)),
    "equal runs": lambda: PPMD().fit(POSITIONS, np.ones((12, 4))),
    "forecast": lambda: PMD(2).fit(np.sin(np.arange(40)[:, None] / 3 + np.arange(5))),
    "published forecast": lambda: PMD.paper(2).fit(np.exp(np.sin(np.arange(40)[:, None] / 3 + np.arange(9)))),
}


@pytest.mark.parametrize("kind", MODELS)
def test_each_model_is_drawn_or_told_what_it_lacks(kind):
    model, axes = MODELS[kind](), Figure().subplots(4)
    for plot, ax in zip([plot_spectrum, plot_latent, plot_embedding, plot_errors], axes, strict=True):
        if plot is plot_errors and "forecast" in kind:
            with pytest.raises(ValueError, match="PPMD or PODGPR"):
                plot(model, ax=ax)
        elif plot is plot_embedding and not np.size(getattr(model, "embedding_", [])):
            with pytest.raises(ValueError, match="has no embedding"):
                plot(model, ax=ax)
        else:
            assert plot(model, ax=ax) is ax and (ax.has_data() or kind == "equal runs")
    axes[0].figure.draw_without_rendering()


def test_latent_curves_pass_through_the_runs_and_mark_the_recursion(ax):
    model = PPMD.paper(2, horizon=3).fit(POSITIONS, moving_front(POSITIONS, 0.1))
    curve, runs, predicted = plot_latent(model, ax=ax).lines[:3]
    step = POSITIONS[1] - POSITIONS[0]
    np.testing.assert_allclose(
        predicted.get_xdata(), [*(0.3 - step * np.arange(3, 0, -1)), *(0.7 + step * np.arange(1, 4))]
    )
    np.testing.assert_allclose(np.abs(runs.get_ydata()), np.abs(model.latent_[:, 0]), atol=1e-10)
    np.testing.assert_allclose(np.interp(POSITIONS, *curve.get_data()), runs.get_ydata(), atol=0.02)


def test_parameters_are_chosen_by_name_and_fixed_ones_passed_over(ax):
    table = pd.DataFrame({"fixed": 1.0, "a": np.tile([1, 2, 3, 4], 4), "b": np.repeat([1, 10, 100, 1000], 4)})
    model = PPMD().fit(table, np.column_stack([table.a + np.log(table.b), table.a**2]))
    assert (plot_errors(model, ax=ax).get_xlabel(), ax.get_ylabel(), ax.get_yscale()) == ("a", "b", "log")
    np.testing.assert_array_equal(plot_errors(model, parameter="b").lines[0].get_xdata(), table.b)
    np.testing.assert_allclose(plot_latent(model, parameter="b").lines[0].get_xdata()[[0, -1]], [1, 1000])
    with pytest.raises(ValueError, match="those that vary: a, b"):
        plot_latent(model, parameter="fixed")


@pytest.mark.parametrize("plot", [plot_spectrum, plot_latent, plot_embedding, plot_errors])
def test_a_fitted_model_is_needed(plot):
    with pytest.raises(NotFittedError):
        plot(PPMD())
    with pytest.raises(ValueError, match="not a ndarray"):
        plot(np.ones(3))


def test_a_run_that_was_left_out_is_marked_where_it_can_be_seen(ax):
    positions = np.linspace(0.3, 0.7, 12)
    runs = moving_front(positions, width=0.2)
    runs[5] = 1e12 * np.random.default_rng(0).normal(size=runs[5].shape)
    with pytest.warns(DataWarning, match="run 5"):
        plot_errors(PPMD().fit(positions, runs), ax=ax)
    ((x, y),) = next(line for line in ax.lines if line.get_label() == "left out").get_xydata()
    assert x == positions[5] and ax.get_ylim()[0] < y < ax.get_ylim()[1]


@pytest.mark.parametrize("plot", [plot_errors, plot_latent])
def test_a_category_is_labelled_by_its_levels(plot):
    rates = np.tile([1, 1.5, 2], 2)
    runs = np.outer(rates + np.repeat([0, 5], 3), [1, 2])
    model = PODGPR(1).fit({"model": ["keps"] * 3 + ["sst"] * 3, "rate": rates}, runs)
    assert [label.get_text() for label in plot(model).get_xticklabels()] == ["keps", "sst"]
