"""Accuracy on the stored columns: python benchmarks/accuracy.py [PART...]

Needs the extra `bench`. A ratio is thinning's root mean square error divided by the method's, both
against all the draws: above 1, the method wins. `through_models.py` scores what a model recomputes.
"""

import json
import warnings
from collections.abc import Callable

import numpy as np
import xarray as xr
from peers import compress_rows, twinning_rows
from posteriors import HARD, ORANGE, WIDE, Array, orange, standardized
from scoring import UNSEEN, Scorer, elpd, rms, shown
from timing import header, row, run_parts

import sp_thin

Method = Callable[[Array, int, int], Array]
SEEDS = range(8)
TREES = json.loads((ORANGE / "orange.json").read_text())


def _compacted(**options: object) -> Method:
    def method(draws: Array, n: int, seed: int) -> Array:
        data = {"x": draws[None]}
        small = sp_thin.compact(data, n, diagnostics=False, random_seed=seed, **options)
        return small.posterior["x"].values[0]

    return method


OURS: dict[str, Method] = {
    "real draws, `calibrate=False`": _compacted(method="draws", calibrate=False),
    "real draws": _compacted(method="draws"),
    "support points, `calibrate=False`": _compacted(method="support", calibrate=False),
    "support points": _compacted(method="support"),
}
PEERS: dict[str, Method] = {
    "`twinning`": lambda x, n, seed: x[twinning_rows(standardized(x, x), n, seed)],
    "`goodpoints`": lambda x, n, seed: x[compress_rows(standardized(x, x), n, seed)],
}


def _growth(x: Array, days: Array) -> Array:
    size, shape, rate = (x[:, k : k + 5, None] for k in (0, 5, 10))
    return size / (1 + shape * np.exp(rate * days))


def _log_likelihood(x: Array) -> Array:
    squares = np.square(_growth(x, np.array(TREES["day"])) - TREES["y"]).reshape(len(x), -1)
    return -squares / (2 * x[:, 15:]) - 0.5 * np.log(2 * np.pi * x[:, 15:])


def reference() -> None:
    """Errors against an independent long run of the orange model, over the full chain's."""
    stored = orange()
    draws, sd = stored["draws"], np.sqrt(np.diag(stored["ref_cov"]))

    def errors(x: Array) -> list[float]:
        tails = np.quantile(x, [0.05, 0.95], axis=0, method="hazen")
        return [
            rms((x.mean(axis=0) - stored["ref_mean"]) / sd),
            rms(x.var(axis=0) / sd**2 - 1),
            rms((tails - stored["ref_q5_q95"]) / sd),
            rms(np.corrcoef(x.T) - stored["ref_cov"] / np.outer(sd, sd)),
        ]

    samples = {"thinning": [draws[start::200] for start in range(200)]}
    samples |= {name: [method(draws, 375, k) for k in SEEDS] for name, method in OURS.items()}
    header("Orange, n = 375", "means", "variances", "tails", "correlations")
    for name, found in samples.items():
        ratios = np.sqrt(np.mean(np.square([errors(x) for x in found]), axis=0)) / errors(draws)
        row([name, *(f"{ratio:.2f}" for ratio in ratios)])


def peers() -> None:
    """Every method on functions of the orange draws that none of them sees."""
    draws = orange()["draws"]
    functions = {
        "predictions": lambda x: _growth(x, np.array([300, 900, 1800])),
        "log-likelihood": lambda x: _log_likelihood(x).sum(axis=1),
    }
    scorer, kinds = Scorer(draws, 256, functions), (*UNSEEN, *functions)
    header("Orange, n = 256", *kinds, "E x 1,000")
    row(["thinning", *["1.0"] * len(kinds), f"{1000 * scorer.energy(scorer.thinned):.1f}"])
    for name, method in (PEERS | OURS).items():
        seeds = SEEDS[:3] if name == "`goodpoints`" else SEEDS  # it is slow
        samples = [method(draws, 256, seed) for seed in seeds]
        ratios, energy = scorer.ratios(samples), 1000 * scorer.energy(samples)
        row([name, *(shown(ratios[kind]) for kind in kinds), f"{energy:.1f}"])


def rate() -> None:
    """Errors in the mean of the paper's growth rate r(1600), in its posterior sds."""
    draws = orange()["draws"]

    def growth_rate(x: Array) -> Array:
        return np.diff(_growth(x, np.array([1599.5, 1600.5]))).mean(axis=(1, 2))

    every = growth_rate(draws)
    mean, sd = every.mean(), every.std()
    batches = every.reshape(100, -1).mean(axis=1)
    samples = {"thinning": [draws[start::200] for start in range(200)]}
    samples["support points"] = [OURS["support points"](draws, 375, seed) for seed in range(24)]
    header("r(1600), n = 375", "Bias", "Root mean square error")
    row(["the chain, against the posterior", "", f"{batches.std(ddof=1) / 10 / sd:.4f}"])
    for name, found in samples.items():
        errors = [(growth_rate(x).mean() - mean) / sd for x in found]
        row([f"{name}, against the chain", f"{np.mean(errors):.4f}", f"{rms(errors):.4f}"])


def hard() -> None:
    """Both methods on heavy tails, modes and many columns."""
    header(
        "n = 200",
        "Default",
        "Support points: unseen",
        "Real draws: unseen",
        "means",
        "sds",
        "tails",
    )
    for name, make in (HARD | WIDE).items():
        draws = make(np.random.default_rng(1))
        scorer, seeds = Scorer(draws, 200), SEEDS[: 1 if name in WIDE else 3]
        support, real = (
            scorer.ratios([OURS[method](draws, 200, seed) for seed in seeds])
            for method in ("support points", "real draws")
        )
        default = sp_thin.compact({"x": draws[None]}, 200, diagnostics=False, random_seed=0)
        ratios = [support["unseen"], *(real[kind] for kind in ("unseen", "mean", "sd", "tails"))]
        row([name, default.compaction.attrs["method"], *map(shown, ratios)])


def loo() -> None:
    """The error of `az.loo`'s elpd against that from the whole orange chain."""
    draws = orange()["draws"]
    pointwise = _log_likelihood(draws)
    groups = {
        "posterior": xr.Dataset({"x": (("chain", "draw", "column"), draws[None])}),
        "log_likelihood": xr.Dataset({"y": (("chain", "draw", "observation"), pointwise[None])}),
    }
    truth, tree = elpd(pointwise), xr.DataTree.from_dict(groups)
    header("Orange: root mean square error of elpd", "thinning", "real draws")
    for n in (100, 200, 400):
        thinned = [elpd(pointwise[start :: len(draws) // n][:n]) for start in range(100)]
        options = {"method": "draws", "diagnostics": False}
        chosen = [sp_thin.compact(tree, n, random_seed=k, **options) for k in range(16)]
        ours = [elpd(small["log_likelihood"]["y"].values[0]) for small in chosen]
        row([f"n = {n}", *(f"{rms(np.subtract(found, truth)):.2f}" for found in (thinned, ours))])


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)  # forced support points; az.loo on small samples
    run_parts(reference, peers, rate, hard, loo)
