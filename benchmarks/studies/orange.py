"""375 points from each orange tree chain: their error against the truth, over the whole chain's."""

from collections import defaultdict

import numpy as np
import orange_chains
import pandas as pd

import sp_thin

N = 375
METHODS = {
    "Real draws": {"method": "draws"},
    "Support points, `calibrate=False`": {"method": "support", "calibrate": False},
    "Support points (the default)": {},
}


def _statistics(z: np.ndarray) -> dict[str, np.ndarray]:
    return {
        "means": z.mean(axis=0),
        "variances": z.var(axis=0),
        "tails": np.quantile(z, [0.05, 0.95], axis=0, method="hazen"),
        "correlations": np.corrcoef(z.T),
    }


def measure() -> pd.DataFrame:
    reference, squares = orange_chains.reference(), defaultdict(list)
    sd = reference.std(axis=0)
    truth = _statistics(reference / sd)
    for k in orange_chains.REPLICATES:
        draws = orange_chains.chain(k)
        stride = len(draws) // N
        samples = {"all": [draws], "Thinning": [draws[start::stride] for start in range(stride)]}
        for label, options in METHODS.items():
            small = sp_thin.compact({"x": draws[None]}, N, random_seed=k, **options)
            samples[label] = [small.posterior["x"].values[0]]
        for label, some in samples.items():
            for found in (_statistics(x / sd) for x in some):
                squares[label].append({of: np.square(found[of] - truth[of]).mean() for of in truth})
    errors = pd.DataFrame(
        {label: pd.DataFrame(squared).mean() ** 0.5 for label, squared in squares.items()}
    )
    return errors.drop(columns="all").div(errors["all"], axis=0).T.reset_index(names="method")
