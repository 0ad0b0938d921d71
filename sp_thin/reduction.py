"""Choose between moved points and real draws, and make them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sp_thin.posterior.layout import Layout
from sp_thin.posterior.source import Chain
from sp_thin.runtime import checks
from sp_thin.runtime.exceptions import listed, warn
from sp_thin.subset.exchange import choose_rows
from sp_thin.support.solve import find_support, too_wide
from sp_thin.types import Array
from sp_thin.validity.rules import Rule, rules_of, whole_columns

METHODS = ("auto", "support", "draws")
# If keeping the rules pulls the points further than this, in standard deviations, their spread
# is no longer to be trusted.
MAX_PULL = 0.03


class Reduction(NamedTuple):
    """Points in the draws' units, and how they came about."""

    points: Array
    rows: Array | None  # for real draws, their flat row numbers
    reason: str
    calibration: str = "none: real draws are never altered"

    @property
    def method(self) -> str:
        """The method that ran."""
        return "support" if self.rows is None else "draws"


def reduce_chain(
    chain: Chain,
    layout: Layout,
    n: int,
    rng: np.random.Generator,
    *,
    method: str,
    solver: str,
    calibrate: bool,
    unmovable: Sequence[object],
) -> Reduction:
    """Return n points. `unmovable` names wanted variables that hold no number for each draw."""
    sample = chain.sample
    if not len(sample.varying):
        raise ValueError(
            f"Nothing varies: every draw of {listed(layout.variables)} is the same. "
            "Choose other var_names or another group."
        )

    def real_draws(reason: str) -> Reduction:
        checks.enough_rows(n, len(sample), sample.weights)
        chosen = choose_rows(sample, n, rng)
        return Reduction(sample.draws[chosen], chain.rows[chosen], reason)

    if method == "draws":
        return real_draws("asked for")
    auto = method == "auto"
    if cause := too_wide(sample):
        if auto:
            return real_draws(cause)
        raise ValueError(f"Too large: {cause}. Use method='draws', or steer by fewer var_names.")
    if auto and unmovable:
        return real_draws(f"{listed(unmovable)} cannot be moved, not being a number for each draw")
    rules = rules_of(sample, list(layout.variables.values()))
    if auto and (rigid := [rule for rule in rules if rule.holds is None]):
        return real_draws(f"{_stated(rigid)}, which moved points would not keep")

    paper = not auto and solver == "ccp" and not calibrate
    points, calibration, pulled = find_support(
        sample,
        n,
        rng,
        solver=solver,
        calibrate=calibrate,
        repair=not paper,
        rules=rules,
        known=chain.known(),
    )
    whole = whole_columns(sample)
    points[:, whole] = np.rint(
        points[:, whole].clip(sample.scaling.low[whole], sample.scaling.high[whole])
    )
    stored = points.astype(sample.draws.dtype)
    broken = [rule for rule in rules if rule.holds is None or not rule.holds(stored).all()]
    outside = ((points < sample.scaling.low) | (points > sample.scaling.high)).any(axis=0)
    broken += [Rule(name, "has a range") for name in layout.holding(outside)]
    if n == len(sample) and sample.weights is None:  # the points are the draws themselves
        broken = []

    if auto and (broken or (rules and pulled > MAX_PULL)):
        return real_draws(f"{_stated(broken or rules)}, which moved points did not keep")
    if broken:
        rounded = " (whole numbers were rounded)" if len(whole) else ""
        warn(
            f"In every draw {_stated(broken)}, which support points may not keep{rounded}. "
            "Use method='draws' or 'auto' for possible values only."
        )
    reason = "moved points keep every property found in the draws" if auto else "asked for"
    return Reduction(points, None, reason, calibration)


def _stated(rules: Sequence[Rule]) -> str:
    names: dict[str, list[str]] = {}
    for rule in rules:
        names.setdefault(rule.statement, []).append(rule.variable)
    return "; ".join(f"{listed(variables)} {statement}" for statement, variables in names.items())
