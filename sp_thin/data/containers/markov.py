"""Decide whether the rows are Markov chains, whose order shows how well they have mixed.

Rows that are not get no R-hat, so the tests look only for patterns that no chain could produce.
"""

import re
from collections.abc import Iterator

import numpy as np

from sp_thin.data.containers.container import Groups
from sp_thin.data.containers.kept_rows import KeptRows
from sp_thin.data.containers.layout import Layout
from sp_thin.data.containers.tied_groups import tied_groups, tied_rows
from sp_thin.data.containers.weights import scalars_at_hand, stored_values
from sp_thin.runtime.exceptions import warn
from sp_thin.types import Array

# The sampler statistic that only Pathfinder writes. It sorts its rows by path.
PATHFINDER = "lp_approx"
# The usual names of a likelihood or a density, of its log, and of minus that.
LIKELIHOODS = re.compile(
    r"(minus|neg(ative)?|-2?|n)?[ ._]?"
    r"((log|ln)?[ ._]?(lik(e|elihood)?|post(erior)?|prob(ability)?|density|joint)"
    r"|(log|ln|l)[ ._]?(l|p|pdf)|chi[ ._]?(2|sq(uared?)?)|deviance|potential_energy)s?_*",
    re.IGNORECASE,
)
# Weights trend with the row if this many stretches explain this share of their ranks' variance.
STRETCHES, TREND = 16, 0.8
# Rows and columns looked at in each quarter of a run.
WINDOW, COLUMNS = 2000, 64
# Successive draws are independent if half their squared step is this share of their variance.
INDEPENDENT = 0.45
# Nested contours shrink from each quarter to the next, by at least this in log spread.
SHRINKAGE = 0.1


def is_markov(groups: Groups, group: str, layout: Layout, weights: Array | None) -> bool:
    """Tell MCMC output from Pathfinder's, and from draws that are sorted by likelihood."""
    for name in tied_groups(groups.datasets, group):
        if name.startswith("sample_stats") and PATHFINDER in groups.datasets[name].variables:
            return False
    used = np.arange(layout.size) if weights is None else np.flatnonzero(weights)
    if len(used) < 4 * STRETCHES:
        return True
    if any(_is_sorted(values, layout.rows) for values in _likelihoods(groups, group)):
        return False
    if layout.chains > 1 or weights is None or not _trends(weights[used]):
        return True

    spreads, independence = _steps(layout, used)
    if independence < INDEPENDENT:
        return True
    shrinks = (np.diff(spreads) < -SHRINKAGE).all()
    return not (shrinks or _is_nested(weights[used]))


def warn_of_shared_labels(layout: Layout) -> None:
    """Warn if different draws of one chain have one label, as in runs that were mixed together."""
    table, rows = layout.rows.table, layout.rows
    if table.draw is None or table.counted:
        return
    labels = table.labels(rows.stored(np.arange(min(layout.size, rows.lengths[0], WINDOW))))["draw"]
    for row in np.flatnonzero(labels[1:] == labels[:-1])[:20]:
        first, second = layout.read(row, row + 2)
        if not np.array_equal(first, second, equal_nan=True):
            warn(
                f"Different draws share the label {labels[row]} in no order, as when runs are "
                "joined and then shuffled, so R-hat cannot compare those runs. Give each run its "
                "own chain labels."
            )
            return


def _likelihoods(groups: Groups, group: str) -> Iterator[Array]:
    """Yield, for each stored row, every scalar that is named as a likelihood or a density."""
    for holder in [group, *tied_groups(groups.datasets, group)]:
        for name in filter(LIKELIHOODS.fullmatch, map(str, scalars_at_hand(groups, holder))):
            if holder == group or tied_rows(groups, holder, group) is not None:
                yield stored_values(groups, holder, name, group, "")


def _is_sorted(values: Array, rows: KeptRows) -> bool:
    """Tell whether values only rise, or only fall, within every chain."""
    with np.errstate(invalid="ignore"):
        steps = np.delete(np.diff(rows.take(values).astype(np.float64)), rows.firsts[1:] - 1)
    steps = steps[np.isfinite(steps)]
    return bool(len(steps) and (steps.min() >= 0 or steps.max() <= 0) and np.mean(steps != 0) > 0.1)


def _trends(weights: Array) -> bool:
    """Tell whether positive weights follow the row, over orders of magnitude."""
    weights = weights[: len(weights) - len(weights) % STRETCHES]
    ranks = np.searchsorted(np.sort(weights), weights)
    between = ranks.reshape(STRETCHES, -1).mean(axis=1).var()
    return bool(weights.max() > 100 * weights.min() and between > TREND * ranks.var())


def _is_nested(weights: Array) -> bool:
    """Tell whether log weights look like those of nested sampling.

    Those are a sorted log-likelihood less a steadily shrinking log volume. Their steps are random
    but skewed upward, and add up to little more than one rise and one fall.
    """
    logs = np.log(weights)
    steps = np.diff(logs[::2])
    triples = steps[: len(steps) - len(steps) % 3].reshape(-1, 3)
    random = np.mean(np.diff(triples).prod(axis=1) < -1e-4 * np.square(triples).min(axis=1))
    low, middle, high = np.sort(triples).T
    skewed = np.sum(high - middle) > 1.15 * np.sum(middle - low)
    return bool(random > 0.4 and skewed and np.abs(steps).sum() < 3 * np.ptp(logs))


@np.errstate(all="ignore")
def _steps(layout: Layout, used: Array) -> tuple[Array, float]:
    """Return each quarter's mean log size of a step, and how independent the draws are."""
    spreads, shares = [], []
    for quarter in np.array_split(used, 4):
        rows = quarter[max(len(quarter) - WINDOW, 0) // 2 :][:WINDOW]
        x = layout.read(rows[0], rows[0] + len(rows))[:, :: -(-layout.width // COLUMNS)]
        width = np.ptp(x, axis=0).astype(np.float64)
        x = (x - x[0]) / width
        steps = np.abs(np.diff(x, axis=0))
        spreads.append(np.log(np.median(steps, axis=0) * width))
        shares.append(np.square(steps).mean(axis=0) / (2 * x.var(axis=0)))
    varies = np.isfinite(spreads).all(axis=0)
    if not varies.any():
        return np.zeros(4), 0.0
    return np.array(spreads)[:, varies].mean(axis=1), float(np.median(np.array(shares)[:, varies]))
