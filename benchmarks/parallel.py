"""Run a measurement on many cases, one process a core."""

import warnings
from collections.abc import Callable, Iterable
from typing import Any

import pandas as pd
from joblib import Parallel, delayed
from tqdm import tqdm

Row = dict[str, Any]


def by_case(measure: Callable[[str], Iterable[Row]], cases: Iterable[str]) -> pd.DataFrame:
    """Return all the rows of all the cases, with the column `case`."""
    cases = list(cases)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "A worker stopped")  # between cases, having grown
        found = Parallel(-1, return_as="generator")(delayed(_rows)(measure, case) for case in cases)
        shown = tqdm(found, total=len(cases), leave=False, disable=None)
        return pd.DataFrame([row for rows in shown for row in rows])


def _rows(measure: Callable[[str], Iterable[Row]], case: str) -> list[Row]:
    with warnings.catch_warnings():
        # The cases have divergences and unmixed modes on purpose, and methods are forced on them.
        warnings.simplefilter("ignore", UserWarning)
        return [{"case": case, **row} for row in measure(case)]
