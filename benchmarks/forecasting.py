"""PMD beside PyDMD's DMD and BOPDMD, and the time to fit a long record.

pip install ".[flows]" pydmd
python benchmarks/forecasting.py
"""

import json
import platform
import time
import warnings
from contextlib import suppress
from functools import partial
from importlib.metadata import version
from itertools import product
from pathlib import Path

import numpy as np
from pydmd import BOPDMD, DMD
from threadpoolctl import threadpool_info, threadpool_limits

from ppmd_nb import PMD, relative_error
from ppmd_nb._progress import progress
from ppmd_nb.flows import cylinder_sweep

RANK = 4
RESULTS = Path(__file__).parent / "results" / "forecasting.json"


def wave(count, n_points=400):
    phase = 2 * np.pi * np.arange(count)[:, None] / 37.3
    x = np.linspace(0, 2 * np.pi, n_points, endpoint=False)
    return np.exp(3 * (np.cos(x - phase - 0.3 * np.sin(phase)) - 1))


def noisy(snapshots):
    return snapshots + 0.02 * np.random.default_rng(0).normal(size=snapshots.shape)


def cases():
    """Each record, and the five periods or more that follow it."""
    pulse = wave(337)
    wake = cylinder_sweep(1e-3, end_time=12, n_snapshots=600).velocity.reshape(600, -1)
    return {
        "wave": (pulse[:150], pulse[150:]),
        "wave with noise": (noisy(pulse[:150]), pulse[150:]),
        "cylinder": (wake[350:500], wake[500:]),
        "cylinder from its start": (wake[:250], wake[250:350]),
    }


def dmd(record, n_steps, rank, total_least_squares):
    model = DMD(svd_rank=rank, exact=True, tlsq_rank=rank * total_least_squares).fit(record.T)
    # Amplitudes from the last snapshot: PyDMD's default, the first, would add a whole record's drift.
    amplitudes = np.linalg.lstsq(model.modes, record[-1])[0]
    return ((amplitudes * model.eigs ** np.arange(1, n_steps + 1)[:, None]) @ model.modes.T).real


def stacked(record, delays):
    return np.hstack([record[k : len(record) - delays + 1 + k] for k in range(delays)])


def delayed_dmd(record, n_steps, rank, delays):
    modes = np.linalg.svd(record, full_matrices=False)[2][:rank]
    return dmd(stacked(record @ modes.T, delays), n_steps, rank, False)[:, -len(modes) :] @ modes


def bopdmd(record, n_steps, rank, constraint, guided):
    guess = None
    if guided:
        latent = np.linalg.svd(record, full_matrices=False)
        windows = stacked((latent.U * latent.S)[:, :rank], len(record) // 4)
        guess = np.log(DMD(svd_rank=rank).fit(windows.T).eigs + 0j)
        rank = len(guess)
    constraints = {constraint} - {None}
    model = BOPDMD(svd_rank=rank, init_alpha=guess, eig_constraints=constraints, varpro_opts_dict={"tol": 1e-12})
    model.fit(record.T, np.arange(len(record)))
    return model.forecast(len(record) + np.arange(n_steps)).real.T


def prepared(method, record, n_steps, rank, centred, skipped):
    """PMD stores the mean besides its modes, so a peer may subtract it, or have one more mode."""
    record = record[int(skipped * len(record)) :]
    mean = record.mean(axis=0) * centred
    return mean + method(record - mean, n_steps, rank + (not centred))


def timed(forecast, future):
    started = time.process_time()
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        predicted = forecast()
        seconds = time.process_time() - started
        return {"error": float(np.nan_to_num(relative_error(future, predicted), nan=np.inf)), "seconds": seconds}


def peer_rows(name, variants, ranks, record, future, skips):
    """The variant that forecasts the future best: at RANK, at twice that, and at any rank."""
    # The search runs on exact coordinates in the record's span, which is quicker; the winners run on the record.
    basis, triangle = np.linalg.qr(record.T)
    trials = list(product(ranks, variants, (False, True), skips))

    def forecast(snapshots, rank, variant, centred, skipped):
        return prepared(variants[variant], snapshots, len(future), rank, centred, skipped)

    errors, target = {}, future @ basis
    for trial in progress(trials, name, unit="fit"):
        with suppress(np.linalg.LinAlgError):
            errors[trial] = timed(partial(forecast, triangle.T, *trial), target)["error"]
    rows = {}
    for label, allowed in {f"rank {RANK}": [RANK], f"rank {2 * RANK}": [2 * RANK], "best rank": ranks}.items():
        rank, variant, centred, skipped = best = min((each for each in errors if each[0] in allowed), key=errors.get)
        notes = [variant, *["centred"] * centred, *[f"last {1 - skipped:.0%}"] * bool(skipped)]
        result = timed(partial(forecast, record, *best), future)
        rows[f"{name}, {label}"] = {**result, "fields": rank, "variant": ", ".join(notes)}
    return rows


def own_row(model, record, future):
    result = timed(lambda: model.fit(record).predict(len(future)), future)
    return {**result, "fields": model.basis_.rank, "variant": model.choices_.get("state", "")}


def compare(record, future, transient):
    mean = record.mean(axis=0)
    modes = np.linalg.svd(record - mean, full_matrices=False)[2][:RANK]
    projection = relative_error(future, mean + (future - mean) @ modes.T @ modes)
    models = {
        f"PMD.paper({RANK})": PMD.paper(RANK),
        f"PMD({RANK}, max_rank={RANK})": PMD(RANK, max_rank=RANK),
        f"PMD({RANK}, max_rank={2 * RANK})": PMD(RANK, max_rank=2 * RANK),
        f"PMD({RANK})": PMD(RANK),
        "PMD()": PMD(),
    }
    rows = {name: own_row(model, record, future) for name, model in models.items()}
    skips = (0, 0.5, 0.75) if transient else (0,)
    exact = {
        "exact": partial(dmd, total_least_squares=False),
        "total least squares": partial(dmd, total_least_squares=True),
        **{f"{delays} delays": partial(delayed_dmd, delays=delays) for delays in (4, 24)},
    }
    optimised = {
        "free": partial(bopdmd, constraint=None, guided=False),
        "free, guided": partial(bopdmd, constraint=None, guided=True),
        "undamped, guided": partial(bopdmd, constraint="imag", guided=True),
    }
    rows |= peer_rows("DMD", exact, (RANK, 2 * RANK, 16, 24, 36, 64), record, future, skips)
    rows |= peer_rows("BOPDMD", optimised, (RANK, 2 * RANK, 16, 32), record, future, skips)
    return {"snapshots": len(record), "steps": len(future), "projection": float(projection), "methods": rows}


def long_record():
    """Noise gives the record full rank, and the search no early exit."""
    pulse = wave(5187, n_points=2000)
    return {"snapshots": 5000, "values": 2000, **own_row(PMD(), noisy(pulse[:5000]), pulse[5000:])}


def machine():
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    blas = next(pool for pool in threadpool_info() if pool["user_api"] == "blas")
    return {
        "processor": next((line.split(": ")[1] for line in lines if "model name" in line), platform.processor()),
        "blas": f"{blas['internal_api']} {blas.get('architecture', '')}",
        "threads": blas["num_threads"],
        "versions": {name: version(name) for name in ("numpy", "scipy", "pydmd")},
    }


def main():
    with threadpool_limits(1):
        results = {
            "rank": RANK,
            "cases": {name: compare(*case, transient="start" in name) for name, case in cases().items()},
            "long record": long_record(),
            **machine(),
        }
    RESULTS.parent.mkdir(exist_ok=True)
    RESULTS.write_text(json.dumps(results, indent=1) + "\n")


if __name__ == "__main__":
    main()
