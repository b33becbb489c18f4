"""Small solver files for the tests, written by meshio, VTK and SciPy."""

import meshio
import numpy as np
from scipy.io import netcdf_file
from scipy.spatial import Delaunay
from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridReader


def square(n=3, seed=None):
    """Points and triangles of the unit square; with a seed, the inner points are shaken."""
    x, y = np.meshgrid(*[np.linspace(0, 1, n)] * 2)
    points = np.column_stack([x.ravel(), y.ravel(), 0 * x.ravel()])
    if seed is not None:
        points += ((points > 0) & (points < 1)) * np.random.default_rng(seed).uniform(-0.3, 0.3, points.shape) / n
    return points, Delaunay(points[:, :2]).simplices


def linear(points, time=0.0, rate=1.0):
    """A field that interpolation in space and in time must both reproduce."""
    return rate * (1 + 2 * points[:, 0] - points[:, 1] + 0.5 * points[:, 2]) + 3 * time


def write_dump(path, points, triangles, on_points=None, on_cells=None, **options):
    path.parent.mkdir(parents=True, exist_ok=True)
    on_cells = {name: [values] for name, values in (on_cells or {}).items()}
    meshio.write_points_cells(path, points, {"triangle": triangles}, on_points, on_cells, **options)
    return path


def write_fluidity_run(folder, times, rate=1.0, mesh=None, dtype=float):
    points, triangles = mesh or square()
    for number, time in enumerate(times):
        values = linear(points, time, rate).astype(dtype)
        fields = {
            "p": values,
            "u": np.outer(values, [1, 2, 0]).astype(dtype),
            "Time": np.full(len(points), float(time)),
        }
        write_dump(folder / f"wake_{number}.vtu", points, triangles, fields)


def write_fluidity_sweep(folder, times_of_runs, meshes=None, dtype=float):
    """Runs `run0`, `run1`, ... at the rates 1, 2, ..., and their table."""
    for run, times in enumerate(times_of_runs):
        write_fluidity_run(folder / f"run{run}", times, run + 1, meshes and meshes[run], dtype)
    (folder / "runs.csv").write_text("path,rate\n" + "".join(f"run{i},{i + 1}\n" for i in range(len(times_of_runs))))
    return folder / "runs.csv"


def write_pvd(path, entries):
    rows = "".join(f'<DataSet timestep="{time}" part="0" file="{name}"/>' for time, name in entries)
    path.write_text(f'<VTKFile type="Collection"><Collection>{rows}</Collection></VTKFile>')
    return path


def write_pvtu(path, names):
    rows = "".join(f'<Piece Source="{name}"/>' for name in names)
    path.write_text(f'<VTKFile type="PUnstructuredGrid"><PUnstructuredGrid>{rows}</PUnstructuredGrid></VTKFile>')
    return path


def write_exodus(path, points, blocks, times):
    """The nodal variable `u` is `linear`; the element variable `e` is the time, on the first block only."""
    with netcdf_file(path, "w", version=2) as file:
        sizes = {"time_step": None, "num_nodes": len(points), "one": 1, "len_name": 4}
        for number, (_, nodes) in enumerate(blocks, 1):
            sizes |= {f"num_el_in_blk{number}": len(nodes), f"num_nod_per_el{number}": len(nodes[0])}
        for name, size in sizes.items():
            file.createDimension(name, size)
        for axis, values in zip("xyz", points.T, strict=True):
            file.createVariable(f"coord{axis}", "d", ["num_nodes"])[:] = values
        for number, (kind, nodes) in enumerate(blocks, 1):
            block = file.createVariable(f"connect{number}", "i", [f"num_el_in_blk{number}", f"num_nod_per_el{number}"])
            block[:], block.elem_type = np.add(nodes, 1), kind
        for kind, name in [("nod", b"u"), ("elem", b"e")]:
            file.createVariable(f"name_{kind}_var", "c", ["one", "len_name"])[:] = [[name, b"\0", b"?", b"?"]]
        file.createVariable("time_whole", "d", ["time_step"])[:] = times
        file.createVariable("vals_nod_var1", "d", ["time_step", "num_nodes"])[:] = [linear(points, t) for t in times]
        on_cells = np.outer(times, np.ones(len(blocks[0][1])))
        file.createVariable("vals_elem_var1eb1", "d", ["time_step", "num_el_in_blk1"])[:] = on_cells
    return path


def vtk_grid(path):
    reader = vtkXMLUnstructuredGridReader()
    reader.SetFileName(str(path))
    reader.Update()
    return reader.GetOutput()
