import multiprocessing
import os
import shutil
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import sp_thin
from sp_thin import compact, select_draws, support_points
from sp_thin.runtime import progress
from sp_thin.runtime.blas import serial_blas


@pytest.mark.parametrize("shape", [(6000, 7), (1200, 150)])
def test_the_thread_count_does_not_change_the_result(rng, shape):
    y = rng.gamma(2, size=shape)
    for function, options in product((support_points, select_draws), [{"calibrate": True}, {}]):
        first, *others = (function(y, 130, random_seed=3, threads=k, **options) for k in (1, 2, 5))
        for other in others:
            np.testing.assert_array_equal(first, other)
        assert not np.array_equal(first, function(y, 130, random_seed=4, **options))


def _solve(seed):
    return support_points(np.random.default_rng(0).normal(size=(5000, 4)), 100, random_seed=seed)


def test_overlapping_calls_agree_with_serial_ones_and_leave_nothing_behind():
    expected = [_solve(seed) for seed in range(6)]
    blas, threads = threadpool_info(), threading.active_count()
    with ThreadPoolExecutor(3) as pool:
        np.testing.assert_array_equal(list(pool.map(_solve, range(6))), expected)
    assert threadpool_info() == blas
    assert threading.active_count() <= threads


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*multi-threaded")  # the test runner's own threads
def test_a_fork_after_a_call_can_call_again():
    expected, context = _solve(1), multiprocessing.get_context("fork")
    queue = context.Queue()
    child = context.Process(target=lambda: queue.put(_solve(1)), daemon=True)
    child.start()
    np.testing.assert_array_equal(queue.get(timeout=120), expected)


@pytest.mark.slow
@pytest.mark.numerical
@pytest.mark.skipif(sys.platform == "win32", reason="needs SIGINT")
def test_ctrl_c_stops_a_run_that_would_take_many_minutes():
    script = """
import signal, numpy as np, sp_thin
signal.signal(signal.SIGINT, signal.default_int_handler)
y = np.random.default_rng(0).normal(size=(200_000, 30))
sp_thin.support_points(y[:500], 10)
print(flush=True)
sp_thin.support_points(y, 90_000)
"""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", script], **pipes) as process:
        try:
            process.stdout.readline()
            time.sleep(2)
            process.send_signal(signal.SIGINT)
            assert b"KeyboardInterrupt" in process.communicate(timeout=120)[1]
        finally:
            process.kill()


def test_array_functions_import_no_labelled_or_plotting_library():
    script = """
import sys, sp_thin
assert not {"arviz", "matplotlib", "numba"} & set(sys.modules)
sp_thin.select_draws(sp_thin.support_points([[0, 1], [1, 0], [2, 2], [5, 1]], 3), 2)
sp_thin.energy_distance(sp_thin.sample_support_points(lambda rng, k: rng.random(k), 2), [0.5])
assert not {"arviz", "matplotlib", "xarray", "pandas"} & set(sys.modules)
"""
    run = subprocess.run([sys.executable, "-c", script], capture_output=True)
    assert run.returncode == 0, run.stderr.decode()


def test_the_command_imports_neither_arviz_nor_scipys_distributions(rng, tmp_path):
    np.savetxt(
        tmp_path / "draws.csv", rng.normal(size=(500, 2)), delimiter=",", header="a,b", comments=""
    )
    script = """
import sys
from sp_thin.cli import main
main(["draws.csv", "-n", "50", "-o", "small.nc"])
assert not {"arviz", "scipy.stats"} & set(sys.modules)
"""
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, cwd=tmp_path)
    assert run.returncode == 0, run.stderr.decode()
    assert (tmp_path / "small.nc").exists()


def test_kernels_run_where_no_cache_can_be_written(tmp_path):
    package = tmp_path / "sp_thin"
    shutil.copytree(
        Path(sp_thin.__file__).parent, package, ignore=shutil.ignore_patterns("__pycache__")
    )
    blocked = package / "numerics/kernels/__pycache__"
    blocked.touch()  # a file in the folder's place stops even root
    env = {k: v for k, v in os.environ.items() if k != "NUMBA_CACHE_DIR"}
    env |= {"HOME": str(blocked), "XDG_CACHE_HOME": str(blocked)}
    script = "import sp_thin; print(sp_thin.__file__, sp_thin.energy_distance([0], [2]))"
    output = subprocess.check_output(
        [sys.executable, "-c", script], cwd=tmp_path, env=env, text=True
    )
    assert output.split() == [str(package / "__init__.py"), "4.0"]


@pytest.mark.parametrize(
    ("choice", "terminal", "delay", "shown"),
    [
        (None, True, 1e9, False),
        (None, True, 0, True),
        (None, False, 0, False),
        (False, True, 0, False),
        (True, False, 1e9, True),
    ],
)
def test_a_bar_shows_for_long_runs_in_a_terminal(
    rng, capsys, monkeypatch, choice, terminal, delay, shown
):
    monkeypatch.setattr(progress, "DELAY", delay)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
    monkeypatch.delitem(sys.modules, "ipykernel", raising=False)
    draws = {"x": rng.normal(size=(2, 500, 2))}
    compact(draws, progressbar=False)  # compiling is always shown
    compact(draws, progressbar=choice)
    assert ("support points" in capsys.readouterr().err) == shown


def test_one_long_step_does_not_stall_the_bar(capsys, monkeypatch):
    monkeypatch.setattr(progress, "DELAY", 0.05)
    monkeypatch.setattr(progress, "TICK", 0.01)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    threads, printed = threading.active_count(), ""
    with progress.showing(), progress.stage("one long step"):
        for _ in range(3000):
            if (printed := printed + capsys.readouterr().err).count("one long step") > 2:
                break
            time.sleep(0.01)
    assert printed.count("one long step") > 2
    assert threading.active_count() == threads


def test_disabling_the_compiler_gets_a_clear_refusal():
    script = "import sp_thin; sp_thin.select_draws([0, 1, 2], 1)"
    env = {**os.environ, "NUMBA_DISABLE_JIT": "1"}
    run = subprocess.run([sys.executable, "-c", script], env=env, capture_output=True, text=True)
    assert run.stderr.splitlines()[-1].startswith("RuntimeError: NUMBA_DISABLE_JIT is set")


def limits():
    return {
        library["num_threads"] for library in threadpool_info() if library["user_api"] == "blas"
    }


@pytest.fixture
def two_blas_threads():
    """On one core there would be no limit to lower. This thread also takes control of OpenBLAS."""
    with threadpool_limits(2, "blas"):
        if limits() != {2}:
            pytest.skip("threadpoolctl cannot set this BLAS")
        yield


@pytest.mark.usefixtures("two_blas_threads")
def test_blas_has_one_thread_in_a_call_from_any_thread_and_all_of_them_afterwards():
    def hold(entered, leave):
        with serial_blas():
            entered.set()
            assert leave.wait(60)
            return limits()

    events = [threading.Event() for _ in range(4)]
    with ThreadPoolExecutor(2) as pool:
        first = pool.submit(hold, *events[:2])
        assert events[0].wait(60)
        second = pool.submit(hold, *events[2:])
        assert events[2].wait(60)
        events[1].set()  # the first to enter is the first to leave
        assert first.result() == {1}
        events[3].set()
        assert second.result() == {1}
    assert limits() == {2}


@pytest.mark.usefixtures("two_blas_threads")
def test_after_a_call_another_thread_can_limit_blas():
    def limited():
        with threadpool_limits(1, "blas"):
            return limits()

    _solve(0)
    with ThreadPoolExecutor(1) as pool:
        assert pool.submit(limited).result() == {1}


def test_a_seed_gives_the_same_points_from_another_thread(rng):
    call = partial(support_points, rng.normal(size=(1500, 100)), 80, calibrate=True, random_seed=0)
    here = call()
    with ThreadPoolExecutor(1) as pool:
        np.testing.assert_array_equal(pool.submit(call).result(), here)


@pytest.mark.slow
@pytest.mark.numerical
def test_a_terminal_is_told_of_compiling(tmp_path):
    script = "import sys, sp_thin; sys.stderr.isatty = lambda: True\n"
    script += "sp_thin.select_draws([0.0, 1.0, 2.0], 1)"
    env = {**os.environ, "NUMBA_CACHE_DIR": str(tmp_path)}
    first, second = (
        subprocess.run([sys.executable, "-c", script], env=env, capture_output=True, check=True)
        for _ in range(2)
    )
    assert b"compiling" in first.stderr
    assert b"compiling" not in second.stderr
