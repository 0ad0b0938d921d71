"""Accuracy through Stan models: python benchmarks/through_models.py [PART...]

Each point's free parameters go back into the model, and what the model recomputes is scored. A
ratio is thinning's root mean square error divided by the method's, both against all the draws.
Needs the extra `bench`. The chains are sampled on the first run, and cached.
"""

import warnings
from collections.abc import Iterator
from functools import cache

import numpy as np
from models.catalog import CASES
from models.fitted import Fitted, Recomputed, fit
from models.scores import STATISTICS, Scores, taken
from scoring import elpd, geometric_mean, rms, shown
from timing import header, row, run_parts

import sp_thin

SEEDS = range(4)
SIZES = (100, 200, 400, 1000)


@cache
def model(name: str) -> tuple[Fitted, Scores]:
    fitted = fit(name)
    return fitted, Scores(fitted.chain)


def models() -> Iterator[tuple[str, Fitted, Scores]]:
    for name in CASES:
        yield name, *model(name)


def results(
    fitted: Fitted, n: int, method: str, seeds: range = SEEDS
) -> tuple[list[Recomputed], str]:
    """Return what the model recomputes for each seed, and the methods that ran."""
    options = {"method": method, "diagnostics": False, "progressbar": False}
    found = [sp_thin.compact(fitted.tree, n, random_seed=seed, **options) for seed in seeds]
    methods = sorted({small["compaction"].attrs["method"] for small in found})
    return [fitted.through(small) for small in found], " and ".join(methods)


def overall(label: str, ratios: list[np.ndarray], *more: object) -> None:
    cells = [f"{shown(geometric_mean(own))} ({shown(own.min())})" for own in np.transpose(ratios)]
    row([label, *cells, *more])


def default() -> None:
    """The default at n = 200, model by model."""
    header("n = 200", "Columns", "Method", *STATISTICS)
    for name, fitted, scores in models():
        samples, method = results(fitted, 200, "auto")
        width = sum(v[0, 0].size for v in fitted.tree["posterior"].data_vars.values())
        row([name, width, method, *map(shown, scores.ratios(samples))])


def methods() -> None:
    """Geometric means over the models, with the worst model in brackets."""
    header("Method", *STATISTICS, "Log density: worst error in sds", "Rejected", "Strays")
    runs = [("auto", n) for n in SIZES] + [("draws", 200), ("support", 200)]
    for method, n in runs:
        ratios, density, rejected, strays = [], [], 0, 0
        for _, fitted, scores in models():
            samples, _ = results(fitted, n, method)
            ratios.append(np.minimum(scores.ratios(samples), 1000))
            density.append(scores.errors(samples)[-1])
            rejected, strays = rejected + scores.rejected(samples), strays + scores.strays(samples)
        overall(f"`{method}`, n = {n:,}", ratios, f"{max(density):.2f}", rejected, strays)


def posterior() -> None:
    """Errors against a long independent run, in posterior sds, over four runs of each model."""
    errors: dict[str, list[np.ndarray]] = {}
    for name in (name for name, case in CASES.items() if not case.starts):
        fitted = fit(name)
        scores, chains = Scores(fitted.recompute(fitted.reference()[::2])), fitted.replicates()[:4]
        samples = {"All 4,000 draws": chains}
        for n in 200, 400:
            starts = range(0, 4000 // n, 2)
            thinned = [taken(c, slice(start, None, 4000 // n)) for c in chains for start in starts]
            samples[f"Thinning to {n}"] = thinned
            samples[f"`compact` to {n}"] = [
                fitted.through(
                    sp_thin.compact(fitted.tree_of(c), n, diagnostics=False, random_seed=k)
                )
                for k, c in enumerate(chains)
            ]
        for label, some in samples.items():
            errors.setdefault(label, []).append(scores.errors(some)[:4])
    header("Geometric mean (least gain over thinning)", *STATISTICS[:4])
    for label, by_model in errors.items():
        cells = [f"{geometric_mean(column):.3f}" for column in np.transpose(by_model)]
        if "compact" in label:
            gains = np.divide(errors[label.replace("`compact`", "Thinning")], by_model).min(axis=0)
            cells = [f"{cell} ({gain:.1f})" for cell, gain in zip(cells, gains, strict=True)]
        row([label, *cells])


def prefixes() -> None:
    """The first k of 400 points against thinning to k, and other parts against a random subset."""
    sizes = (50, 55, 70, 100, 145, 200, 300)
    others = {
        "last 100": slice(300, None),
        "every 2nd": slice(0, None, 2),
        "every 7th": slice(3, None, 7),
    }
    found: dict[str, list[np.ndarray]] = {}
    rng = np.random.default_rng(0)
    for _, fitted, scores in models():
        samples, _ = results(fitted, 400, "auto", range(8))
        for k in sizes:
            ratios = scores.ratios([taken(sample, slice(k)) for sample in samples])
            found.setdefault(f"first {k}", []).append(ratios[:2])
        for label, part in others.items():
            count = len(range(400)[part])
            random = [taken(s, rng.permutation(400)[:count]) for s in samples for _ in range(4)]
            ratios = scores.errors(random) / scores.errors([taken(s, part) for s in samples])
            found.setdefault(f"{label}, against a random subset", []).append(ratios[:2])
    header("Of 400 points", *STATISTICS[:2])
    for label, ratios in found.items():
        overall(label, ratios)


def loo() -> None:
    """The error of `az.loo`'s elpd against that from all the draws."""
    header("Root mean square error of elpd, n = 200", "thinning", "real draws")
    for name, fitted, _ in models():
        if (pointwise := fitted.chain.log_lik).size:
            truth, tree = elpd(pointwise), fitted.with_log_likelihood()
            thinned = [elpd(pointwise[start::20]) - truth for start in range(20)]
            chosen = [sp_thin.compact(tree, 200, method="draws", random_seed=k) for k in range(8)]
            ours = [elpd(small["log_likelihood"]["y"].values[0]) - truth for small in chosen]
            row([name, f"{rms(thinned):.2f}", f"{rms(ours):.2f}"])


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)  # unmixed modes, and az.loo on small samples
    run_parts(posterior, default, methods, prefixes, loo)
