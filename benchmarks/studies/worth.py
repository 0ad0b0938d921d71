"""The worth that `describe` reports and that `ess=` delivers, on posteriors whose truth is known.

The true worth comes from the results' errors against the posterior itself, over replicate chains,
on functions that `compact` does not use.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from known import Known
from parallel import Row, by_case

import sp_thin

# The autocorrelation, the draws in each of four chains, and the `ess` that is asked for.
CHAINS = [(0.0, 1000, 1000), (0.9, 4000, 500)]
# Few columns give few independent errors, and so need more replicates.
REPLICATES = {3: 40, 20: 16, 200: 6}
CASES = {
    f"{p} columns, autocorrelation {chains[0]}": (p, *chains)
    for p in reversed(REPLICATES)
    for chains in CHAINS
}


def _rows(name: str) -> Iterator[Row]:
    p, rho, draws, ess = CASES[name]
    known, rng = Known(p, rho), np.random.default_rng(0)
    for method in "support", "draws":
        for size in {"n": 200}, {"ess": ess}:
            results = [
                sp_thin.compact(
                    {"x": known.chains(rng, draws)}, method=method, random_seed=rng, **size
                )
                for _ in range(REPLICATES[p])
            ]
            true = 1 / np.mean(
                [known.errors(result.posterior["x"].values[0]) for result in results]
            )
            reported = np.mean(
                [result.compaction["worth"].loc["unseen", "result"] for result in results]
            )
            (given,), claimed = size, size.get("ess", reported)
            yield {"method": method, "given": given, "claimed": claimed, "true": true}


def measure() -> pd.DataFrame:
    return by_case(_rows, CASES)
