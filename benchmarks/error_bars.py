"""Whether `estimate` tells the truth: python benchmarks/error_bars.py [PART...]

Each model's replicate runs are compacted, and outputs are computed from what the model makes of the
points. Their errors are taken against a long independent run. Needs the extra `bench`.
"""

import warnings
from collections import defaultdict
from itertools import product

import numpy as np
import xarray as xr
from models.catalog import CASES, POORLY_MIXED
from models.fitted import fit
from models.outputs import COUNT, KINDS, LEVELS, TAILED_KINDS, Outputs, TailedOutputs
from scoring import geometric_mean, rms
from timing import header, race, row, run_parts

import sp_thin

# Chains that never cross between modes have no Monte Carlo error to estimate.
MODELS = [name for name, case in (CASES | POORLY_MIXED).items() if not case.starts]
# The method, the points made, the first points used, and whether the draws are weighted.
RUNS = {
    "Default, n = 50": ("auto", 50, 50, False),
    "Default, n = 200": ("auto", 200, 200, False),
    "Default, n = 1,000": ("auto", 1000, 1000, False),
    "Real draws, n = 200": ("draws", 200, 200, False),
    "The first 100 of 1,000": ("auto", 1000, 100, False),
    "Weighted, n = 200": ("auto", 200, 200, True),
}


def _tilt(outputs: Outputs, values: np.ndarray) -> np.ndarray:
    return np.exp(0.7 * np.tanh(outputs.bounded(values)[:, 0]))


def _scores(name: str, seed: int) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """Return for each run the (kind, statistic) reported over true errors, and the coverage."""
    fitted, rng = fit(name), np.random.default_rng(seed)
    reference = fitted.recompute(fitted.reference()[::2]).values
    outputs = Outputs(reference)
    tilt = _tilt(outputs, reference)
    resampled = reference[
        np.searchsorted(np.cumsum(tilt), np.arange(tilt.mean() / 2, tilt.sum(), tilt.mean()))
    ]
    truths = {False: outputs.statistics(reference, rng), True: outputs.statistics(resampled, rng)}
    found = defaultdict(list)
    for chain in fitted.replicates():
        made = {}
        for label, (method, n, k, weighted) in RUNS.items():
            if (method, n, weighted) not in made:
                weights = _tilt(outputs, chain.values) if weighted else None
                options = {"method": method, "weights": weights, "random_seed": rng}
                small = sp_thin.compact(fitted.tree_of(chain), n, progressbar=False, **options)
                made[method, n, weighted] = small, fitted.through(small).values
            small, values = made[method, n, weighted]
            table, truth = (
                sp_thin.estimate(small, outputs(values[:k], rng)).values,
                truths[weighted],
            )
            found[label].append(np.array([table[:, :4] - truth, table[:, 4:8]]) / truth[:, 1:2])
    scores = {}
    for label, own in found.items():
        errors, reported = np.reshape(own, (len(own), 2, len(KINDS), COUNT, 4)).swapaxes(0, 1)
        # A probability's quantiles are 0 and 1, with no error.
        ratio = np.sqrt(
            np.square(reported).mean((0, 2)) / (np.square(errors).mean((0, 2)) + 1e-300)
        )
        scores[label] = ratio, (np.abs(errors) <= 2 * reported).mean(axis=(0, 2))
    return scores


def models() -> None:
    """Reported over true error: geometric mean over models (least), then the coverage."""
    scores = [_scores(name, seed) for seed, name in enumerate(MODELS)]
    for title, columns in ("Means", [0]), ("Sds", [1]), ("5% and 95% quantiles", [2, 3]):
        kinds = [k for k, kind in enumerate(KINDS) if len(columns) == 1 or kind != "probability"]
        header(title, *(KINDS[k] for k in kinds))
        for label in RUNS:
            ratio, covered = np.array([own[label] for own in scores])[..., columns].swapaxes(0, 1)
            cells = [
                f"{geometric_mean(ratio[:, k].ravel()):.2f} ({ratio[:, k].min():.2f}), "
                f"{covered[:, k].mean():.0%}"
                for k in kinds
            ]
            row([label, *cells])
    header("Means, by model", "Least over all runs and kinds", "Greatest")
    for name, own in zip(MODELS, scores, strict=True):
        ratios = np.array([ratio[:, 0] for ratio, _ in own.values()])
        row([name, f"{ratios.min():.2f}", f"{ratios.max():.2f}"])


def tails() -> None:
    """Skewed outputs and rare events: the share that two MCSEs cover, or a warning names."""
    found = defaultdict(list)
    for seed, name in enumerate(MODELS[::2]):
        fitted, rng = fit(name), np.random.default_rng(seed)
        outputs = TailedOutputs(reference := fitted.recompute(fitted.reference()[::2]).values)
        y = np.hstack([*outputs.named(reference).values()])
        truth = np.column_stack([y.mean(axis=0), y.std(axis=0), *np.quantile(y, LEVELS, axis=0)])
        for chain, n in product(fitted.replicates()[:4], (50, 200, 1000)):
            default = sp_thin.compact(tree := fitted.tree_of(chain), n, random_seed=rng)
            results = {default.compaction.attrs["method"]: default}
            if "draws" not in results:
                results["draws"] = sp_thin.compact(tree, n, method="draws", random_seed=rng)
            for method, small in results.items():
                given = outputs.named(fitted.through(small).values)
                table = sp_thin.estimate(small, given, quantiles=LEVELS).values
                warned = np.tile(_warned(small, given)[:, None], truth.shape[1])
                errors, reported = np.array([table[:, :9] - truth, table[:, 9:18]]) / truth[:, 1:2]
                found[method, n].append([errors, reported, warned])
    header(
        "Method", "n", "Means", "Sds", "Quantiles", "Warned of", "Reported over true: means, sds"
    )
    for (method, n), runs in sorted(found.items()):
        errors, reported, warned = np.swapaxes(runs, 0, 1)
        covered = (np.abs(errors) <= 2 * reported + 1e-12) | (warned > 0)
        # A quantile beyond the points is warned of, and an event has none of interest.
        within = 2 + np.flatnonzero(n * np.minimum(LEVELS, 1 - np.array(LEVELS)) > 0.99)
        shares = covered[..., 0], covered[..., 1], covered[:, :-COUNT, within], warned
        ratios = np.sqrt(np.square(reported).mean(0) / (np.square(errors).mean(0) + 1e-300))
        medians = ", ".join(f"{ratio:.2f}" for ratio in np.median(ratios, axis=0)[:2])
        row([method, n, *(f"{own.mean():.0%}" for own in shares), medians])


def _warned(small: xr.DataTree, given: dict[str, np.ndarray]) -> np.ndarray:
    """Tell which outputs a warning names. A warning lists only a few, so they go in eights."""
    named = []
    for kind, part in product(TAILED_KINDS, (slice(8), slice(8, None))):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            labels = sp_thin.estimate(small, given[kind][:, part], quantiles=()).index
        named += [any(repr(label) in str(own.message) for own in caught) for label in labels]
    return np.array(named)


def repeats() -> None:
    """Predictions of a regression at n = 200: what the mean is worth, in independent draws."""
    fitted, rng = fit("linear"), np.random.default_rng(0)
    beta = [k for k, name in enumerate(fitted.names) if name.startswith("beta")]
    sigma, x = fitted.names.index("sigma"), rng.normal(size=(len(beta), 100))
    reference = fitted.reference()
    expected = reference[:, beta] @ x
    variance = expected.var(axis=0) + np.mean(reference[:, sigma] ** 2)
    found = defaultdict(list)
    for chain in fitted.replicates():
        small = sp_thin.compact(fitted.tree_of(chain), 200, random_seed=rng)
        thinned = chain.values[::20]
        for label, values in ("points", fitted.through(small).values), ("thinning", thinned):
            for runs in 1, 10, 100, 0:
                noise = rng.normal(size=(runs, 200, 100)) if runs else np.zeros((1, 200, 100))
                y = values[:, beta] @ x + values[:, [sigma]] * noise
                found[label, runs].append(
                    (y.mean(axis=(0, 1)) - expected.mean(axis=0)) / variance**0.5
                )
                if label == "points":
                    table = sp_thin.estimate(small, xr.DataArray(y, dims=["chain", "draw", "x"]))
                    found["mcse", runs].append(table["mcse_mean"].values / variance**0.5)
    header("Runs at each point", "Thinning: error in predictive sds", "Points", "Their MCSE")
    for runs in 1, 10, 100, 0:
        cells = (f"{rms(np.array(found[of, runs])):.4f}" for of in ("thinning", "points", "mcse"))
        row([runs or "Expected values", *cells])


def speed() -> None:
    """`estimate` beside the `compact` call that made the points."""
    rng = np.random.default_rng(0)
    header("Draws x parameters", "n", "Outputs", "`estimate`: s", "`compact`: s", "Ratio")
    cases = [(4000, p, 400, 1000) for p in (10, 100)] + [(4000, 10, 400, 10_000)]
    for size, p, n, count in [*cases, (40_000, 10, 2000, 1000), (40_000, 10, 8000, 1000)]:
        draws = {"x": rng.normal(size=(4, size // 4, p))}
        small = sp_thin.compact(draws, n, random_seed=0)
        y = np.tanh(small.posterior["x"].values[0] @ rng.normal(size=(p, count)))
        (ours, _), (theirs, _) = race(
            lambda small=small, y=y: sp_thin.estimate(small, y),
            lambda draws=draws, n=n: sp_thin.compact(draws, n, random_seed=0),
        )
        row([f"{size:,} x {p}", n, count, f"{ours:.2f}", f"{theirs:.2f}", f"{ours / theirs:.2f}"])


if __name__ == "__main__":
    warnings.simplefilter("ignore", sp_thin.SpThinWarning)
    run_parts(models, tails, repeats, speed)
