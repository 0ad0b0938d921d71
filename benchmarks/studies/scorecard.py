"""The scorecard's measurements: the other studies' own, on fewer runs."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd
from models.catalog import CASES, MIXING, RIDGE
from models.designs import DESIGNS
from models.exact import EXACT
from models.scores import STATISTICS
from models.simulators import DECISIONS, OUTPUTS
from models.trials import Setting, Trials
from parallel import Row, by_case
from report.cells import cells_of, with_noise
from scipy.stats import gmean

from studies import (
    decisions,
    emulated,
    error_bars,
    gradients,
    joint,
    special_cases,
    through_models,
    totals,
    wide_models,
)

RUNS = 4
# A design's totals err together, and so need more runs.
TOTAL_RUNS = 8
# A wide model averages over so many columns that few runs do.
WIDE_RUNS = 2
# An output has only two limits, and a decision one budget.
OUTPUT_RUNS = 12
# A hard case for the error bars has few outputs, or only one.
EXACT_RUNS = 30
# The baseline is seed 0's, and the noise comes from this many seeds.
SEEDS = 5
# Timed rounds of the everyday call.
ROUNDS = 5
METHODS = {"Default": "auto", "Real draws": "draws", "Support points": "support"}
# The widest, on which support points gain least, and two narrow ones.
NORMALS = [name for name, (_, p, _) in joint.NORMALS.items() if p >= 150 or p == 20]
PREDICTED = ["normal", "gamma", "known groups", "new groups", "negative binomial", "ordinal"]


def _section(section: str, kind: str, values: Row) -> list[Row]:
    return [
        {"section": section, "quantity": name, "kind": kind, "value": value}
        for name, value in values.items()
    ]


def _covered(case: str, share: float) -> list[Row]:
    """Return the row of a study whose error bars have no cell of their own."""
    return [
        row | {"case": case} for row in _section("Error bars", "share", {"other studies": share})
    ]


def _only(found: Row, *names: str) -> Row:
    return {name: found[name] for name in names}


def _many(found: Row) -> list[Row]:
    values = _only(found, "log density: sd", "outside 90%", "sd across")
    values["range, largest, band"] = min(found[name] for name in joint.ACROSS[1:])
    return _section("Many parameters", "ratio", values)


def _rows(name: str, seed: int) -> Iterator[Row]:
    if name in NORMALS:
        yield from _many(joint.of_normal(name, RUNS, seed))
        return
    trials, scores = Trials(name, RUNS, seed), {}
    for label, method in METHODS.items():
        scores[method] = through_models.against_draws(trials, Setting(method=method))
        yield from _section(label, "ratio", _only(scores[method], *STATISTICS))
    yield from _many(joint.of_model(trials))
    yield from _section("Unseen", "ratio", special_cases.of_unseen(trials))
    if name in special_cases.WIDE:
        yield from _section("Special cases", "ratio", special_cases.of_wide(trials))
    if name in special_cases.NARROW:
        yield from _section("Special cases", "ratio", special_cases.of_long_run(trials))
    for label, method in ("default", "auto"), ("support points", "support"):
        count = scores[method]["strays"] + scores[method]["rejected"]
        yield from _section("Bad points", "count", {label: count})
    if name not in MIXING:
        return
    gains = gradients.gains_of(trials, Setting(model=True))
    yield from _section("Gradients", "ratio", _only(gains, *STATISTICS[:4]))
    yield from _section("Gradients", "share", {"runs that use them": gains["used"]})
    bounded = error_bars.of_bounded(trials, Setting())
    covered = _only(bounded, "means", "sds", "quantiles") | {
        "means with tails": error_bars.of_tailed(trials, Setting())["means"],
        "means with gradients": error_bars.of_parameters(trials, Setting(model=True))["means"],
    }
    yield from _section("Error bars", "share", covered)
    yield from _section("Error bars", "ratio", {"MCSE over error": bounded["reported"]})


def _totals(name: str, seed: int) -> Iterator[Row]:
    covered = []
    for found in totals.of_design(name, TOTAL_RUNS, seed):
        kind = found["outputs"]
        gains = {f"{kind}' {k}": found[f"{k} against the draws"] for k in ("means", "sds")}
        covered += [found[f"covered {k}"] for k in totals.STATISTICS]
        yield from _section("Ill-conditioned", "ratio", gains)
    yield from _covered(f"totals: {name}", np.mean(covered))


def _wide(name: str, seed: int) -> Iterator[Row]:
    (found,) = wide_models.of_model(name, WIDE_RUNS, seed, only_model=True)
    across = gmean([found[name] for name in found if ": " in name])
    yield from _section("Wide, model=", "ratio", _only(found, *STATISTICS[:4]) | {"across": across})
    covered = np.mean([found[name] for name in found if name.startswith("covered")])
    yield from _covered(f"wide: {name}", covered)
    yield from _section("Bad points", "count", {"default": found["bad points"]})


def _predictions(name: str, seed: int) -> Iterator[Row]:
    from studies import predictions  # which imports PyMC

    (found,) = predictions.of_model(name, RUNS, {"Default": "auto"}, seed, with_controls=False)
    yield from _section("Predictions", "ratio", _only(found, "means", "sds", "limits"))
    yield from _covered(f"predictions: {name}", found["covered means"])


def _derived(name: str, seed: int) -> Iterator[Row]:
    if name in DECISIONS:
        (found,) = (
            x for x in decisions.of_decision(name, OUTPUT_RUNS, seed) if x["sample"] == "aimed"
        )
        yield from _section(
            "Derived", "ratio", {"decisions": gmean([found[k] for k in decisions.KINDS])}
        )
        return
    found, _ = emulated.of_output(name, OUTPUT_RUNS, seed, with_peer=False)
    gains = {"intervals and chances": gmean([found["quantiles source"], found["chances source"]])}
    covered = np.mean([found[f"{kind} covered source"] for kind in emulated.KINDS])
    yield from _section("Derived", "ratio", gains)
    yield from _covered(f"derived: {name}", covered)


def _hard(name: str, seed: int) -> Iterator[Row]:
    (found,) = error_bars.of_exact(name, EXACT_RUNS, seed)
    yield from _section("Error bars", "share", {"hard cases": min(found["means"], found["sds"])})


def _times() -> pd.DataFrame:
    from studies import everyday  # which imports PyMC

    seconds = everyday.seconds(ROUNDS)
    shares = seconds.drop(columns="pm.sample").div(seconds["pm.sample"], axis=0)
    shares = shares.assign(case=[f"round {k}" for k in np.arange(ROUNDS) + 1])
    return shares.melt("case", var_name="quantity").assign(section="Time", kind="time")


def measure(seed: int = 0) -> pd.DataFrame:
    """Return a row for each case and quantity."""
    posteriors = by_case(partial(_rows, seed=seed), [*CASES, *RIDGE, *NORMALS])
    designs = by_case(partial(_totals, seed=seed), DESIGNS)
    wide = by_case(partial(_wide, seed=seed), wide_models.available())
    predicted = by_case(partial(_predictions, seed=seed), PREDICTED)
    derived = by_case(partial(_derived, seed=seed), [*OUTPUTS, *DECISIONS])
    hard = by_case(partial(_hard, seed=seed), EXACT)
    return pd.concat([posteriors, hard, designs, wide, predicted, derived, _times()])


def baseline() -> pd.DataFrame:
    seeds = [measure(seed) for seed in range(SEEDS)]
    return with_noise(cells_of(seeds[0]), seeds)
