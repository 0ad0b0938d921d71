"""The paper's integrands and its borehole model, from the scripts in `examples/distributions`."""

import sys
from collections.abc import Iterator
from pathlib import Path

import pandas as pd
from parallel import Row, by_case
from report.store import PICTURES

sys.path.append(str(Path(__file__).parents[2] / "examples/distributions"))
import borehole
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


def integrals() -> pd.DataFrame:
    return by_case(_rows, CASES).drop(columns="case")


def flow() -> pd.DataFrame:
    return borehole.study(borehole.REPLICATES, PICTURES).reset_index(names="method")
