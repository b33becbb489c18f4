"""Worker processes change nothing but the time that reading takes."""

import os
import signal
import subprocess
import sys
import warnings
from types import SimpleNamespace

import numpy as np
import psutil
import pytest
from numpy.testing import assert_array_equal
from solver_files import linear, square

from ppmd_nb.blockwise import _workers
from ppmd_nb.errors import DataWarning
from ppmd_nb.io import _plan, read_sweep

SCRIPT = """
import os, time
from ppmd_nb.blockwise._workers import Workers

print("started once", flush=True)
try:
    with Workers() as workers:
        for _ in workers.map(time.sleep, [0, 600, 600]):
            print("working", flush=True)
except KeyboardInterrupt:
    print("interrupted")
"""


def outcome(monkeypatch, n_workers, *arguments, **options):
    monkeypatch.setenv("PPMD_WORKERS", str(n_workers))
    with warnings.catch_warnings(record=True, action="always") as heard:
        try:
            result = read_sweep(*arguments, **options)
        except ValueError as error:
            result = str(error)
    return result, [(str(each.message), each.category, each.filename) for each in heard]


def test_the_same_results_warnings_and_errors(tmp_path, monkeypatch):
    monkeypatch.setattr(_plan, "_PART_BYTES", 300)  # two times to a part
    for a in range(1, 7):
        points, triangles = square(4)
        points, triangles = (points[::-1], 15 - triangles) if a == 3 else (points, triangles)
        times = np.linspace(0, 1, 5 + a % 2)
        values = [linear(points, time, a) for time in times]
        np.savez(
            tmp_path / f"a_{a}.npz", points=points * [1, 1 + (a == 2), 1], triangles=triangles, times=times, p=values
        )
    np.savez(tmp_path / "a_5.npz", points=points, triangles=triangles, times=times, q=values)

    (alone, said), (shared, also_said) = (outcome(monkeypatch, n, tmp_path, "p", early="drop") for n in (1, 2))
    assert said == also_said and len(said) == 3
    assert_array_equal(alone.snapshots, shared.snapshots, strict=True)
    assert_array_equal(alone.geometry, shared.geometry, strict=True)
    assert alone.paths == shared.paths and len(alone.paths) == 5

    refusal = outcome(monkeypatch, 1, tmp_path, "p")
    assert "a_5.npz has no field 'p'" in refusal[0] and refusal == outcome(monkeypatch, 2, tmp_path, "p")


def test_a_worker_warns_fails_and_dies(monkeypatch):
    monkeypatch.setenv("PPMD_WORKERS", "2")
    pid, warn = "__import__('os').getpid()", "__import__('ppmd_nb._file_errors')._file_errors.announce('heard')"
    with _workers.Workers() as workers:
        with pytest.warns(DataWarning, match="heard"):
            results = workers.map(eval, [pid, warn, "1 / 0", pid])
            assert next(results) != os.getpid() and next(results) is None
        with pytest.raises(ZeroDivisionError):
            next(results)
        assert list(workers.map(eval, [f"{pid} == {os.getpid()} or __import__('os')._exit(1)", "2"])) == [True, 2]


@pytest.mark.parametrize(
    ("seconds", "task_bytes", "starts"), [(0.01, 0, False), (0.1, 10**6, True), (0.1, 10**8, False)]
)
def test_workers_start_only_for_long_work_that_is_slower_than_copying(monkeypatch, seconds, task_bytes, starts):
    clock, started = iter(np.arange(1000) * seconds), []
    monkeypatch.delenv("PPMD_WORKERS", raising=False)
    monkeypatch.setattr(_workers, "time", SimpleNamespace(perf_counter=lambda: next(clock)))
    monkeypatch.setattr(_workers.Workers, "_start", lambda self: started.append(self))
    with _workers.Workers() as workers:
        assert list(workers.map(abs, range(50), task_bytes)) == list(range(50))
    assert bool(started) == starts


def test_the_main_process_works_while_it_waits(tmp_path, monkeypatch):
    monkeypatch.delenv("PPMD_WORKERS", raising=False)
    monkeypatch.chdir(tmp_path)
    # The worker's first task ends only once the third has been done, which it does not hold.
    wait = "any(__import__('time').sleep(0.01) or __import__('os').path.exists('go') for _ in range(6000))"
    tasks = [wait, "2", "__import__('os').mkdir('go') or __import__('warnings').warn('third')", "1 / 0"]
    with _workers.Workers() as workers, warnings.catch_warnings(record=True, action="always") as heard:
        workers._count = 2
        workers._start()
        workers._greetings[0].result()
        monkeypatch.setattr(workers, "_take_over", lambda *_: True)
        results = workers.map(eval, tasks)
        assert (next(results), next(results), heard) == (True, 2, [])
        assert next(results) is None and [str(each.message) for each in heard] == ["third"]
        with pytest.raises(ZeroDivisionError):
            next(results)


def test_a_wrong_setting(monkeypatch):
    monkeypatch.setenv("PPMD_WORKERS", "all")
    with pytest.raises(ValueError, match="PPMD_WORKERS must be a whole number"):
        _workers.Workers()


@pytest.mark.skipif(sys.platform == "win32", reason="needs process groups")
def test_ctrl_c_in_a_script_without_a_main_guard(tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT)
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(
        [sys.executable, tmp_path / "script.py"],
        env=os.environ | {"PPMD_WORKERS": "2", "TMPDIR": str(tmp_path)},
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        **pipes,
    ) as script:
        assert [script.stdout.readline(), script.stdout.readline()] == ["started once\n", "working\n"]
        children = psutil.Process(script.pid).children()
        os.killpg(script.pid, signal.SIGINT)
        # The children hold the pipes too, so this returns only once all have ended.
        assert script.communicate(timeout=120) == ("interrupted\n", "")
    assert len(children) >= 2 and os.listdir(tmp_path) == ["script.py"]
