"""The default model's error beside EZyRB, SMT, pyMOR and SciPy, and the time that it takes to choose a model.

python benchmarks/accuracy.py [peers] [ours] [timing]     all three if none is named
"""

import contextlib
import io
import json
import platform
import sys
import time
import warnings
from functools import partial
from importlib.metadata import version
from pathlib import Path

import numpy as np
from scipy.interpolate import CubicSpline, RBFInterpolator
from scipy.spatial.distance import cdist
from threadpoolctl import threadpool_info, threadpool_limits
from tqdm import tqdm

from ppmd_nb import PPMD, relative_error
from ppmd_nb.flows import toys, wake_sample

RESULTS = Path(__file__).parent / "results" / "accuracy.json"


def along_one(name, parameters, runs):
    """Every other run from the rest, and the last tenth from those before it."""
    order = np.argsort(parameters)
    parameters, runs, cut = parameters[order, None], runs[order], len(order) - len(order) // 10
    yield f"{name}, inside", parameters[::2], runs[::2], parameters[1:-1:2], runs[1:-1:2]
    yield f"{name}, beyond", parameters[:cut], runs[:cut], parameters[cut:], runs[cut:]


def cases():
    from smithers.dataset import GraetzDataset, NavierStokesDataset

    step, graetz, wake, rng = NavierStokesDataset(), GraetzDataset(), wake_sample(), np.random.default_rng(0)
    fields = np.hstack([step.snapshots[name][:80] for name in ("vx", "vy", "p")])
    yield from along_one("steady step (Smithers)", step.params[:80, 0], fields)
    yield (
        "Graetz (Smithers), 2 parameters",
        *(part[rows] for rows in (slice(60), slice(60, 100)) for part in (graetz.params, graetz.snapshots)),
    )
    yield from along_one("cylinder wake", wake.viscosities, wake.speed)
    for name, family, values in [
        ("Burgers", toys.burgers, np.geomspace(0.005, 0.03, 21)),
        ("driven string", toys.driven_string, np.linspace(2, 20, 61)),
        ("travelling wave", toys.travelling_wave, np.linspace(0, 2, 81)),
        ("moving front", toys.moving_front, np.linspace(0.2, 0.8, 61)),
        ("sharp front", partial(toys.moving_front, width=0.005), np.linspace(0.2, 0.8, 61)),
    ]:
        yield from along_one(name, values, family(values))
    positions, asked = np.linspace(0.2, 0.8, 60)[:, None], rng.uniform(0.2, 0.8, (30, 1))
    noisy = toys.moving_front(positions, 0.1) + 0.02 * rng.normal(size=(60, 301))
    yield "noisy front", positions, noisy, asked, toys.moving_front(asked, 0.1)
    for name, family, low, high, p, n in [
        ("layered wall", toys.layered_wall, 0.1, 10, 4, 50),
        ("graded wall", toys.graded_wall, -1, 1, 3, 10),
        ("graded wall", toys.graded_wall, -1, 1, 12, 120),
    ]:
        known, asked = rng.uniform(low, high, (n, p)), rng.uniform(low, high, (40, p))
        yield f"{name}, {p} parameters", known, family(known), asked, family(asked)


def rank(runs, most=None):
    values = np.linalg.svd(runs, compute_uv=False)
    return min(int(np.sum(values > 1e-11 * values[0])), most or len(runs))


def ezyrb(known, runs, asked):
    import ezyrb

    def with_map(approximation):
        database = ezyrb.Database(known, runs)
        model = ezyrb.ReducedOrderModel(database, ezyrb.POD("svd", rank=rank(runs)), approximation).fit()
        return model.predict(asked)

    for kernel in ("thin_plate_spline", "cubic", "quintic"):
        yield f"RBF, {kernel}", partial(with_map, ezyrb.RBF(kernel=kernel))
    yield "GPR", partial(with_map, ezyrb.GPR(optimization_restart=2))


def smt(known, runs, asked):
    from smt.applications import PODI

    def with_kernel(kernel):
        model = PODI()
        model.compute_pod(runs.T, n_modes=rank(runs, min(20, len(runs) - 1)), seed=0)
        model.set_interp_options("KRG", [{"corr": kernel, "n_start": 2}])
        model.set_training_values(known)
        model.train()
        return model.predict_values(asked).T

    for kernel in ("squar_exp", "matern52"):
        yield f"PODI, {kernel}", partial(with_kernel, kernel)


def pymor(known, runs, asked):
    from pymor.algorithms.ml.vkoga import GaussianKernel, VKOGARegressor
    from pymor.algorithms.pod import pod
    from pymor.core.logger import set_log_levels
    from pymor.vectorarrays.numpy import NumpyVectorSpace

    set_log_levels({"pymor": "ERROR"})
    scaled = runs / np.abs(runs).max()
    modes = pod(NumpyVectorSpace.from_numpy(scaled.T), rtol=1e-11, method="qr_svd")[0].to_numpy()

    def with_length(length):
        regressor = VKOGARegressor(GaussianKernel(length), max_centers=len(known), tol=1e-12)
        regressor.fit(known, scaled @ modes)
        return regressor.predict(asked) @ modes.T * np.abs(runs).max()

    for length in (0.03, 0.1, 0.3, 1, 3):
        yield f"VKOGA, length {length}", partial(with_length, length)


def scipy(known, runs, asked):
    if known.shape[1] == 1:
        yield "CubicSpline", lambda: CubicSpline(known[:, 0], runs)(asked[:, 0])
    yield "RBFInterpolator", lambda: RBFInterpolator(known, runs)(asked)


def nearest(known, runs, asked):
    yield "nearest", lambda: runs[cdist(asked, known).argmin(axis=1)]


PEERS = {"EZyRB": ezyrb, "SMT": smt, "pyMOR": pymor, "SciPy": scipy, "nearest run": nearest}


def summary(truth, prediction):
    errors = relative_error(truth, np.reshape(prediction, truth.shape), per_run=True) + 1e-16
    return {"error": float(np.exp(np.mean(np.log(errors)))), "worst": float(errors.max())}


def best_variant(peer, known, runs, asked, truth):
    """The variant, on linear or logarithmic unit axes, that turns out best on the test runs."""
    found, rows = [], runs.reshape(len(runs), -1).astype(float)
    wide = (known > 0).all() and (asked > 0).all() and (known.max(axis=0) > 5 * known.min(axis=0)).any()
    for axes, change in [("linear", np.asarray), ("logarithmic", np.log)][: 1 + wide]:
        low, width = change(known).min(axis=0), np.ptp(change(known), axis=0)
        for variant, predict in peer((change(known) - low) / width, rows, (change(asked) - low) / width):
            try:
                with contextlib.redirect_stdout(io.StringIO()):
                    found.append({**summary(truth, predict()), "variant": f"{variant}, {axes} axes"})
            except (ValueError, np.linalg.LinAlgError) as error:
                tqdm.write(f"{peer.__name__} {variant} failed: {error}")
    return min((row for row in found if np.isfinite(row["error"])), key=lambda row: row["error"])


def ours(known, runs, asked, truth):
    prediction, std = PPMD().fit(known, runs).predict(asked, return_std=True)
    miss, expected, size = (
        np.linalg.norm(part.reshape(len(asked), -1), axis=1) for part in (prediction - truth, std, truth)
    )
    return {
        **summary(truth, prediction),
        "runs": len(known),
        "covered": float(np.mean(miss <= 3 * expected)),
        "slack": float(np.median(expected / (miss + 1e-16 * size))),
    }


def timing():
    rng, seconds = np.random.default_rng(0), {}
    for n, p, repeats in [(100, 1, 3), (200, 12, 1)]:
        points = rng.uniform(0.2, 0.8, (n, p))
        runs, times = (toys.moving_front if p == 1 else toys.graded_wall)(points), []
        for _ in range(repeats):
            start = time.perf_counter()
            PPMD().fit(points, runs)
            times.append(time.perf_counter() - start)
        seconds[f"{n} runs of {p}"] = float(np.median(times))
    return seconds


def main(sections):
    warnings.simplefilter("ignore")
    results = json.loads(RESULTS.read_text()) if RESULTS.exists() else {"peers": {}, "ours": {}}
    with threadpool_limits(1):
        for name, *data in tqdm(list(cases()) if {"peers", "ours"} & set(sections) else [], unit="case", disable=None):
            if "peers" in sections:
                results["peers"][name] = {label: best_variant(peer, *data) for label, peer in PEERS.items()}
            if "ours" in sections:
                results["ours"][name] = ours(*data)
        if "timing" in sections:
            results["seconds"] = timing()
        blas = next(pool for pool in threadpool_info() if pool["user_api"] == "blas")
    results["machine"] = f"{platform.machine()}, {blas['internal_api']} {blas.get('architecture', '')}, 1 thread"
    results["versions"] = {name: version(name) for name in ("numpy", "scipy", "ezyrb", "smt", "pymor", "smithers")}
    RESULTS.write_text(json.dumps(results, indent=1) + "\n")


if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - {"peers", "ours", "timing"}:
        sys.exit(f"unknown section {', '.join(unknown)}\n{__doc__}")
    main(sys.argv[1:] or ["peers", "ours", "timing"])
