"""Accuracy beside thinning and the peers: python benchmarks/accuracy.py [PART...]

Needs the extra `bench`, and SP_THIN_CORPUS for the real posteriors. A ratio is thinning's root
mean square error over the method's, both against the full chain: above 1, the method wins.
"""

import json
import os
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np
from peers import compress_rows, twinning_rows
from posteriors import HARD, WIDE, Array, corpus, standardized
from scoring import UNSEEN, Scorer, geometric_mean, rms
from timing import header, row, run_parts

import sp_thin

Method = Callable[[Array, int, int], Array]
SEEDS = range(3)
TREES = json.loads((Path(__file__).parents[1] / "examples/orange_tree/orange.json").read_text())
SCHOOLS = np.array([[28, 8, -3, 7, -1, 1, 18, 12], [15, 10, 16, 11, 9, 11, 10, 18]])


def _compacted(**options: object) -> Method:
    def method(draws: Array, n: int, seed: int) -> Array:
        small = sp_thin.compact(
            {"x": draws[None]}, n, diagnostics=False, random_seed=seed, **options
        )
        return small.posterior["x"].values[0]

    return method


OURS: dict[str, Method] = {
    "real draws": _compacted(method="draws"),
    "plain support points": _compacted(calibrate=False),
    "calibrated (default)": _compacted(),
}
PEERS: dict[str, Method] = {
    "`twinning`": lambda x, n, seed: x[twinning_rows(standardized(x, x), n, seed)],
    "`goodpoints`": lambda x, n, seed: x[compress_rows(standardized(x, x), n, seed)],
}


def _growth(x: Array, days: Array) -> Array:
    size, shape, rate = (x[:, k : k + 5, None] for k in (0, 5, 10))
    return size / (1 + shape * np.exp(rate * days))


def _orange_log_likelihood(x: Array) -> Array:
    squares = np.square(_growth(x, np.array(TREES["day"])) - TREES["y"]).sum(axis=(1, 2))
    return -squares / (2 * x[:, 15]) - 17.5 * np.log(x[:, 15])


def _schools_log_likelihood(x: Array) -> Array:
    y, sigma = SCHOOLS
    return -0.5 * np.square((y - x[:, :8]) / sigma) - np.log(sigma * np.sqrt(2 * np.pi))


def _schools_log_density(x: Array) -> Array:
    theta, mu, tau = x[:, :8], x[:, 8], x[:, 9]
    effects = -0.5 * np.square((theta - mu[:, None]) / tau[:, None]).sum(axis=1)
    return _schools_log_likelihood(x).sum(axis=1) + effects - mu**2 / 50 - np.log1p(tau**2 / 25)


MODEL_FUNCTIONS = {
    "orange": {
        "predictions": lambda x: _growth(x, np.array([300, 900, 1800])),
        "log likelihood": _orange_log_likelihood,
    },
    "eight_schools": {
        "pointwise likelihood": lambda x: np.exp(_schools_log_likelihood(x)),
        "log density": _schools_log_density,
    },
}


def _shown(ratio: float) -> str:
    if ratio < 0.1:
        return f"{ratio:.1g}"
    return ">100" if ratio > 100 else f"{ratio:.0f}" if ratio >= 10 else f"{ratio:.1f}"


def methods() -> None:
    """Every method on the real posteriors at n = 256, and at goodpoints' own n for the others."""
    if not (real := corpus()):
        return
    every = PEERS | OURS
    ratios: dict[str, list[dict[str, float]]] = {name: [] for name in every}
    header("E x 1000", "n", "thinning", *every)
    for posterior, draws in real.items():
        for n in (256,) if posterior == "orange" else (256, 64):
            scorer = Scorer(draws, n)
            energies = [scorer.energy(scorer.thinned)]
            for name, method in every.items():
                seeds = SEEDS[:1] if name == "`goodpoints`" and n == 256 else SEEDS  # it is slow
                samples = [method(draws, n, seed) for seed in seeds]
                energies.append(scorer.energy(samples))
                if n == 256:
                    ratios[name].append(scorer.ratios(samples))
            row([posterior, n, *(f"{1000 * energy:.2f}" for energy in energies)])
    kinds = ("mean", "sd", "tails", *UNSEEN)
    header("Geometric mean ratio, n = 256", *kinds)
    row(["thinning", *["1.0"] * len(kinds)])
    for name, found in ratios.items():
        row([name, *(_shown(geometric_mean([one[kind] for one in found])) for kind in kinds)])


def calibration() -> None:
    """The default against plain points and real draws, at n = 200."""
    kinds = ("mean", "sd", "tails")
    header(
        "n = 200",
        *kinds,
        "Worst axis (thinning)",
        "E over plain",
        "Unseen: default / plain / draws",
        "Draws: mean / sd / tails",
    )
    cases = {name: (lambda _, x=x: x) for name, x in corpus().items()} | HARD | WIDE
    for name, make in cases.items():
        draws = make(np.random.default_rng(1))
        scorer, seeds = Scorer(draws, 200), SEEDS[:1] if name in WIDE else SEEDS
        real, plain, default = ([method(draws, 200, k) for k in seeds] for method in OURS.values())
        ratios = [scorer.ratios(samples) for samples in (default, plain, real)]
        row(
            [
                name,
                *(_shown(ratios[0][kind]) for kind in kinds),
                f"{scorer.worst_axis(default):.1%} ({scorer.worst_axis(scorer.thinned):.0%})",
                f"{scorer.energy(default) / scorer.energy(plain):.2f}",
                " / ".join(_shown(one["unseen"]) for one in ratios),
                " / ".join(_shown(ratios[2][kind]) for kind in kinds),
            ]
        )


def models() -> None:
    """A model's own predictions and log density, at n = 200."""
    every = {"`twinning`": PEERS["`twinning`"]} | OURS
    header("Ratio, n = 200", *every)
    for posterior, draws in corpus().items():
        if functions := MODEL_FUNCTIONS.get(posterior):
            scorer = Scorer(draws, 200, functions)
            ratios = [scorer.ratios([m(draws, 200, k) for k in range(10)]) for m in every.values()]
            for name in functions:
                row([f"{posterior}: {name}", *(_shown(one[name]) for one in ratios)])


def reference() -> None:
    """Errors against 600,000 independent draws of the orange model, over the full chain's."""
    if not (real := corpus()):
        return
    stored = np.load(Path(os.environ["SP_THIN_CORPUS"], "orange/orange.npz"))
    sd = np.sqrt(np.diag(stored["ref_cov"]))

    def errors(x: Array) -> list[float]:
        tails = np.quantile(x, [0.05, 0.95], axis=0, method="hazen")
        return [
            rms((x.mean(axis=0) - stored["ref_mean"]) / sd),
            rms(x.var(axis=0) / sd**2 - 1),
            rms((tails - stored["ref_q5_q95"]) / sd),
            rms(np.corrcoef(x.T) - stored["ref_cov"] / np.outer(sd, sd)),
        ]

    draws = real["orange"]
    samples = {"thinning": [draws[start::200] for start in range(200)]}
    samples |= {name: [method(draws, 375, k) for k in SEEDS] for name, method in OURS.items()}
    header("Error over the full chain's, n = 375", "means", "variances", "tails", "correlations")
    for name, found in samples.items():
        ratios = np.sqrt(np.mean(np.square([errors(x) for x in found]), axis=0)) / errors(draws)
        row([name, *(f"{ratio:.2f}" for ratio in ratios)])


def modes() -> None:
    """Points that land between two modes, further than 5 of their sds from both."""
    header("Points in the gap, of 2,000", *OURS)
    for gap in (20, 60, 1000):
        rng = np.random.default_rng(gap)
        draws = rng.normal(size=(10_000, 4)) + gap * (rng.random((10_000, 1)) < 0.303)
        counts = []
        for method in OURS.values():
            points = np.concatenate([method(draws, 200, seed) for seed in range(10)])
            nearest = np.minimum(*(np.linalg.norm(points - mode, axis=1) for mode in (0, gap)))
            counts.append(int((nearest > 5).sum()))
        row([f"modes {gap} sd apart in each of 4 columns", *counts])


def loo() -> None:
    """The error of `az.loo`'s elpd against that on the full chain."""
    import arviz as az

    def elpd(pointwise: Array) -> float:
        data = {"posterior": {"x": pointwise[None, :, 0]}, "log_likelihood": {"y": pointwise[None]}}
        if az.__version__.startswith("0."):
            return float(az.loo(az.from_dict(**data), reff=1.0).elpd_loo)
        return float(az.loo(az.from_dict(data), reff=1.0).elpd)

    def orange(x: Array) -> Array:
        squares = np.square(_growth(x, np.array(TREES["day"])) - TREES["y"]).reshape(len(x), -1)
        return -squares / (2 * x[:, 15:]) - 0.5 * np.log(2 * np.pi * x[:, 15:])

    header("Root mean square error of elpd", "n", "thinning", "real draws")
    real = corpus()
    for name, function in {"eight_schools": _schools_log_likelihood, "orange": orange}.items():
        for n in (100, 400) if real else ():
            pointwise, stride = function(real[name]), len(real[name]) // n
            truth = elpd(pointwise)
            thinned = [elpd(pointwise[start::stride][:n]) - truth for start in range(25)]
            chosen = [sp_thin.select_draws(real[name], n, random_seed=seed) for seed in range(25)]
            row(
                [
                    name,
                    n,
                    f"{rms(thinned):.3f}",
                    f"{rms([elpd(pointwise[k]) - truth for k in chosen]):.3f}",
                ]
            )


if __name__ == "__main__":
    warnings.filterwarnings("ignore", "Estimated shape parameter")  # az.loo, on every small sample
    run_parts(methods, calibration, models, reference, modes, loo)
