"""What gradients gain: python benchmarks/gradients.py [PART...]

A ratio is the error of all 4,000 draws divided by that of 400 points from them, over several runs.
Each point goes back through the Stan model, and the truth is that of `models/truth.py`. Needs the
extra `bench`.
"""

import json
import runpy
import warnings
from collections import Counter, defaultdict
from functools import partial

import numpy as np
from models.catalog import CASES, POORLY_MIXED
from models.fitted import CHAINS, DRAWS, Fitted, fit
from models.outputs import KINDS, Outputs
from models.scores import OTHERS, TAILS
from models.truth import gradients_of, truth_of
from peers import debiased_rows, stein_rows
from posteriors import ORANGE
from scoring import geometric_mean, shown
from timing import header, race, row, run_parts

import sp_thin

N = 400
STATISTICS = ("Means", "Sds", "5%, 95%", "Other quantiles")


def _squares(values: np.ndarray, truth: np.ndarray) -> list[float]:
    """Return the mean squared error of each of `STATISTICS`, in posterior variances."""
    quantiles = np.quantile(values, TAILS + OTHERS, axis=0, method="hazen")
    varying = truth[1] > 1e-9 * np.abs(truth[0])
    found = np.vstack([values.mean(axis=0), values.std(axis=0), quantiles])
    squares = np.square((found - truth)[:, varying] / truth[1, varying])
    return [own.mean() for own in np.split(squares, [1, 2, 4])]


def _overall(label: str, ratios: list[np.ndarray]) -> None:
    row([label, *(f"{shown(geometric_mean(k))} ({shown(k.min())})" for k in np.transpose(ratios))])


def models() -> None:
    """The default with `model=`, model by model, and what it reports of itself."""
    header("Model", "Parameters", "Method", "Warned", *STATISTICS, "Least over no gradients")
    gains, plain, honesty = [], [], []
    for name in CASES:
        fitted, found, methods, warned = fit(name), defaultdict(list), set(), 0
        truth, reported = truth_of(fitted), []
        for seed, chain in enumerate(fitted.replicates()):
            tree = fitted.tree_of(chain)
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always")
                small = sp_thin.compact(tree, N, model=fitted.model, random_seed=seed)
            warned += any("gradients" in str(own.message) for own in caught)
            methods.add(small.compaction.attrs["method"])
            found["chain"].append(_squares(chain.values, truth))
            found["model"].append(_squares(fitted.through(small).values, truth))
            for again in range(3):
                other = sp_thin.compact(tree, N, diagnostics=False, random_seed=seed + 10 * again)
                found["plain"].append(_squares(fitted.through(other).values, truth))
            table, own = sp_thin.estimate(small).values, truth[:4, : len(fitted.kept)].T
            varying = own[:, 1] > 1e-9 * np.abs(own[:, 0])
            both = np.array([table[:, 4:8], table[:, :4] - own])[:, varying] / own[varying, 1:2]
            reported.append(np.square(both).mean(axis=1))
        chain_error, ours, theirs = (np.sqrt(np.mean(found[key], axis=0)) for key in found)
        gains.append(chain_error / ours)
        plain.append(chain_error / theirs)
        if not CASES[name].starts:
            honesty.append(np.sqrt(np.divide(*np.mean(reported, axis=0))))
        cells = *map(shown, gains[-1]), f"{(theirs / ours).min():.2f}"
        row([name, fitted.model.param_unc_num(), " and ".join(sorted(methods)), warned, *cells])
    header("Geometric mean (least)", *STATISTICS)
    _overall("With gradients", gains)
    _overall("Without", plain)
    header("Reported over true error", "Means", "Sds", "5%", "95%")
    spans = (
        f"{geometric_mean(k):.2f} ({k.min():.2f} to {k.max():.2f})" for k in np.transpose(honesty)
    )
    row(["The parameters", *spans])


def alarms() -> None:
    """Why gradients went unused, over runs of the right model whose chains can mix."""
    causes: Counter[str] = Counter()
    for name in (name for name, case in CASES.items() if not case.starts):
        fitted = fit(name)
        for chain in fitted.replicates()[:4]:
            options = {"method": "draws", "calibrate": False, "diagnostics": False}
            small = sp_thin.compact(fitted.tree_of(chain), 20, model=fitted.model, **options)
            note = small.compaction.attrs["gradients"]
            causes[f"{name}: {note}" if note.startswith("not used") else "used"] += 1
    header("Gradients", "Runs")
    for cause in causes.most_common():
        row(cause)


def outputs() -> None:
    """Reported over true error of the means of outputs, as in `error_bars.py`."""
    ratios = []
    for seed, name in enumerate(k for k, case in (CASES | POORLY_MIXED).items() if not case.starts):
        fitted, rng, found = fit(name), np.random.default_rng(seed), []
        functions = Outputs(reference := fitted.recompute(fitted.reference()).values)
        truth = functions.statistics(reference, rng)
        # The reference is hardly more accurate than the points, so its own error is taken off.
        batches = functions(reference, rng).reshape(100, -1, len(truth)).mean(axis=1)
        own = (batches.var(axis=0, ddof=1) / 100 / truth[:, 1] ** 2).reshape(len(KINDS), -1).mean(1)
        for chain in fitted.replicates():
            small = sp_thin.compact(fitted.tree_of(chain), N, model=fitted.model, random_seed=rng)
            table = sp_thin.estimate(small, functions(fitted.through(small).values, rng))
            both = np.array([table["mcse_mean"], table["mean"] - truth[:, 0]]) / truth[:, 1]
            found.append(np.square(both).reshape(2, len(KINDS), -1).mean(axis=2))
        reported, errors = np.mean(found, axis=0)
        ratios.append(np.sqrt(reported / np.maximum(errors - own, errors / 4)))
    header("Reported over true error", *KINDS)
    spans = (
        f"{geometric_mean(k):.2f} ({k.min():.2f} to {k.max():.2f})" for k in np.transpose(ratios)
    )
    row(["Means", *spans])


def peers() -> None:
    """Three ways to use the same gradients, on two runs of each small model."""
    ratios = defaultdict(list)
    for name in CASES:
        fitted, found = fit(name), defaultdict(list)
        if fitted.model.param_unc_num() > 10:  # with hundreds, the peers take many minutes a run
            continue
        truth = truth_of(fitted)
        for seed, chain in enumerate(fitted.replicates()[:2]):
            where, slope = gradients_of(fitted, chain.values)
            pair = where.reshape(CHAINS, DRAWS, -1), slope.reshape(CHAINS, DRAWS, -1)
            small = sp_thin.compact(fitted.tree_of(chain), N, gradients=pair, random_seed=seed)
            samples = {
                "chain": chain.values,
                "`compact`": fitted.through(small).values,
                "`stein-thinning`": chain.values[stein_rows(where, slope, N)],
                "`goodpoints`, debiased": chain.values[debiased_rows(where, slope, N, seed)],
            }
            for label, values in samples.items():
                found[label].append(_squares(values, truth))
        for label in list(found)[1:]:
            ratios[label].append(np.sqrt(np.mean(found["chain"], 0) / np.mean(found[label], 0)))
    header("Geometric mean (least)", *STATISTICS)
    for label, own in ratios.items():
        _overall(label, own)


def orange_tree() -> None:
    """The paper's 16 parameters from 75,000 draws, against 600,000 further ones."""
    start = runpy.run_path(str(ORANGE / "sampling.py"))["START"]
    data = json.loads((ORANGE / "orange.json").read_text())
    fitted = Fitted((ORANGE / "orange.stan").read_text(), data, starts=(start,) * CHAINS)
    columns = [k for k, name in enumerate(fitted.names) if name.startswith(("phi", "sigma2_C"))]
    truth, found = truth_of(fitted, 150_000)[:, columns], defaultdict(list)
    for seed, chain in enumerate(fitted.sample(75_000, 2)):
        draws, (where, slope) = (
            fitted.recompute(chain).values[:, columns],
            gradients_of(fitted, chain),
        )
        found["chain"].append(_squares(draws, truth))
        for label, pair in ("With gradients", (where[None], slope[None])), ("Without", None):
            small = sp_thin.compact({"x": draws[None]}, N, gradients=pair, random_seed=seed)
            found[label].append(_squares(small.posterior["x"].values[0], truth))
        found["`stein-thinning`"].append(_squares(draws[stein_rows(where, slope, N)], truth))
    header("Orange trees", *STATISTICS)
    for label in list(found)[1:]:
        row([label, *map(shown, np.sqrt(np.mean(found["chain"], 0) / np.mean(found[label], 0)))])


def speed() -> None:
    """A call with gradients at hand, over the same call without."""
    rng = np.random.default_rng(0)
    header("Draws x parameters", "Method", "Without: s", "With: s", "Ratio")
    for size, d in (4000, 10), (4000, 100), (75_000, 16), (4000, 1000):
        x = np.log(rng.gamma(30, size=(4, size // 4, d)))
        for method in "support", "draws":
            call = partial(sp_thin.compact, {"x": x}, N, method=method)
            (plain, _), (sharp, _) = race(
                call, partial(call, gradients=(x, 30 - np.exp(x))), rounds=5
            )
            row(
                [
                    f"{size:,} x {d:,}",
                    method,
                    f"{plain:.2f}",
                    f"{sharp:.2f}",
                    f"{sharp / plain:.2f}",
                ]
            )


if __name__ == "__main__":
    warnings.simplefilter("ignore", sp_thin.SpThinWarning)
    run_parts(models, alarms, outputs, peers, orange_tree, speed)
