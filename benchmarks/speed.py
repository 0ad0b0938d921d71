"""Speed and memory against the targets, as ratios in one run: python benchmarks/speed.py [PART...]

Needs the extra `bench`. The part `peers` also needs SP_THIN_CORPUS, for the orange tree chain.
"""

import os
import subprocess
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from peers import compress_rows
from posteriors import Array, corpus, standardized
from scoring import EnergyTo
from threadpoolctl import threadpool_limits
from timing import header, race, row, run_parts
from twinning import twin

import sp_thin
from sp_thin.runtime.threads import team
from sp_thin.sample.distances import pair_sums

RNG = np.random.default_rng(0)


def numpy_ccp(z: Array, n: int, passes: int) -> Array:
    """Run sp.ccp in plain NumPy, in blocks, with BLAS for the distances and the pull."""

    def sums(x: Array, y: Array) -> tuple[Array, Array]:
        squares = np.square(x).sum(axis=1)[:, None] + np.square(y).sum(axis=1) - 2 * x @ y.T
        inverse = 1 / np.sqrt(np.maximum(squares, 1e-12))
        return inverse @ y, inverse.sum(axis=1)[:, None]

    x = z[RNG.choice(len(z), n, replace=False)] + 0.01 * RNG.normal(size=(n, z.shape[1]))
    blocks = np.array_split(z, len(z) // 1024)
    for _ in range(passes):
        pull, q = map(sum, zip(*(sums(x, block) for block in blocks), strict=True))
        inner_pull, inner_q = sums(x, x)
        x = (len(z) / n * (inner_q * x - inner_pull) + pull) / q
    return x


def peers() -> None:
    draws = corpus().get("orange")
    if draws is None:
        return
    z = standardized(draws, draws)
    distance = EnergyTo(z)

    def energy(x: Array) -> str:
        return f"{distance(x):.5f}"

    stored = np.load(Path(os.environ["SP_THIN_CORPUS"], "orange/orange.npz"))["r_support_375"]
    sp_thin.compact({"x": z[None, :1000]}, method="draws")  # compile and import
    ours, whole, twins = race(
        lambda: sp_thin.support_points(z, 375, random_seed=0),
        lambda: sp_thin.compact({"x": z[None]}, 375, random_seed=0).posterior["x"].values[0],
        lambda: z[twin(z, 200, u1=0)],
        rounds=5,
    )
    (plain,) = race(lambda: numpy_ccp(z, 375, 250), rounds=1)
    chosen, compressed = race(
        lambda: z[sp_thin.select_draws(z, 256, random_seed=0)],
        lambda: z[compress_rows(z, 256, 0)],
        rounds=2,
    )
    header("Orange", "s", "E", "Against", "s", "E", "Times as fast", "Target")
    for name, (time_a, a), other, (time_b, b), target in [
        ("`support_points`, n = 375", ours, "`twinning.twin`", twins, 3),
        ("`support_points`, n = 375", ours, "NumPy sp.ccp, 250 passes", plain, 100),
        ("default `compact`, n = 375", whole, "`twinning.twin`", twins, 1),
        ("`select_draws`, n = 256", chosen, "Compress++", compressed, 8),
    ]:
        times = f"{time_a:.2f}", f"{time_b:.2f}", f"{time_b / time_a:.1f}"
        row([name, times[0], energy(a), other, times[1], energy(b), times[2], target])
    print(f"\nR `support`'s stored points have E = {energy(standardized(stored, draws))}.")


def kernel() -> None:
    square = RNG.normal(size=(2048, 2048)).astype(np.float32)

    def one_pass(x: Array, y: Array, threads: int | None) -> None:
        with team(threads):
            pair_sums(x, y)

    def product(threads: int | None) -> None:
        with threadpool_limits(threads):
            square @ square

    header(
        "Kernel pass",
        "GFLOP/s",
        "SGEMM",
        "Share",
        "Target",
        "Two threads over one (1.8)",
        "SGEMM's",
    )
    for p, size, target in [(16, 300_000, 50), (100, 100_000, 75), (1000, 15_000, 75)]:
        x, y = RNG.normal(size=(375, p)), RNG.normal(size=(size, p)).astype(np.float32)
        runs = [partial(one_pass, x, y, threads) for threads in (None, 1, 2)]
        runs += [partial(product, threads) for threads in (None, 1, 2)]
        every, one, two, blas, blas_one, blas_two = (t for t, _ in race(*runs, rounds=12))
        rate, limit = 4 * x.size * size / every / 1e9, 2 * 2048**3 / blas / 1e9
        cells = f"{rate:.0f}", f"{limit:.0f}", f"{rate / limit:.0%}", f"{target}%"
        row([f"p = {p}", *cells, f"{one / two:.2f}", f"{blas_one / blas_two:.2f}"])


def _peak(call: Callable[[], Any]) -> float:
    tracemalloc.start()
    call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def scaling() -> None:
    header("N x p", "Method", "s", "Time ratio (11)", "MB", "Memory ratio (11)", "MB allowed")
    steps = [
        [(100_000, 16), (1_000_000, 16)],
        [(10_000, 10), (10_000, 100)],
        [(10_000, 100), (10_000, 1000)],
        [(4000, 500), (4000, 5000)],
    ]
    for shapes in steps:
        # Two variables, so that the matrix has to be assembled.
        sets = [{k: RNG.normal(size=(4, size // 4, p // 2)) for k in "ab"} for size, p in shapes]
        for method in ("support", "draws"):
            calls = [partial(sp_thin.compact, data, 400, method=method) for data in sets]
            (quick, _), (slow, _) = race(*calls, rounds=1 if shapes[1][1] > 1000 else 2)
            small, large = map(_peak, calls)
            allowed = 2 * 8 * np.prod(shapes[1]) / 1e6 + 200
            name = " to ".join(f"{size:,} x {p:,}" for size, p in shapes)
            times = f"{quick:.2f} to {slow:.2f}", f"{slow / quick:.1f}"
            row(
                [
                    name,
                    method,
                    *times,
                    f"{small:.0f} to {large:.0f}",
                    f"{large / small:.1f}",
                    f"{allowed:.0f}",
                ]
            )


FIRST_CALL = """
import time, arviz, numba, numpy, scipy.linalg, xarray
xarray.DataArray([0.0])  # xarray imports Dask here, if it is installed
data = {"x": numpy.random.default_rng(0).normal(size=(4, 1000, 10))}
start = time.perf_counter()
import sp_thin
sp_thin.compact(data)
print(time.perf_counter() - start)
"""


def latency() -> None:
    header("4 x 1,000 draws, 10 parameters", "s", "Target")
    cases = {"normal": RNG.normal(size=(4000, 10))}
    if "eight_schools" in (real := corpus()):
        cases["eight schools"] = real["eight_schools"][:4000]
    for name, draws in cases.items():
        data = {"x": draws.reshape(4, 1000, 10)}
        ((seconds, _),) = race(partial(sp_thin.compact, data), rounds=9)
        row([f"warm, {name}", f"{seconds:.3f}", 0.1])
    with tempfile.TemporaryDirectory() as cache:
        for name, target in [("first call ever", 15), ("first call in a later process", 1)]:
            command, env = (
                [sys.executable, "-c", FIRST_CALL],
                {**os.environ, "NUMBA_CACHE_DIR": cache},
            )
            row([name, f"{float(subprocess.check_output(command, env=env)):.2f}", target])


def largest() -> None:
    header("The paper's largest size", "s", "E", "Thinning's E")
    draws = RNG.beta(2, 4, size=(100_000, 500))
    draws = standardized(draws, draws).astype(np.float32)
    start = time.perf_counter()
    points = sp_thin.support_points(draws, 10_000, random_seed=0)
    seconds = time.perf_counter() - start
    distance = EnergyTo(draws)
    energies = [f"{distance(x):.5f}" for x in (points, draws[::10])]
    row(["n = 10,000, p = 500, N = 100,000", f"{seconds:.0f}", *energies])


if __name__ == "__main__":
    run_parts(peers, kernel, scaling, latency, largest)
