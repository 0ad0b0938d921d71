"""Numbers and tables as the manual shows them."""

from collections.abc import Iterable

import pandas as pd
from scipy.stats import gmean

# Beyond this ratio the points all but equal the draws, and more says nothing of the posterior.
CAP = 100


def typical(ratios: pd.Series) -> float:
    """Return the geometric mean of capped ratios."""
    return float(gmean(ratios.clip(upper=CAP)))


def ratio(value: float) -> str:
    """Show two figures, and three where it matters which side of 1 it is on."""
    if value > CAP:
        return f">{CAP}"
    if value < 0.1:
        return f"{value:.1g}"
    return f"{value:.{2 if value < 1.5 else 1 if value < 9.95 else 0}f}"


def typical_and_least(ratios: pd.Series) -> str:
    return f"{ratio(typical(ratios))} ({ratio(ratios.min())})"


def capitalized(names: Iterable[str]) -> list[str]:
    return [name[0].upper() + name[1:] for name in names]


def table(head: Iterable[str], rows: Iterable[Iterable[object]]) -> str:
    lines = ["| " + " | ".join(map(str, cells)) + " |" for cells in (head, *rows)]
    return "\n".join([lines[0], "|---" * (lines[0].count("|") - 1) + "|", *lines[1:]])
