"""The scorecard's measurements: the other studies' own, on fewer runs."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd
from models.catalog import CASES, MIXING
from models.scores import STATISTICS
from models.trials import Setting, Trials
from parallel import Row, by_case
from report.cells import cells_of, with_noise

from studies import error_bars, gradients, joint, through_models

RUNS = 4
# The baseline is seed 0's, and the noise comes from this many seeds.
SEEDS = 5
# Timed rounds of the everyday call.
ROUNDS = 5
METHODS = {"Default": "auto", "Real draws": "draws", "Support points": "support"}
# The widest, on which support points gain least, and two narrow ones.
NORMALS = [name for name, (_, p, _) in joint.NORMALS.items() if p >= 150 or p == 20]


def _section(section: str, found: Row, kind: str, *names: str) -> Iterator[Row]:
    for name in names:
        yield {"section": section, "quantity": name, "kind": kind, "value": found[name]}


def _many(found: Row) -> Iterator[Row]:
    found = found | {"range, largest, band": min(found[k] for k in joint.ACROSS[1:])}
    names = "log density: sd", "outside 90%", "sd across", "range, largest, band"
    return _section("Many parameters", found, "ratio", *names)


def _rows(name: str, seed: int) -> Iterator[Row]:
    if name in NORMALS:
        yield from _many(joint.of_normal(name, RUNS, seed))
        return
    trials, counts = Trials(name, RUNS, seed), {}
    for label, method in METHODS.items():
        counts[method] = through_models.against_draws(trials, Setting(method=method))
        yield from _section(label, counts[method], "ratio", *STATISTICS)
    yield from _many(joint.of_model(trials))
    for label, method in ("default", "auto"), ("support", "support"):
        found = {f"{label}: {k}": counts[method][k] for k in ("strays", "rejected")}
        yield from _section("Bad points", found, "count", *found)
    if name not in MIXING:
        return
    found = gradients.gains_of(trials, Setting(model=True))
    yield from _section("Gradients", found, "ratio", *STATISTICS[:4])
    yield from _section(
        "Gradients", {"runs that use them": found["used"]}, "share", "runs that use them"
    )
    found = error_bars.of_bounded(trials, Setting())
    found["means with tails"] = error_bars.of_tailed(trials, Setting())["means"]
    found["means with gradients"] = error_bars.of_parameters(trials, Setting(model=True))["means"]
    names = "means", "sds", "quantiles", "means with tails", "means with gradients"
    yield from _section("Error bars", found, "share", *names)
    yield from _section(
        "Error bars", {"MCSE over error": found["reported"]}, "ratio", "MCSE over error"
    )


def _times() -> pd.DataFrame:
    from studies import everyday  # the workers of `by_case` need no PyMC

    seconds = everyday.seconds(ROUNDS)
    shares = seconds.drop(columns="pm.sample").div(seconds["pm.sample"], axis=0)
    shares = shares.assign(case=[f"round {k}" for k in np.arange(ROUNDS) + 1])
    return shares.melt("case", var_name="quantity").assign(section="Time", kind="time")


def measure(seed: int = 0) -> pd.DataFrame:
    """Return a row for each case and quantity."""
    return pd.concat([by_case(partial(_rows, seed=seed), [*CASES, *NORMALS]), _times()])


def baseline() -> pd.DataFrame:
    seeds = [measure(seed) for seed in range(SEEDS)]
    return with_noise(cells_of(seeds[0]), seeds)
