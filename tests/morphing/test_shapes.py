"""Sweeps whose runs each have a shape and a mesh of their own."""

import pickle
import re
import warnings

import meshio
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial import Delaunay
from vtkmodules.vtkCommonDataModel import vtkGenericCell

from ppmd_nb import PPMD, load, read_run, read_sweep
from ppmd_nb.cli import main
from ppmd_nb.io import Cells, DataWarning, Layout, Sweep, write_prediction
from ppmd_nb.mesh._cells import CODES, structured_cells
from ppmd_nb.mesh._dumps import Dump
from ppmd_nb.mesh._locate import Locator, centres, in_space
from ppmd_nb.mesh._measures import _FACES, boundary_facets, cell_sizes
from ppmd_nb.mesh._orders import _LATTICES, quadratic_cells, shape_functions
from ppmd_nb.morphing._bodies import Body, shape_axes
from ppmd_nb.morphing._matching import Morpher

pytestmark = pytest.mark.filterwarnings("ignore:the runs differ in shape")


def holed(radius, n=24):
    """The unit square, with a hole in the middle unless the radius is 0."""
    grid = np.indices((n // 3 + 1,) * 2).reshape(2, -1).T / (n // 3)
    if not radius:
        return in_space(grid), Cells.from_blocks({"triangle": Delaunay(grid).simplices})
    angles = 2 * np.pi * np.arange(n) / n
    rim = 0.5 + radius * np.column_stack([np.cos(angles), np.sin(angles)])
    points = np.vstack([rim, grid[np.linalg.norm(grid - 0.5, axis=1) > radius + 0.04]])
    triangles = Delaunay(points).simplices
    return in_space(points), Cells.from_blocks({"triangle": triangles[(triangles >= n).any(axis=1)]})


def heat(points, radius):
    return 1 + radius * np.hypot(*(points[:, :2] - 0.5).T).clip(0.01) ** -0.5


def write(path, points, cells, values, on="point"):
    write_prediction(path, Layout(fields={"T": on}, points=points, cells=cells), values)
    return path


def write_plates(folder, radii, holes=None):
    for number, radius in enumerate(radii):
        points, cells = holed(holes[number] if holes else radius, 24 + 3 * (number % 3))
        write(folder / f"r={radius:g}.vtu", points, cells, heat(points, radius))
    return folder


@pytest.fixture(scope="module")
def plates(tmp_path_factory):
    with pytest.warns(DataWarning, match="was morphed onto each"):
        sweep = read_sweep(write_plates(tmp_path_factory.mktemp("plates"), [0.12, 0.15, 0.18, 0.21, 0.24, 0.27]))
    return sweep, PPMD(without="alignment").fit(sweep)


def test_a_design_is_predicted_on_its_own_shape(plates):
    nodes = plates[1].predict_points(0.2)
    assert_allclose(cell_sizes(nodes, plates[0].cells).sum(), 1 - np.pi * 0.2**2, rtol=3e-3)
    assert_allclose(plates[1].predict(0.2)[0], heat(nodes, 0.2), atol=0.015)


def test_the_transfers_loss_is_in_the_errors_and_is_stored(plates, tmp_path):
    sweep, model = plates
    plain = PPMD(without="alignment").fit(Sweep(sweep.parameters, sweep.snapshots, sweep.layout, (), sweep.geometry))
    lost = sweep.transfer_errors["T"]
    share = np.sqrt(np.mean(lost**2) / np.mean(sweep.snapshots**2))
    assert share > 1e-5
    assert_allclose(model.report().run_errors, np.hypot(plain.report().run_errors, share), rtol=1e-5)
    model.save(tmp_path / "m.ppmd")
    expected = np.hypot(plain.predict(0.2, return_std=True)[1], lost)
    assert_allclose(load(tmp_path / "m.ppmd").predict(0.2, return_std=True)[1], expected, rtol=1e-6)


def test_the_users_own_mesh(plates, tmp_path, capsys):
    points, cells = holed(0.2, 45)
    mesh, out = write(tmp_path / "new.vtu", points, cells, 0 * points[:, 0]), tmp_path / "out.vtu"
    plates[1].save(tmp_path / "m.ppmd")
    main(["predict", str(tmp_path / "m.ppmd"), "--at", "r=0.2", "--std", "--mesh", str(mesh), "-o", str(out)])
    assert not capsys.readouterr().err
    found = read_run(out)
    assert found.cells == cells and (found.fields["T_std"] > 0).all()
    assert_allclose(found.fields["T"][0], heat(points, 0.2), atol=0.015)
    for same in mesh, found, meshio.read(mesh), points[:, :2]:
        assert_allclose(plates[1].predict([0.2, 0.2], mesh=same, at=0)[1], found.fields["T"][0], rtol=1e-6)


@pytest.mark.parametrize(("radius", "words"), [(0.13, "get NaN"), (0.27, "leaves out")])
def test_a_mesh_of_another_design_is_noticed(plates, radius, words):
    points, cells = holed(radius, 45)
    with pytest.warns(DataWarning, match=f"not the shape.*{words}"):
        found = plates[1].predict(0.2, mesh=Layout(points=points, cells=cells))[0]
    assert np.isnan(found[:45]).all() == (radius < 0.2) and np.isfinite(found[-1])


@pytest.mark.parametrize("mesh", [[[0.0, np.nan]], np.zeros((0, 2)), np.zeros((3, 4)), "missing.vtu"])
def test_a_bad_mesh_is_refused(plates, mesh):
    with pytest.raises(ValueError, match=r"finite points|missing\.vtu"):
        plates[1].predict(0.2, mesh=mesh)


def test_a_probe_agrees_with_a_search_of_each_predicted_mesh(plates):
    sweep, model = plates
    places, radii = np.array([[0.7, 0.5, 0], [0.1, 0.93, 0], [0, 0.4, 0]]), np.linspace(0.125, 0.265, 8)
    found = model.probe(places).predict(radii)[:, 0]
    assert_array_equal(np.isnan(found[:, 0]), radii > 0.2)
    for values, nodes, read in zip(model.predict(radii)[:, 0], model.predict_points(radii), found, strict=True):
        locator = Locator(nodes, sweep.cells)
        around = locator.find(places)
        expected = np.sum(locator.coordinates(places, around)[0] * values[locator.nodes[around]], axis=1)
        assert_allclose(read[np.isfinite(read)], expected[np.isfinite(read)], rtol=1e-4)


def test_a_design_without_the_hole_is_named_or_dropped(tmp_path):
    write_plates(tmp_path, [0.1, 0.15, 0.2, 0.25], holes=[0, 0.15, 0.2, 0.25])
    with pytest.raises(ValueError, match=r"r=0\.1\.vtu: it has 0 hole.*`mesh`.*'drop'"):
        read_sweep(tmp_path)
    with pytest.warns(DataWarning, match=r"1 run\(s\) failed.*r=0\.1\.vtu"):
        sweep = read_sweep(tmp_path, early="drop")
    assert sweep.parameters[:, 0].tolist() == [0.15, 0.2, 0.25] and len(sweep.geometry) == 3
    with pytest.warns(DataWarning, match="other meshes|domains differ"):
        assert read_sweep(tmp_path, mesh=tmp_path / "r=0.2.vtu").geometry is None


def notched(depth, n):
    """A bar with a square notch in its top."""
    grid = np.indices((2 * n + 1, n + 1)).reshape(2, -1).T
    triangles = Delaunay(grid).simplices
    x, y = grid[triangles].mean(axis=1).T / n
    used, triangles = np.unique(triangles[(np.abs(x - 1) > 0.25) | (y < 0.75) | (depth == 0)], return_inverse=True)
    points = grid[used] / n
    points[:, 1] = np.interp(points[:, 1], [0, 0.75, 1], [0, 1 - (depth or 0.25), 1])
    return in_space(points), Cells.from_blocks({"triangle": triangles.reshape(-1, 3)})


@pytest.mark.parametrize("depths", [[0, 0.1, 0.15, 0.2], [0.05, 0.1, 0.15, 0.2]])
def test_a_design_without_the_notch_is_named(tmp_path, depths):
    for number, depth in enumerate(depths):
        points, cells = notched(depth, 16 + 4 * (number % 2))
        write(tmp_path / f"d={depth:g}.vtu", points, cells, points[:, 0] + depth)
    with pytest.warns(DataWarning) as heard:
        read_sweep(tmp_path)
    named = [str(each.message).partition("they have: ")[2] for each in heard if "corner" in str(each.message)]
    assert [re.findall(r"d=([\d.]+)\.vtu", each) for each in named] == [["0"]] * (0 in depths)


def test_one_curved_domain_is_not_morphed(tmp_path):
    with pytest.warns(DataWarning, match="other meshes"):
        assert read_sweep(write_plates(tmp_path, [1, 2, 3], holes=[0.2] * 3)).geometry is None


def as_polyhedra(cells):
    corners = cells["hexahedron"]
    faces = corners[:, [list(map(int, word)) for word in _FACES["hexahedron"].split()]]
    offsets = np.arange(0, faces.size + 1, 4)
    types = np.full(len(corners), CODES["polyhedron"], np.uint8)
    return Cells(types, cells.offsets, cells.connectivity, 6 * np.arange(len(corners) + 1), offsets, faces.ravel())


def unit_box(kind, n):
    shape = (n, n + 1) if kind in ("quad", "triangle6") else (n, n + 1, 2 if kind == "layer" else 3)
    points = np.indices(shape).reshape(len(shape), -1).T / (np.array(shape) - 1)
    cells = structured_cells(shape)
    if kind == "polyhedron":
        cells = as_polyhedra(cells)
    elif kind in ("triangle6", "tetra10"):
        points += (points % 1 > 0) * np.random.default_rng(n).uniform(-0.1, 0.1, points.shape) / n
        corners = Delaunay(points + 1e-3 * np.random.default_rng(0).random(points.shape) * (points % 1 > 0)).simplices
        cells, halving = quadratic_cells(kind.rstrip("0123456789"), corners, len(points))
        points = halving @ points
    return in_space(points), cells


@pytest.mark.parametrize("on", ["point", "cell"])
@pytest.mark.parametrize("kind", ["quad", "triangle6", "layer", "hexahedron", "polyhedron", "tetra10"])
def test_every_kind_of_cell_is_morphed(tmp_path, kind, on):
    def places(points, cells):
        return points if on == "point" else centres(points, cells)

    for a in 1, 2, 3:
        points, cells = unit_box(kind, 3 + a)
        points[:, 1] *= 1 + 0.2 * a * points[:, 0]
        write(tmp_path / f"a={a}.vtu", points, cells, places(points, cells)[:, :2] * [1, a] + 0.1, on)
    sweep = read_sweep(tmp_path)
    for a, (nodes,), (values,) in zip([1, 2, 3], sweep.geometry, sweep.snapshots, strict=True):
        assert_allclose(cell_sizes(nodes, sweep.cells).sum(), 1 + 0.1 * a, rtol=5e-3)
        misses = np.abs(values[:, :2] - places(nodes, sweep.cells)[:, :2] * [1, a] - 0.1)
        # A node may rest a hundredth of a facet outside the shape, where the field has a slope of 3.
        assert (misses.max() if on == "point" else np.median(misses)) < 0.01 * 0.55 * 3


@pytest.mark.parametrize(("lazy", "workers"), [(False, "1"), (True, "1"), (False, "2")])
def test_a_transient_run_carries_the_common_mesh_along(tmp_path, monkeypatch, lazy, workers):
    monkeypatch.setenv("PPMD_WORKERS", workers)
    times = np.arange(3.0)
    for a in 1, 2, 3:
        points, cells = unit_box("quad", 3 + a)
        nodes = points * [a, 1, 1] + times[:, None, None] * [0, 0.5, 0]
        layout = Layout(fields={"T": "point"}, times=times, points=nodes[0], cells=cells)
        write_prediction(tmp_path / f"a={a}.pvd", layout, nodes[..., 0] + 2 * nodes[..., 1], points=nodes)
    sweep = pickle.loads(pickle.dumps(read_sweep(tmp_path / "a=*.pvd", lazy=lazy)))
    nodes = sweep.geometry[:, 2]
    assert_allclose(nodes.max(axis=1), [[a, 2, 0] for a in (1, 2, 3)], atol=2e-3)
    assert_allclose(sweep.snapshots[:, 2], nodes[..., 0] + 2 * nodes[..., 1], atol=5e-3)


def test_surfaces_that_differ_are_refused(tmp_path):
    for a in 1, 2:
        points, cells = unit_box("quad", 6 + a)
        points[:, 2] = a * points[:, 0] ** 2
        write(tmp_path / f"a={a}.vtu", points, cells, points[:, 0])
    with pytest.raises(ValueError, match=r"a=2\.vtu is a surface in space"):
        read_sweep(tmp_path)


@pytest.mark.parametrize("seed", range(3))
def test_a_morph_ignores_units_and_numbering(seed):
    random = np.random.default_rng(seed)
    scale, shift = 10 ** random.uniform(-4, 4), random.normal(size=3) * [1, 1, 0]
    reference, (points, cells) = Dump(*holed(0.2)), holed(random.uniform(0.1, 0.3), 30)
    order = random.permutation(len(points))
    other = Dump(scale * (points[order] + shift), Cells.from_blocks({"triangle": np.argsort(order)[cells["triangle"]]}))
    body = Body.of(reference, shape_axes(reference))
    plain, moved = (Morpher(body)(Body.of(each, body.axes).outline) for each in (Dump(points, cells), other))
    assert not plain.fault and not moved.fault
    assert_allclose((body.nodes + moved.displacement) / scale - shift[:2], body.nodes + plain.displacement, atol=5e-3)


def test_the_holes_of_a_solid_are_counted():
    points, cells = np.indices((4, 4, 3)).reshape(3, -1).T, structured_cells((4, 4, 3))
    is_kept = np.abs(centres(points, cells)[:, :2] - 1.5).max(axis=1) > 0.1
    ring = Dump(points, Cells.from_blocks({"hexahedron": cells["hexahedron"][is_kept]}))
    solid = Body.of(Dump(points, cells), np.eye(3))
    assert Morpher(solid)(Body.of(ring, np.eye(3)).outline).fault == "it has 1 hole(s), not 0 hole(s)"


def vtk_cell(kind):
    cell = vtkGenericCell()
    cell.SetCellType(CODES[kind])
    return cell, np.reshape(cell.GetParametricCoords(), (-1, 3))


@pytest.mark.parametrize("kind", _LATTICES)
def test_shape_functions_are_those_of_vtk(kind):
    (cell, nodes), random = vtk_cell(kind), np.random.default_rng(0)
    weights = np.zeros(len(nodes))
    cell.InterpolateFunctions([0.2, 0.3, 0.15], weights)
    curved = nodes + 0.03 * random.normal(size=nodes.shape)
    assert_allclose(shape_functions(kind, curved[None], (weights @ curved)[None])[0], weights, atol=1e-8)


@pytest.mark.parametrize("kind", [*_LATTICES, "tetra", "wedge", "hexahedron", "quad"])
def test_a_cells_boundary_encloses_it(kind):
    nodes = vtk_cell(kind)[1] @ np.random.default_rng(0).normal(size=(3, 3))
    cells = Cells.from_blocks({kind: [range(len(nodes))]})
    facets = boundary_facets(nodes, cells)
    flux = np.sum(nodes[facets.nodes].mean(axis=1) * facets.normals(nodes))
    assert_allclose(flux, facets.nodes.shape[1] * cell_sizes(nodes, cells)[0])


def stretched(spoil):
    (points, cells), a = unit_box("quad", 4), np.linspace(1, 2, 7)
    nodes = np.array([[points * [each, 1, 1]] for each in a])
    spoil(nodes)
    layout = Layout(("a",), {"T": "point"}, points=nodes[0, 0], cells=cells, steady=True)
    return Sweep(a[:, None], np.outer(a, 1 + points[:, 0])[:, None], layout, geometry=nodes), points


@pytest.mark.parametrize(("run", "nodes", "factor"), [(3, ..., 1000), (0, ..., 1 / 25.4), (6, 7, 1e6)])
def test_a_mesh_in_other_units_or_blown_up_is_left_out(run, nodes, factor):
    def spoil(geometry):
        geometry[run, 0][nodes] *= factor

    sweep, points = stretched(spoil)
    with pytest.warns(DataWarning, match=f"left out run {run} .its mesh is"):
        model = PPMD(without="alignment").fit(sweep)
    assert_allclose(model.predict_points(1.55), points * [1.55, 1, 1], atol=1e-6)
    assert np.ptp(model.layout_.points[:, 1]) == 1


def test_flipped_cells_are_named():
    def spoil(geometry):
        geometry[2, 0, 6, 0] += 3

    with pytest.warns(DataWarning, match=r"inside out.*in run 2 \("):
        PPMD(without="alignment").fit(stretched(spoil)[0])
    model = PPMD(without="alignment").fit(stretched(lambda _: None)[0])
    with warnings.catch_warnings(record=True, action="always") as heard:
        model.predict_points(-0.5)
    assert any("12 flipped cell" in str(each.message) for each in heard)


def test_a_deformed_mesh_may_list_its_cells_in_another_order(tmp_path):
    points, cells = unit_box("quad", 4)
    for a in 1, 2, 3:
        order = np.random.default_rng(a).permutation(len(cells)) if a > 1 else np.arange(len(cells))
        listed = Cells.from_blocks({"quad": np.roll(cells["quad"][order], a, axis=1)})
        write(tmp_path / f"a={a}.vtu", points * [a, 1, 1], listed, order + 0.5, "cell")
    with warnings.catch_warnings(action="error"):
        sweep = read_sweep(tmp_path)
    assert_array_equal(sweep.snapshots[:, 0], [np.arange(len(cells)) + 0.5] * 3)
    assert_array_equal(sweep.geometry[:, 0], [points * [a, 1, 1] for a in (1, 2, 3)])
