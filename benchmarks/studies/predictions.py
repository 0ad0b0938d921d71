"""Predictions from 200 points against a long run's, and whether their error bars are true."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np
import pandas as pd
from models import predictive
from models.predictive import MASS, by_pymc, of_cells, of_rows, with_draws
from parallel import Row, by_case
from scipy.stats import gmean
from scoring import rms

import sp_thin
from sp_thin.data.containers.container import unpack

POINTS = 200
# The predictions from each run by each contender.
REPEATS = 3
METHODS = {"Support points": "support", "Real draws": "draws"}
COLUMNS = {
    "means": ["mean"],
    "sds": ["sd"],
    "limits": ["q5", "q95"],
    "HDI": ["hdi_low", "hdi_high"],
}


class Errors:
    """One contender's errors in each trial, in the sds of the truth."""

    def __init__(self, truth: predictive.Fit) -> None:
        self.truth, self.errors, self.mcse = truth, defaultdict(list), defaultdict(list)

    def add(self, y: np.ndarray, table: pd.DataFrame | None = None) -> None:
        found, sd = of_cells(y), self.truth.of_cells["sds"]
        for name, columns in COLUMNS.items() if table is not None else ():
            found[name] = table[columns].values.T
            self.mcse[name].append(table[[f"mcse_{column}" for column in columns]].values.T / sd)
        for name, truth in self.truth.of_cells.items():
            self.errors[name].append((found[name] - truth) / sd)
        self.errors["rows"].append(of_rows(y) - self.truth.of_rows)

    def gains_over(self, thinning: "Errors") -> Row:
        """A statistic that thinning gets exactly, such as a limit of a Bernoulli, has no ratio."""
        ratios = {}
        for name in COLUMNS:
            theirs, ours = rms(thinning.errors[name]), rms(self.errors[name])
            ratios[name] = theirs / max(ours, 1e-9) if theirs else np.nan
        theirs, ours = (
            np.sqrt(np.mean(np.square(contender.errors["rows"]), 0))
            for contender in (thinning, self)
        )
        varies = self.truth.of_rows > 0
        return ratios | {"test quantities": gmean(theirs[varies] / np.maximum(ours[varies], 1e-9))}

    def honesty(self) -> Row:
        covered = {
            f"covered {name}": np.mean(np.abs(self.errors[name]) <= 2 * np.array(mcse) + 1e-12)
            for name, mcse in self.mcse.items()
        }
        return covered | {"reported": rms(self.mcse["means"]) / rms(self.errors["means"])}


def _cells(predicted: object) -> np.ndarray:
    y = unpack(predicted, "posterior").datasets["posterior_predictive"]["y"]
    return y.values.reshape(y.shape[0] * y.shape[1], -1)


def of_model(
    name: str,
    runs: int = predictive.RUNS,
    methods: dict[str, str] = METHODS,
    seed: int = 0,
    with_controls: bool = True,
) -> Iterator[Row]:
    fit, model, rng = predictive.fit(name), predictive.model_of(name), np.random.default_rng(seed)
    thinning, found = Errors(fit), defaultdict(lambda: Errors(fit))
    for run in fit.runs[:runs]:
        whole = by_pymc(run, model, rng.integers(2**31))
        stride = len(whole) // POINTS
        for start in range(stride):
            thinning.add(whole[start::stride])
        if with_controls:
            found["All 4,000 draws, fresh noise"].add(whole)
        for start in range(REPEATS):
            if with_controls:
                thinned = with_draws(run, slice(start, None, stride)).packed()
                predicted = sp_thin.predict(thinned, model, var_names="y", random_seed=rng)
                found["Thinned draws, spread noise"].add(_cells(predicted))
            for label, method in methods.items():
                small = sp_thin.compact(run.packed(), POINTS, method=method, random_seed=rng)
                predicted = sp_thin.predict(small, model, var_names="y", random_seed=rng)
                found[label].add(_cells(predicted), sp_thin.estimate(small, predicted, hdi=MASS))
        if with_controls:
            fresh = by_pymc(unpack(small, "posterior"), model, rng.integers(2**31))
            found["Real draws, fresh noise"].add(fresh)
    for label, errors in found.items():
        honesty = errors.honesty() if errors.mcse else {}
        yield {"contender": label, **errors.gains_over(thinning), **honesty}


def measure() -> pd.DataFrame:
    return by_case(of_model, predictive.MODELS)
