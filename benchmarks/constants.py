"""What each named constant of ppmd_nb/regression is worth: move it, fit every sweep again, and compare.

python benchmarks/constants.py                                 every constant; writes results/constants.json
python benchmarks/constants.py --only truncation _CUT_DEPTHS   those of a module, or by name; only prints
python benchmarks/constants.py --set truncation._NEGLIGIBLE=0  one trial, sweep by sweep; only prints

A number is halved and doubled. A list of candidates loses its first, and its last.
"""

import argparse
import ast
import json
import pkgutil
import time
import warnings
from contextlib import ExitStack
from dataclasses import fields, is_dataclass
from importlib import import_module
from pathlib import Path
from unittest.mock import patch

import numpy as np
from constants_cases import all_cases
from tqdm import tqdm

import ppmd_nb.regression
from ppmd_nb import PPMD
from ppmd_nb.models import ppmd
from ppmd_nb.models.parametric import _default

RESULTS = Path(__file__).parent / "results" / "constants.json"
MODULES = {
    each.name.lstrip("_"): import_module(f"ppmd_nb.regression.{each.name}")
    for each in pkgutil.iter_modules(ppmd_nb.regression.__path__)
}
UNMEASURED = ("derivatives", "suggestion", "processes")  # no part of a fit or a prediction of the default
EXACT = 1e-9  # a relative error under this counts as this: no solver is as good

# The costly stages, and the modules whose constants they read. A stage runs again only if those, or its input, change.
EVERYWHERE = ("axes", "holdout", "interpolation")
STAGES = [
    (ppmd, "fit_default", MODULES.keys() - {"uncertainty", "suspects", "band", "conformal"}),
    (_default, "matched_hold_out", (*EVERYWHERE, "design", "matching")),
    (_default._Stages, "kernels", EVERYWHERE),
    (_default, "select_rational", (*EVERYWHERE, "rational")),
    (_default, "select_blend", (*EVERYWHERE, "rational", "blending")),
    (_default, "select_correction", (*EVERYWHERE, "correction")),
    (_default.Extrapolation, "of", (*EVERYWHERE, "rational", "recurrence", "blending", "extrapolation")),
]
UNCHANGED = {}  # each stage's results, with no constant moved


def constants():
    """(module, name) of every constant that is a number or a tuple, where it is defined."""
    for module, source in MODULES.items():
        for statement in ast.parse(Path(source.__file__).read_text()).body:
            targets = ast.walk(statement.targets[0]) if isinstance(statement, ast.Assign) else ()
            for name in (each.id for each in targets if isinstance(each, ast.Name)):
                if name.isupper() and isinstance(getattr(source, name), int | float | tuple):
                    yield module, name


def moves(value):
    if isinstance(value, tuple):
        return {"without the first": value[1:], "without the last": value[:-1]}
    is_share = 0.5 <= value < 1  # doubled, it would pass 1, so move what it leaves
    halved, doubled = (max(2 * value - 1, value / 2), (1 + value) / 2) if is_share else (value / 2, 2 * value)
    return {"lower": halved if isinstance(value, float) else int(np.ceil(halved)), "higher": doubled}


def fingerprint(value):
    if is_dataclass(value):
        return fingerprint([getattr(value, each.name) for each in fields(value)])
    if isinstance(value, dict):
        return fingerprint(list(value.items()))
    if isinstance(value, list | tuple):
        return hash(tuple(map(fingerprint, value)))
    return hash(value.tobytes() if isinstance(value, np.ndarray) else value)


def remembered(stage, keep):
    def call(*arguments):
        key = stage.__name__, fingerprint(arguments)
        result = UNCHANGED[key] if key in UNCHANGED else stage(*arguments)
        return UNCHANGED.setdefault(key, result) if keep else result

    return call


def measure(case):
    is_inside = ((case.known.min(axis=0) <= case.asked) & (case.asked <= case.known.max(axis=0))).all()
    model = PPMD(without="extrapolation" if is_inside else ()).fit(case.known, case.runs)
    guess, std = model.predict(case.asked, return_std=True)
    errors, sizes, stds = (np.linalg.norm(each, axis=1) for each in (guess - case.truth, case.truth, std))
    errors, stds = errors / sizes + EXACT, stds / sizes + EXACT
    squares = (guess - case.truth) ** 2 + 1e-300
    return {
        "error": float(np.exp(np.log(errors).mean())),
        "width": float(np.exp(np.log(stds / errors).mean())),
        "runs covered": float(np.mean(errors <= 3 * stds)),
        "error covered": float(np.mean(np.average(squares <= 9 * std**2, axis=1, weights=squares))),
        "suspects": model.report_.suspects.tolist(),
    }


def measure_all(cases, changes):
    """Every case, with the constants {(module, name): value} changed wherever they were imported."""
    with ExitStack() as stack:
        for (module, name), value in changes.items():
            old = getattr(MODULES[module], name)
            for user in (*MODULES.values(), _default):
                if getattr(user, name, None) is old and (user is MODULES[module] or not name.startswith("_")):
                    stack.enter_context(patch.object(user, name, value))
        for owner, stage, reads in STAGES:
            if not any(module in reads for module, _ in changes):
                stack.enter_context(patch.object(owner, stage, remembered(getattr(owner, stage), keep=not changes)))
        return [measure(case) for case in cases]


def compared(before, after):
    def both(key):
        return np.array([[each[key] for each in side] for side in (before, after)])

    errors, widths = (np.diff(np.log(both(key)), axis=0)[0] for key in ("error", "width"))
    return {
        "error": float(np.exp(errors.mean())),
        "best error": float(np.exp(errors.min())),
        "worst error": float(np.exp(errors.max())),
        "width": float(np.exp(widths.mean())),
        "width moved": float(np.exp(np.abs(widths).max())),
        **{key: float(np.diff(both(key), axis=0).mean()) for key in ("runs covered", "error covered")},
        "suspects changed": sum(old["suspects"] != new["suspects"] for old, new in zip(before, after, strict=True)),
    }


def in_words(figures):
    return "  ".join(
        f"{key} {value:.3g}" if isinstance(value, float) else f"{key} {value}" for key, value in figures.items()
    )


def main(only, settings, groups):
    warnings.simplefilter("ignore")
    start, cases = time.process_time(), all_cases(groups)
    before = measure_all(cases, {})
    if settings:
        changes = {tuple(key.split(".")): ast.literal_eval(value) for key, value in (s.split("=") for s in settings)}
        for case, old, new in zip(cases, before, measure_all(cases, changes), strict=True):
            print(f"{case.name:36}", in_words(compared([old], [new])))
        return
    rows = []
    chosen = [each for each in constants() if each[0] not in UNMEASURED and (not only or set(each) & set(only))]
    for module, name in tqdm(chosen, unit="constant", disable=None):
        for move, value in moves(getattr(MODULES[module], name)).items():
            figures = compared(before, measure_all(cases, {(module, name): value}))
            rows.append({"module": module, "constant": name, "move": move, **figures})
            tqdm.write(f"{module}.{name}, {move}: {in_words(figures)}")
    if not only:
        sweeps = {case.name: figures for case, figures in zip(cases, before, strict=True)}
        result = {"constants": len(list(constants())), "seconds": time.process_time() - start, "sweeps": sweeps}
        RESULTS.write_text(json.dumps(result | {"groups": groups, "trials": rows}, indent=1) + "\n")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--only", nargs="+", default=(), help="modules or constants")
    parser.add_argument("--set", nargs="+", dest="settings", metavar="MODULE.NAME=VALUE")
    parser.add_argument("--groups", nargs="+", default=("families", "shocks", "wakes"), help="of accuracy_cases.py")
    main(**vars(parser.parse_args()))
