"""Check `describe`'s figures and `ess=` on known posteriors: python benchmarks/worth.py [PART...]

The truth is each result's error against the posterior itself, over replicate chains, on functions
that `compact` does not use.
"""

import time
import warnings
from itertools import product

import numpy as np
from known import Known
from timing import header, row, run_parts

import sp_thin

RNG = np.random.default_rng(0)
METHODS = ("support", "draws")


def _replicates(p: int) -> int:
    """Few columns give few independent errors a replicate."""
    return 40 if p < 10 else 16 if p < 100 else 5


def reported() -> None:
    """What the record says of 200 points, beside the truth."""
    header(
        "Columns",
        "Autocorrelation",
        "Method",
        "Worth: reported / true",
        "Thinning's: reported / true",
        "Ratios by kind: reported over true",
    )
    for p, rho in product((3, 20, 200), (0.0, 0.9)):
        known = Known(p, rho)
        for method in METHODS:
            ours, thinning, worth, by_kind = [], [], [], []
            for _ in range(_replicates(p)):
                x = known.chains(RNG)
                small = sp_thin.compact({"x": x}, 200, method=method, random_seed=RNG)
                ours.append(known.errors(small.posterior["x"].values[0]))
                thinning += [known.errors(x.reshape(-1, p)[start::20]) for start in range(0, 20, 4)]
                worth.append(small.compaction["worth"].loc["unseen"].values[:2])
                by_kind.append(small.compaction["unseen_ratio"].values)
            said, true = np.mean(worth, axis=0), 1 / np.array([np.mean(ours), np.mean(thinning)])
            ratios = np.mean(by_kind, axis=0) / np.sqrt(np.mean(thinning, 0) / np.mean(ours, 0))
            pairs = [f"{a:,.0f} / {b:,.0f}" for a, b in zip(said, true, strict=True)]
            row([p, rho, method, *pairs, ", ".join(f"{ratio:.2f}" for ratio in ratios)])


def ess() -> None:
    """The n found for a target, its true worth, and that of 1.5 times fewer points."""
    header(
        "Columns",
        "Autocorrelation",
        "Method",
        "`ess`",
        "n",
        "True worth",
        "With n / 1.5",
        "Time over one call",
    )
    for p, (rho, draws, target) in product(
        (3, 20, 100, 500), [(0.0, 1000, 1000), (0.9, 4000, 500)]
    ):
        known = Known(p, rho)
        for method in METHODS:
            sizes, errors, seconds = [], [], np.zeros(2)
            for _ in range(_replicates(p) // 2 + 1):
                data, options = (
                    {"x": known.chains(RNG, draws)},
                    {"method": method, "random_seed": RNG},
                )
                start = time.perf_counter()
                found = sp_thin.compact(data, ess=target, **options).posterior["x"].values[0]
                middle = time.perf_counter()
                sp_thin.compact(data, len(found), **options)
                seconds += middle - start, time.perf_counter() - middle
                fewer = sp_thin.compact(data, int(len(found) / 1.5), diagnostics=False, **options)
                sizes.append(len(found))
                errors.append([known.errors(x) for x in (found, fewer.posterior["x"].values[0])])
            worth = [f"{1 / error:,.0f}" for error in np.mean(errors, axis=(0, 2))]
            cost = f"{seconds[0] / seconds[1]:.1f}"
            row([p, rho, method, f"{target:,}", f"{np.mean(sizes):.0f}", *worth, cost])


if __name__ == "__main__":
    warnings.filterwarnings("ignore", "The source's R-hat")
    for warm in METHODS:  # compile before timing
        sp_thin.compact({"x": RNG.normal(size=(1, 2000, 100))}, method=warm)
    run_parts(reported, ess)
