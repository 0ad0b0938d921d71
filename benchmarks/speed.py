"""Speed and memory, as ratios in one run: python benchmarks/speed.py [PART...]

Needs the extra `bench`.
"""

import cProfile
import os
import pstats
import subprocess
import sys
import tempfile
import time
import tracemalloc
import warnings
from collections.abc import Callable
from functools import partial
from itertools import product
from typing import Any

import numpy as np
from peers import compress_rows
from posteriors import Array, orange, standardized
from scipy.signal import lfilter
from scipy.special import expit
from scoring import EnergyTo
from threadpoolctl import threadpool_limits
from timing import header, race, row, run_parts
from twinning import twin

import sp_thin
from sp_thin.runtime.threads import team
from sp_thin.sample.distances import pair_sums

RNG = np.random.default_rng(0)
METHODS = ("auto", "support", "draws")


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
    stored = orange()
    z = standardized(stored["draws"], stored["draws"])
    distance = EnergyTo(z)

    def compacted(method: str) -> Array:
        small = sp_thin.compact({"x": z[None]}, 375, method=method, random_seed=0)
        return small.posterior["x"].values[0]

    quick = {
        "`compact`: support points": partial(compacted, "auto"),
        "`compact`: real draws": partial(compacted, "draws"),
        "`support_points`": lambda: sp_thin.support_points(z, 375, random_seed=0),
        "`twinning.twin`": lambda: z[twin(z, 200, u1=0)],
        "`select_draws`": lambda: z[sp_thin.select_draws(z, 256, random_seed=0)],
    }
    slow = {
        "`goodpoints` Compress++": lambda: z[compress_rows(z, 256, 0)],
        "sp.ccp in NumPy, 250 passes": lambda: numpy_ccp(z, 375, 250),
    }
    results = race(*quick.values(), rounds=5) + race(*slow.values(), rounds=1)
    found = dict(zip([*quick, *slow], results, strict=True))
    header("Orange", "n", "s", "Over `twinning`'s time", "E")
    for name, (seconds, points) in found.items():
        share = seconds / found["`twinning.twin`"][0]
        row([name, len(points), f"{seconds:.2f}", f"{share:.2f}", f"{distance(points):.5f}"])
    if "r_support_375" in stored:
        theirs = distance(standardized(stored["r_support_375"], stored["draws"]))
        print(f"\nThe stored points of R `support` have E = {theirs:.5f}.")


def wide() -> None:
    """Thousands of columns, in units of one matrix product."""
    beta, design = RNG.normal(size=(4, 1000, 30)), RNG.normal(size=(30, 5000)) / np.sqrt(30)
    beta = RNG.normal(size=30) + 0.3 * beta
    cases = {
        "30 coefficients, 5,000 linear predictions": {"beta": beta, "mu": beta @ design},
        "30 coefficients, 5,000 logistic predictions": {"beta": beta, "p": expit(beta @ design)},
        "5,000 independent columns": {"x": RNG.normal(size=(4, 1000, 5000))},
        "500 independent columns": {"x": RNG.normal(size=(4, 1000, 500))},
    }
    matrix = RNG.normal(size=(4000, 5000)).astype(np.float32)
    transposed = matrix.T.copy()  # or NumPy would see the symmetry, and do half the work
    header("n = 400", "Default", "s", "Units", "`support`: units", "`draws`: units")
    for name, data in cases.items():
        calls = [partial(sp_thin.compact, data, 400, method=m, random_seed=0) for m in METHODS]
        (unit, _), *found = race(lambda: matrix @ transposed, *calls, rounds=2)
        seconds, small = found[0]
        units = [f"{own / unit:.1f}" for own, _ in found]
        row([name, small.compaction.attrs["method"], f"{seconds:.1f}", *units])


def kernel() -> None:
    square = RNG.normal(size=(2048, 2048)).astype(np.float32)

    def one_pass(x: Array, y: Array, threads: int | None) -> None:
        with team(threads):
            pair_sums(x, y)

    def product(threads: int | None) -> None:
        with threadpool_limits(threads):
            square @ square

    header("Kernel pass", "GFLOP/s", "SGEMM", "Share", "Two threads over one", "SGEMM's")
    for p, size in [(16, 300_000), (100, 100_000), (1000, 15_000)]:
        x, y = RNG.normal(size=(375, p)), RNG.normal(size=(size, p)).astype(np.float32)
        runs = [partial(one_pass, x, y, threads) for threads in (None, 1, 2)]
        runs += [partial(product, threads) for threads in (None, 1, 2)]
        every, one, two, blas, blas_one, blas_two = (t for t, _ in race(*runs, rounds=12))
        rate, limit = 4 * x.size * size / every / 1e9, 2 * 2048**3 / blas / 1e9
        cells = f"{rate:.0f}", f"{limit:.0f}", f"{rate / limit:.0%}"
        row([f"p = {p}", *cells, f"{one / two:.2f}", f"{blas_one / blas_two:.2f}"])


def _peak(call: Callable[[], Any]) -> float:
    tracemalloc.start()
    call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def scaling() -> None:
    header("N x p", "Method", "s", "Time ratio", "Extra MB", "Memory ratio")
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
            (quick, _), (slow, _) = race(*calls, rounds=2)
            small, large = map(_peak, calls)
            name = " to ".join(f"{size:,} x {p:,}" for size, p in shapes)
            times = f"{quick:.2f} to {slow:.2f}", f"{slow / quick:.1f}"
            row([name, method, *times, f"{small:.0f} to {large:.0f}", f"{large / small:.1f}"])


def long() -> None:
    """Long runs in memory, in units of one `np.quantile` call on the same draws."""
    header("Draws x parameters", "Method", "s", "Units", "Extra MB", "The draws: MB")
    for p in 16, 100:
        x = RNG.normal(size=(4, 250_000, p))
        x += 0.7 * x[..., :1]
        x += 0.05 * x**2
        halves = {"a": x[..., : p // 2].copy(), "b": x[..., p // 2 :].copy()}
        calls = [partial(sp_thin.compact, halves, 400, method=method) for method in METHODS[1:]]
        (unit, _), *found = race(
            partial(np.quantile, x.reshape(-1, p), [0.05, 0.95], axis=0), *calls
        )
        for method, call, (seconds, _) in zip(METHODS[1:], calls, found, strict=True):
            memory = f"{_peak(call):.0f}", f"{x.nbytes / 1e6:.0f}"
            row([f"1,000,000 x {p}", method, f"{seconds:.2f}", f"{seconds / unit:.1f}", *memory])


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
    normal = RNG.normal(size=(4, 1000, 10))
    tau = np.exp(normal[..., 0])
    cases = {
        "normal draws: support points": {"x": normal},
        "a funnel: real draws": {"tau": tau, "theta": tau[..., None] * normal[..., 1:]},
    }
    header("4 x 1,000 draws of 10 parameters", "s")
    for name, data in cases.items():
        ((seconds, _),) = race(partial(sp_thin.compact, data), rounds=9)
        row([name, f"{seconds:.3f}"])
    with tempfile.TemporaryDirectory() as cache:
        for name in ("the first call ever", "the first call in a later process"):
            command = [sys.executable, "-c", FIRST_CALL]
            env = {**os.environ, "NUMBA_CACHE_DIR": cache}
            row([name, f"{float(subprocess.check_output(command, env=env)):.2f}"])


def everyday() -> None:
    """A hierarchical regression, in units of the `pm.sample` call that made its draws."""
    from everyday import samplers, varying_intercepts

    sample, sample_alone = samplers(model := varying_intercepts())
    call = partial(sp_thin.compact, sample(), 400, random_seed=0)
    x = RNG.normal(size=(1_000_000, 16))
    calls = {
        "`pm.sample`": sample,
        "nutpie's sampling alone": sample_alone,
        "`compact`": call,
        "`compact(model=)`, repeated": partial(call, model=model),
    }
    header("n = 400", "s", "Over `pm.sample`'s time")
    seconds = [seconds for seconds, _ in race(*calls.values(), rounds=4)]
    for name, time_taken in zip(calls, seconds, strict=True):
        row([name, f"{time_taken:.2f}", f"{time_taken / seconds[0]:.2f}"])
    (unit, _), *found = race(
        partial(sp_thin.compact, {"x": x[None]}, 400, method="draws"),
        partial(sp_thin.select_draws, x, 400),
        partial(sp_thin.select_draws, x, 400, calibrate=True),
    )
    header("1,000,000 x 16", "s", 'Over the time of `compact(method="draws")`')
    for name, (time_taken, _) in zip(("`select_draws`", "calibrated"), found, strict=True):
        row([name, f"{time_taken:.2f}", f"{time_taken / unit:.2f}"])


def field() -> None:
    """A latent field of up to 100,000 serially correlated values, in single precision."""
    header("4,000 draws, n = 40", "Method", "s", "Extra MB", "Ratio for means", "sds", "tails")
    for p in 10_000, 100_000:
        x = RNG.standard_normal((4, 1000, p), np.float32)
        for chain in x:
            chain[:] = lfilter([1], [1, -0.5], chain)
        for method in "auto", "draws":
            tracemalloc.start()
            start = time.perf_counter()
            small = sp_thin.compact({"x": x}, 40, method=method, random_seed=0)
            seconds, peak = time.perf_counter() - start, tracemalloc.get_traced_memory()[1] / 1e6
            tracemalloc.stop()
            typical = (sp_thin.summary(small) ** -2.0).mean() ** -0.5
            ratios = (f"{ratio:.2f}" for ratio in typical[["mean", "sd", "q95"]])
            ran = small.compaction.attrs["method"]
            row([f"{p:,}", f"`{method}`: {ran}", f"{seconds:.0f}", f"{peak:,.0f}", *ratios])


def extras() -> None:
    """What the unseen check and the nested order add to a call."""
    cases = {
        "4,000 x 10": RNG.normal(size=(4, 1000, 10)),
        "4,000 x 500": RNG.normal(size=(4, 1000, 500)),
        "orange": orange()["draws"][None],
    }
    header("n = 400", "Method", "The unseen check adds", "Ordering adds")
    for (name, draws), method in product(cases.items(), METHODS[1:]):
        call = partial(sp_thin.compact, {"x": draws}, 400, method=method)
        call()
        profile = cProfile.Profile()
        for _ in range(3):
            profile.runcall(call)
        stats = pstats.Stats(profile)
        calls, total = stats.stats, stats.total_tt
        parts = [_inside(calls, file) for file in ("unseen_errors.py", "ordering.py")]
        row([name, method, *(f"{part / (total - part):.0%}" for part in parts)])


def _inside(calls: dict[Any, Any], file: str) -> float:
    """Return the seconds that a profile spent in calls from a higher layer into a source file."""
    entries = ("pipeline.py", "methods.py", "accuracy.py")
    return sum(
        times[3]
        for (path, _, _), (*_, callers) in calls.items()
        for (origin, _, _), times in callers.items()
        if path.endswith(file) and origin.endswith(entries)
    )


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
    warnings.filterwarnings("ignore", "Support points may be")
    run_parts(everyday, peers, latency, long, wide, field, extras, kernel, scaling, largest)
