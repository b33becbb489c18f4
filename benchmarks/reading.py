"""Time and memory of read_sweep, beside a bare loop over the same files. Needs the vtk extra.

python benchmarks/reading.py
"""

import json
import platform
import re
import subprocess
import sys
import tempfile
import time
import warnings
from importlib.metadata import version
from pathlib import Path

import meshio
import numpy as np
from scipy.spatial import Delaunay
from threadpoolctl import threadpool_info
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridReader, vtkXMLUnstructuredGridWriter

from ppmd_nb.io import DataWarning, read_sweep, write_run_table

N_RUNS, N_TIMES, SIDE, REPEATS = 16, 10, 150, 25
CASES = {  # whether the dumps are compressed, and how much later each run is dumped than the one before
    "compressed": (True, 0.0),
    "uncompressed": (False, 0.0),
    "compressed, at different times": (True, 0.01),
}


def vtk_grid(path, fields=None):
    reader = vtkXMLUnstructuredGridReader()
    reader.SetFileName(str(path))
    if fields:
        reader.UpdateInformation()
        reader.GetPointDataArraySelection().DisableAllArrays()
        for name in fields:
            reader.SetPointArrayStatus(name, 1)
    reader.Update()
    return reader.GetOutput()


def make_sweep(folder, compressed, delay):
    points = np.pad(np.random.default_rng(0).random((SIDE**2, 2)), [(0, 0), (0, 1)])
    fields = {"Velocity": points, "Pressure": points[:, 0], "Time": 0 * points[:, 0]}
    meshio.write_points_cells(folder / "mesh.vtu", points, {"triangle": Delaunay(points[:, :2]).simplices}, fields)
    grid, writer = vtk_grid(folder / "mesh.vtu"), vtkXMLUnstructuredGridWriter()
    writer.SetInputData(grid)
    writer.EncodeAppendedDataOff()
    writer.SetCompressorType(writer.ZLIB if compressed else writer.NONE)
    writer.SetCompressionLevel(1)
    for run, step in np.ndindex(N_RUNS, N_TIMES):
        vtk_to_numpy(grid.GetPointData().GetArray("Velocity"))[:] = np.sin(points * (run + 1) + step)
        vtk_to_numpy(grid.GetPointData().GetArray("Time"))[:] = step + delay * run
        (folder / f"run{run}").mkdir(exist_ok=True)
        writer.SetFileName(str(folder / f"run{run}" / f"wake_{step}.vtu"))
        writer.Write()
    write_run_table(folder / "runs.csv", [f"run{run}" for run in range(N_RUNS)], {"a": range(N_RUNS)})


def bare_loop(folder, fields=None):
    snapshots = np.empty((N_RUNS, N_TIMES, SIDE**2, 3))
    for run, step in np.ndindex(N_RUNS, N_TIMES):
        grid = vtk_grid(folder / f"run{run}" / f"wake_{step}.vtu", fields)
        snapshots[run, step] = vtk_to_numpy(grid.GetPointData().GetArray("Velocity"))
    return snapshots


def ours(folder):
    with warnings.catch_warnings(action="ignore", category=DataWarning):
        return read_sweep(folder / "runs.csv", "Velocity").snapshots


def copies_held(folder):
    """The growth of this process's peak memory, over the size of the snapshots. Linux only."""

    def resident(name):
        return 1024 * int(re.findall(rf"{name}:\s*(\d+)", Path("/proc/self/status").read_text())[0])

    before = resident("VmRSS")
    size = ours(folder).nbytes
    return (resident("VmHWM") - before) / size


def measure(folder, compressed, delay):
    make_sweep(folder, compressed, delay)
    if not delay:
        np.testing.assert_array_equal(ours(folder), bare_loop(folder))
    readers = {"read_sweep": ours, "bare loop": bare_loop, "selective loop": lambda f: bare_loop(f, ["Velocity"])}
    seconds = dict.fromkeys(readers, np.inf)
    for name in [*readers] * REPEATS:
        start = time.process_time()
        readers[name](folder)
        seconds[name] = min(seconds[name], time.process_time() - start)
    return {"seconds": seconds, "copies": float(subprocess.check_output([sys.executable, __file__, folder]))}


def main():
    cases = {}
    for name, settings in CASES.items():
        with tempfile.TemporaryDirectory() as folder:
            cases[name] = measure(Path(folder), *settings)
        print(name, cases[name])
    models = re.findall(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    result = {
        "sweep": {"runs": N_RUNS, "times": N_TIMES, "points": SIDE**2},
        "cases": cases,
        "versions": {name: version(name) for name in ("ppmd-nb", "numpy", "vtk")},
        "processor": models[0] if models else platform.machine(),
        "blas": [{key: pool.get(key) for key in ("architecture", "num_threads")} for pool in threadpool_info()][:1],
    }
    path = Path(__file__).parent / "results" / "reading.json"
    path.parent.mkdir(exist_ok=True)
    path.write_text(json.dumps(result, indent=2) + "\n")


if __name__ == "__main__":
    if len(sys.argv) > 1:
        print(copies_held(Path(sys.argv[1])))
    else:
        main()
