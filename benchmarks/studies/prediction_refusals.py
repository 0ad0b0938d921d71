"""How often `predict` refuses good input, and whether what it lets through is right.

Each family yields calls. A call returns whether its result is wrong, as far as that can be seen.
"""

import shutil
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import bambi as bmb
import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr
from cmdstanpy import CmdStanModel
from parallel import Row, by_case
from scipy import special, stats

import sp_thin

CALLS, BAMBI_FITS, N = 300, 100, 50
Calls = Iterator[Callable[[], bool]]
# The kinds of outcomes.stan, with the range of each one's linear predictor.
FIXED = {1: (-2, 2), 2: (-8, 3), 3: (-2, 2), 4: (-2, 2), 5: (-2, 2), 6: (-4, -2)}
VARYING = {6: (3, 5), 7: (3, 5), 8: (0, 2)}


def _points(rng: np.random.Generator) -> Any:
    return sp_thin.compact({"a": rng.normal(0, 0.1, (4, 500))}, N, random_seed=rng)


def _last_unit_differs(*arguments: Any, **options: Any) -> bool:
    found = sp_thin.predict(*arguments, **options)["posterior_predictive"]
    last = found["y"].values[0, ..., -1] if "y" in found else np.zeros((1, 2))
    return not np.array_equal(last[:, 0], last[:, 1], equal_nan=True)


def _changed(x: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Add 0.05 to 2 to between one unit and all but the last."""
    count = min(np.ceil(len(x) ** rng.uniform(0, 1.5)), len(x) - 1)
    return x + 2 * 40 ** -rng.random() * (np.arange(len(x)) < count)


def _stan(kinds: dict, shown: str, rng: np.random.Generator) -> Calls:
    with TemporaryDirectory() as folder:
        program = shutil.copy(Path(__file__).parents[1] / "models/outcomes.stan", folder)
        model, small = CmdStanModel(stan_file=program), _points(rng)
        for seed in range(CALLS):
            kind, size = int(rng.choice([*kinds])), int(2 * 100 ** rng.random())
            x = rng.uniform(*kinds[kind]) + 0.3 * rng.normal(size=size)
            data = {"J": size, "kind": kind, "x": x, "are_units_shown": int(shown == "units")}
            scenarios = {"before": None, "after": {"x": _changed(x, rng)}}
            options = {"data": data, "scenarios": scenarios, "random_seed": seed}
            yield partial(_last_unit_differs, small, model, **options)


def _simulate(draws: xr.Dataset, noise: Callable, x: Any, kind: int, scale: float) -> dict:
    """Return outputs of any size and precision, among them constant, infinite and missing ones."""
    mean = draws["a"].values[:, None] + x
    u = noise(mean)
    y = [
        lambda: 1e9 * scale + scale * (mean + special.ndtri(u)),
        lambda: stats.poisson.ppf(u, np.exp(3 * mean)),
        lambda: (scale * stats.cauchy.ppf(u, mean)).astype(np.float32),
        lambda: np.where(u < 0.1, np.nan, np.where(u > 0.9, np.inf, mean)),
        lambda: u < 1e-4 * special.expit(mean),
    ][kind]()
    return {"y": y, "total": y @ np.ones(len(x)), "fixed": np.full(len(y), scale)}


def _functions(rng: np.random.Generator) -> Calls:
    small = _points(rng)
    for seed in range(CALLS):
        x = rng.normal(size=rng.integers(2, 20))
        data = {"x": x, "kind": seed % 5, "scale": 10 ** rng.uniform(-12, 12)}
        scenarios = {"before": None, "after": {"x": _changed(x, rng)}}
        yield partial(_last_unit_differs, small, _simulate, data=data, scenarios=scenarios)


def _loops(rng: np.random.Generator) -> Calls:
    """Autoregressions take ordinary noise, which one seed pairs."""
    small = _points(rng)
    with pm.Model() as model:
        a, x = pm.Normal("a", 0, 0.1), pm.Data("x", np.zeros(8))
        walk = pm.AR("walk", [0.5], pm.math.exp(a + x[0]), init_dist=pm.Normal.dist(), shape=8)
        pm.Poisson("y", pm.math.exp(x + walk * (np.arange(8) < 7) / 50))
    for seed in range(CALLS):
        x = rng.normal(size=8) / 2
        scenarios = {"before": {"x": x}, "after": {"x": _changed(x, rng)}}
        options = {"sample_vars": ["walk", "y"], "scenarios": scenarios, "random_seed": seed}
        yield partial(_last_unit_differs, small, model, **options)


def _labels(rng: np.random.Generator) -> Calls:
    """Known labels in any order, new ones, and tables that have none."""
    small, days = _points(rng), pd.date_range("2020-01-01", periods=12)
    kinds = [[*"abcdefghijkl"], np.arange(3, 15), np.arange(12) / 4, days, days.strftime("%b %d")]
    models = []
    for labels in kinds:
        with pm.Model(coords={"case": labels[:6]}) as model:
            x = pm.Data("x", np.zeros(6), dims="case")
            pm.Normal("y", pm.Normal("a", 0, 0.1) + x, 0.1, observed=np.zeros(6), dims="case")
        models.append(model)

    def is_misplaced(model: pm.Model, given: pd.Series, expected: np.ndarray) -> bool:
        found = sp_thin.predict(small, model, data={"x": given}, predictions=True)["predictions"]
        return not np.allclose(found["y"].values[0].mean(axis=0), expected, atol=0.4)

    for call in range(CALLS):
        labels, values, order = pd.Index(kinds[call % 5]), rng.permutation(6), rng.permutation(6)
        index = [labels[:6][order], labels[6:][order], None][call % 3]
        expected = values if call % 3 else values[np.argsort(order)]
        yield partial(is_misplaced, models[call % 5], pd.Series(1.0 * values, index), expected)


FAMILIES = {
    "gaussian": lambda rng, n: rng.normal(size=n) * 10 ** rng.uniform(-6, 6),
    "t": lambda rng, n: 1e6 + rng.standard_t(2, n),
    "bernoulli": lambda rng, n: np.arange(n) % 2,
    "poisson": lambda rng, n: rng.poisson(30, n),
    "negativebinomial": lambda rng, n: rng.poisson(2, n),
    "beta": lambda rng, n: rng.beta(2, 3, n),
    "categorical": lambda rng, n: np.array([*"uvw"])[np.arange(n) % 3],
}
TERMS = ["x + (1|g)", "scale(x) + (x|g)", "0 + h + (1|g)", "x + h + (0 + x|g)", "I(x**2) + (1|g)"]


def _bambi(rng: np.random.Generator) -> Calls:
    """Short runs do: what is checked holds at any values of the parameters."""
    for seed in range(BAMBI_FITS):
        family, terms = [*FAMILIES][seed % len(FAMILIES)], TERMS[seed % len(TERMS)]
        x = (rng.normal(size=40) + rng.choice([0, 100])) * 10 ** rng.uniform(-3, 3)
        groups = {"g": rng.choice([*"abcde"], 40), "h": rng.choice([*"pq"], 40)}
        table = pd.DataFrame({"y": FAMILIES[family](rng, 40), "x": x, **groups})
        model = bmb.Model(f"y ~ {terms}", table, family=family)
        fit = model.fit(20, 30, chains=1, init="adapt_diag", random_seed=seed, progressbar=False)
        small = sp_thin.compact(fit, 10, method="draws", burn_in=0, diagnostics=False)
        new = table.assign(g=np.where(np.arange(40) < 5, "new", table["g"]))
        yield lambda: sp_thin.predict(small, model, data=new) is None  # noqa: B023


CASES = {
    "Bambi: seven families and five formulas, with a new group": _bambi,
    "Stan: units with normal, binary, ordinal, Student-t or rare noise": partial(
        _stan, FIXED, "units"
    ),
    "Stan: only their totals": partial(_stan, FIXED, "total"),
    "Functions: scenarios of extreme, missing and constant outputs": _functions,
    "PyMC: scenarios of an autoregression": _loops,
    "PyMC: labels in any order, new ones, and none": _labels,
    "Stan: large counts and gamma noise, which one seed seldom pairs": partial(
        _stan, VARYING, "units"
    ),
}


def _counted(case: str) -> Iterator[Row]:
    counts = {"calls": 0, "refused": 0, "wrong": 0}
    for call in CASES[case](np.random.default_rng([*case.encode()])):
        counts["calls"] += 1
        try:
            counts["wrong"] += call()
        except ValueError:
            counts["refused"] += 1
    yield counts


def measure() -> pd.DataFrame:
    return by_case(_counted, CASES)
