"""Totals and group averages of badly conditioned regressions, against their exact posteriors.

A gain is the error of as many thinned draws over that of the points. "Covered" is the share of
errors within two MCSEs, and "reported" is the MCSE over the true error.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from models.designs import DESIGNS, Posterior
from parallel import Row, by_case
from scipy.stats import norm

import sp_thin

N, RUNS = 200, 60
# The outputs are standard normal: their mean, sd, and 5% and 95% quantiles.
TRUTH = np.array([0, 1, *norm.ppf([0.05, 0.95])])
STATISTICS = {"means": [0], "sds": [1], "tails": [2, 3]}


def _statistics(y: np.ndarray) -> np.ndarray:
    tails = np.quantile(y, [0.05, 0.95], axis=0, method="hazen")
    return np.column_stack([y.mean(axis=0), y.std(axis=0), *tails])


def of_design(name: str, runs: int = RUNS, seed: int = 0) -> Iterator[Row]:
    """Yield a row for each kind of output, from real draws."""
    posterior, found = Posterior(DESIGNS[name]), {}
    for run in range(runs):
        rng = np.random.default_rng([seed, run])
        draws = posterior.draws(rng)
        small = sp_thin.compact(draws, N, method="draws", random_seed=rng, progressbar=False)
        every = posterior.coefficients(draws)
        points = posterior.coefficients({k: small.posterior[k] for k in draws})
        for kind in posterior.outputs:
            y = posterior.standardized(kind, every)
            table = sp_thin.estimate(small, posterior.standardized(kind, points)).to_numpy()
            stride, of_draws = len(y) // N, _statistics(y)
            thinned = np.array([_statistics(y[k::stride]) for k in range(stride)])
            squares = [
                np.square(estimates - target).mean(axis=0)
                for target in (TRUTH, of_draws)
                for estimates in (table[None, :, :4], thinned)
            ]
            found.setdefault(kind, []).append([*squares, np.square(table[:, 4:8])])
    for kind, squares in found.items():
        row = {"outputs": kind}
        for statistic, columns in STATISTICS.items():
            ours, thinning, *to_draws, reported = np.moveaxis(np.array(squares)[..., columns], 1, 0)
            row[statistic] = np.sqrt(thinning.mean() / ours.mean())
            row[f"{statistic} against the draws"] = np.sqrt(to_draws[1].mean() / to_draws[0].mean())
            row[f"covered {statistic}"] = np.mean(ours <= 4 * reported)
            row[f"reported {statistic}"] = np.sqrt(np.nanmean(reported) / ours.mean())
        yield row


def measure() -> pd.DataFrame:
    return by_case(of_design, DESIGNS)
