"""Time the explorer's redraw on the cylinder's mesh: python benchmarks/explorer.py

A redraw runs from a control's new value to the finished PNG. Its cost depends on the mesh and on the number of stored
fields, not on their values, so a street of vortices in closed form stands in for the solver's 100 runs.
"""

import json
import platform
import re
import time
from importlib.metadata import version
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_info

from ppmd_nb import PPMD, explore
from ppmd_nb.flows._meshes import cylinder_mesh

N_NODES, N_RUNS, N_TIMES, N_FRAMES = 3802, 100, 5, 30


def street(points, viscosity, times):
    """Velocity, (n_times, n_points, 2), of two rows of vortices whose size and spacing follow the viscosity."""
    z, number = points @ [1, 1j], np.arange(16)
    spacing = 0.12 * (viscosity / 2e-5) ** 0.2
    centres = 0.3 + spacing * (number + times[:, None]) + 1j * (0.2 + 0.04 * (-1) ** number)
    offsets = z[:, None] - centres[:, None]
    swirl = 40j * (-1) ** number * offsets * np.exp(-(np.abs(offsets) ** 2) / (5e-4 + viscosity))
    velocity = 1 + swirl.sum(axis=-1)
    return np.stack([velocity.real, velocity.imag], axis=-1)


def milliseconds(control, values):
    taken = []
    for value in values:
        start = time.process_time()
        control.value = value
        taken.append(1e3 * (time.process_time() - start))
    return {"median": float(np.median(taken)), "worst": max(taken)}


def main():
    mesh, times, viscosities = cylinder_mesh(N_NODES, 1.8), np.arange(N_TIMES) / N_TIMES, np.arange(2, 2 + N_RUNS) / 1e5
    model = PPMD().fit(viscosities, np.array([street(mesh.points, value, times) for value in viscosities]))
    known = 3.95e-4, street(mesh.points, 3.95e-4, times)
    start = time.process_time()
    explorer = explore(model, mesh.points, mesh.triangles, times=times, known=known)
    opening = 1e3 * (time.process_time() - start)

    slider, values = explorer.sliders["p0"], np.linspace(2.5e-5, 1e-3, N_FRAMES)
    redraws = {
        "prediction, by parameter": milliseconds(slider, values),
        "prediction, by time": milliseconds(explorer.time, np.arange(N_FRAMES) % N_TIMES),
    }
    first = milliseconds(explorer.show, ["uncertainty"])["worst"]
    redraws["uncertainty, by parameter"] = milliseconds(slider, values)
    explorer.show.value = "error"
    redraws["error, by time"] = milliseconds(explorer.time, np.arange(N_FRAMES) % N_TIMES)

    cpuinfo = Path("/proc/cpuinfo")
    models = re.findall(r"model name\s*: (.*)", cpuinfo.read_text()) if cpuinfo.exists() else []
    pools = [pool for pool in threadpool_info() if pool["user_api"] == "blas"]
    result = {
        "mesh": {"points": len(mesh.points), "triangles": len(mesh.triangles)},
        "stored fields": model.report().n_fields,
        "frames": N_FRAMES,
        "redraw ms": redraws,
        "opening ms": opening,
        "first change of view ms": first,
        "versions": {name: version(name) for name in ("ppmd-nb", "numpy", "matplotlib", "ipywidgets")},
        "processor": models[0] if models else platform.machine(),
        "blas": [{key: pool.get(key) for key in ("architecture", "num_threads")} for pool in pools][:1],
    }
    text = json.dumps(result, indent=2) + "\n"
    (Path(__file__).parent / "results" / "explorer.json").write_text(text)
    print(text)


if __name__ == "__main__":
    main()
