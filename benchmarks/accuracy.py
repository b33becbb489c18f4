"""The error, time and size of the default model, beside EZyRB, SMT, pyMOR and SciPy at their best.

python benchmarks/accuracy.py                       every stage
python benchmarks/accuracy.py ours timings          only these; the rest of the results is kept
python benchmarks/accuracy.py ours --only shocks    on one group of sweeps

peers    searches each peer's settings, and measures the best; always done for a sweep that has no results
ours     measures PPMD()
timings  measures the peers again at the settings found
"""

import argparse
import contextlib
import io
import json
import pickle
import platform
import re
import time
import warnings
from dataclasses import replace
from importlib.metadata import version
from pathlib import Path
from statistics import median_high, median_low

import numpy as np
import psutil
from accuracy_cases import FEW_RUNS, GROUPS, MOVING, SMOOTH
from accuracy_peers import PEERS
from threadpoolctl import threadpool_info, threadpool_limits

from ppmd_nb import PPMD, relative_error

RESULTS = Path(__file__).parent / "results" / "accuracy.json"
STAGES = ("peers", "ours", "timings")
AS_GOOD = 1.01  # a quicker setting is preferred if its error is within this factor of the least
BRIEF_SECONDS = 0.3  # a call that is shorter is timed again: the first one pays for imports
LONG_RUN = 1000  # values


def timed(call):
    """The call's result, and its processor time."""
    start = time.process_time()
    result = call()
    return result, time.process_time() - start


def errors(case, predict):
    each = [
        relative_error(truth.ravel(), np.ravel(predict(query[None]))) + 1e-16
        for query, truth in zip(case.asked, case.truth, strict=True)
    ]
    return {"error": float(np.exp(np.mean(np.log(each)))), "worst": float(np.max(each))}


def pickled_bytes(objects):
    buffers = []
    rest = pickle.dumps(objects, protocol=5, buffer_callback=buffers.append)
    return len(rest) + sum(buffer.raw().nbytes for buffer in buffers)


def measure(case, fit):
    """What one fitted model is worth and what it costs, and the objects that it consists of."""
    (predict, objects), seconds = timed(fit)
    if seconds < BRIEF_SECONDS:
        (predict, objects), seconds = timed(fit)
    row = errors(case, predict) | {"fit seconds": seconds, "bytes": pickled_bytes(objects)}
    turns = [timed(lambda: predict(case.asked[:1]))[1] for _ in range(3)]
    return row | {"predict seconds": float(np.median(turns)), "load": psutil.getloadavg()[0]}, objects


def ours(case):
    def fit():
        model = PPMD().fit(case.known, case.runs, **case.mesh)
        return model.predict, model

    row, model = measure(case, fit)
    covered, slack = [], []
    for query, truth in zip(case.asked, case.truth, strict=True):
        [prediction], std = model.predict(query[None], return_std=True)
        miss, expected = np.linalg.norm(prediction - truth), np.linalg.norm(std)
        covered.append(miss <= 3 * expected)
        slack.append(expected / (miss + 1e-16 * np.linalg.norm(truth)))
    honesty = {"covered": float(np.mean(covered)), "slack": float(np.median(slack))}
    return row | honesty | {"aligned": model.alignment_ is not None}


def peer_fit(name, case, settings):
    """A function that fits the peer, on linear or logarithmic axes scaled to the unit cube."""
    settings = dict(settings)
    change = {"linear": np.asarray, "logarithmic": np.log}[settings.pop("axes")]
    low, width = change(case.known).min(axis=0), np.ptp(change(case.known), axis=0)
    rows = np.ascontiguousarray(case.runs, dtype=float).reshape(len(case.runs), -1)

    def fit():
        with contextlib.redirect_stdout(io.StringIO()):
            predict, objects = PEERS[name][1]((change(case.known) - low) / width, rows, **settings)
        return lambda asked: predict((change(asked) - low) / width), objects

    return fit


def shortened(case):
    """Long runs as their exact coordinates in the span of them all, where a linear method makes the same errors."""
    if case.runs[0].size < LONG_RUN:
        return case
    rows = np.concatenate([case.runs, case.truth], dtype=float).reshape(-1, case.runs[0].size)
    runs, truth = np.split(np.linalg.qr(rows.T, mode="r").T, [len(case.runs)])
    return replace(case, runs=runs, truth=truth, mesh={})


def peer_rows(case):
    """Each peer that applies, at the settings that turn out best on the test runs."""
    short, values = shortened(case), np.vstack([case.known, case.asked])
    wide = (values > 0).all() and (case.known.max(axis=0) > 5 * case.known.min(axis=0)).any()
    for name, (choices, _) in PEERS.items():
        tried = []
        for choice in choices(short):
            for axes in ["linear", "logarithmic"][: 1 + wide]:
                settings = choice | {"axes": axes}
                try:
                    row = measure(short, peer_fit(name, short, settings))[0]
                except (ValueError, np.linalg.LinAlgError) as error:
                    print(f"  {name} failed with {settings}: {error}")
                    continue
                if np.isfinite(row["error"]):
                    tried.append(row | {"settings": settings, "variant": in_words(settings)})
        if tried:
            least = min(row["error"] for row in tried)
            best = next(row for row in tried if row["error"] <= AS_GOOD * least)
            yield name, best if short is case else measured_again(name, case, best)


def in_words(settings):
    return ", ".join(f"{key} {value}" for key, value in settings.items())


def measured_again(name, case, row):
    return row | measure(case, peer_fit(name, case, row["settings"]))[0]


def summary(cases):
    """How PPMD compares, on each of the cases, with the one peer model that is the most accurate there."""
    pairs = []
    for case in cases:
        peers = [row for name, row in case["methods"].items() if name != "PPMD"]
        pairs.append((case["methods"]["PPMD"], min(peers, key=lambda row: row["error"])))
    gains = [peer["error"] / own["error"] for own, peer in pairs]
    found = {"cases": len(pairs), "median gain": median_low(gains), "least gain": min(gains), "most gain": max(gains)}
    for label, key in {"fit": "fit seconds", "predict": "predict seconds", "size": "bytes"}.items():
        found[f"median {label} ratio"] = median_high([own[key] / peer[key] for own, peer in pairs])
    return found


def machine():
    info = Path("/proc/cpuinfo")
    models = re.findall(r"model name\s*: (.*)", info.read_text()) if info.exists() else []
    blas = next(pool for pool in threadpool_info() if pool["user_api"] == "blas")
    return {
        "processor": models[0] if models else platform.machine(),
        "cores": psutil.cpu_count(),
        "blas": f"{blas['internal_api']} {blas.get('architecture', '')}, 1 thread",
        "versions": {name: version(name) for name in ("numpy", "scipy", "ezyrb", "smt", "pymor", "smithers")},
    }


def stored_cases():
    return json.loads(RESULTS.read_text())["cases"] if RESULTS.exists() else {}


def store(case, methods):
    cases = stored_cases()
    cases[case.name] = {
        "kind": case.kind,
        "source": case.source,
        "developed on": True,
        "runs": len(case.runs),
        "values": case.runs[0].size,
        "methods": cases.get(case.name, {}).get("methods", {}) | methods,
    }
    kinds = [SMOOTH, FEW_RUNS, MOVING]
    cases = dict(sorted(cases.items(), key=lambda item: kinds.index(item[1]["kind"])))
    whole = [each for each in cases.values() if {"PPMD", "nearest run"} <= each["methods"].keys()]
    by_kind = {kind: [each for each in whole if each["kind"] == kind] for kind in kinds}
    results = {"kinds": {kind: summary(some) for kind, some in by_kind.items() if some}, "cases": cases}
    RESULTS.write_text(json.dumps(results | machine(), indent=1) + "\n")


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("stages", nargs="*", default=["peers", "ours"], help=", ".join(STAGES))
    parser.add_argument("--only", nargs="+", choices=GROUPS, default=GROUPS, help="groups of sweeps")
    options = parser.parse_args()
    if unknown := set(options.stages) - set(STAGES):
        parser.error(f"no stage {unknown.pop()!r}; there are {', '.join(STAGES)}")
    for case in (case for group in options.only for case in GROUPS[group]()):
        with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
            methods = {}
            if "peers" in options.stages or case.name not in stored_cases():
                methods = dict(peer_rows(case))
            elif "timings" in options.stages:
                for name, row in stored_cases()[case.name]["methods"].items():
                    if name in PEERS:
                        methods[name] = measured_again(name, case, row)
            if "ours" in options.stages:
                methods["PPMD"] = ours(case)
        store(case, methods)
        rows = (f"{name} {row['error']:.1e} in {row['fit seconds']:.2g} s" for name, row in methods.items())
        print(f"{case.name}: {', '.join(rows)}", flush=True)


if __name__ == "__main__":
    main()
