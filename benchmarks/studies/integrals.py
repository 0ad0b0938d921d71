"""The paper's integrands, from `examples/distributions/integration.py`."""

import sys
from collections.abc import Iterator
from pathlib import Path

import pandas as pd
from parallel import Row, by_case

sys.path.append(str(Path(__file__).parents[2] / "examples/distributions"))
import integration

CASES = {
    f"{integrand}, p = {p}, n = {n}": (integrand, p, n)
    for integrand in integration.CASES
    for p in integration.DIMENSIONS
    for n in integration.SIZES
}


def _rows(name: str) -> Iterator[Row]:
    integrand, p, n = CASES[name]
    errors = integration.errors(integrand, p, n, integration.REPLICATES)
    yield {"integrand": integrand.partition(",")[0], "p": p, "n": n, **errors}


def measure() -> pd.DataFrame:
    return by_case(_rows, CASES).drop(columns="case")
