"""The scorecard marks a real change, and seldom a mere change of seed."""

import numpy as np
import pandas as pd
import pytest
from report import store
from report.cells import CELLS, cells_of, with_noise
from report.screen import compared, screen
from scipy.stats import binom

QUANTITIES, CASES = 12, 25


def measured(rng, factor=1.0):
    """Return ratios that differ by 10% from seed to seed, and counts that are always 0."""
    cases = [f"model {k}" for k in range(CASES)]
    ratios = np.geomspace(2, 50, CASES) * factor * rng.lognormal(0, 0.1, (QUANTITIES, CASES))
    table = pd.DataFrame(ratios.T).add_prefix("ratio ").assign(strays=0, case=cases)
    rows = table.melt("case", var_name="quantity").assign(section="Default")
    return rows.assign(kind=np.where(rows["quantity"] == "strays", "count", "ratio"))


def baseline_of(rng):
    seeds = [measured(rng) for _ in range(5)]
    return with_noise(cells_of(seeds[0]), seeds)


def marks(rows, baseline):
    return compared(cells_of(rows), baseline).set_index("quantity")[[f"{c} mark" for c in CELLS]]


def test_the_noise_is_the_sd_between_seeds(rng):
    noise = baseline_of(rng).query("kind == 'ratio'")["typical noise"]
    # Each variance has 4 degrees of freedom a case.
    error = np.sqrt(2 / (4 * CASES * QUANTITIES))
    assert np.square(noise).mean() == pytest.approx(0.1**2 / CASES, rel=4 * error)


def test_another_seed_is_seldom_marked(rng):
    found = pd.concat([marks(measured(rng), baseline_of(rng)) for _ in range(8)])
    alarms = (found != "").sum()
    # The worst cell's noise rests on few cases, and so is less well known.
    assert (alarms <= binom.isf(1e-4, len(found), [0.005, 0.03])).all()


@pytest.mark.parametrize(("factor", "mark"), [(0.75, "worse"), (1.35, "better")])
def test_a_change_in_every_case_marks_the_typical_cell(rng, factor, mark):
    found = marks(measured(rng, factor), baseline_of(rng)).drop("strays")
    assert (found["typical mark"] == mark).all()


def test_one_failing_case_marks_the_worst_cell_and_is_named(rng):
    baseline, rows = baseline_of(rng), measured(rng)
    failing = (rows["case"] == "model 7") & rows["quantity"].isin(["ratio 0", "strays"])
    rows.loc[failing, "value"] = [0.2, 1]
    lines = screen(compared(cells_of(rows), baseline)).splitlines()
    for quantity in "ratio 0", "strays":
        (line,) = (line for line in lines if f" {quantity} " in line)
        assert line.split()[-3:] == ["WORSE", "model", "7"]


def test_a_quantity_that_the_baseline_lacks_is_marked_as_new(rng):
    found = marks(measured(rng), baseline_of(rng).query("quantity != 'strays'"))
    assert found.loc["strays"].tolist() == ["new", "new"]


def test_the_committed_baseline_fits_one_screen_and_has_not_moved_from_itself():
    baseline = store.load("scorecard")
    text = screen(compared(baseline.drop(columns=baseline.filter(like="noise")), baseline))
    assert "0 are better and 0 worse" in text
    assert len(text.splitlines()) <= 60
    assert baseline.filter(like="noise").notna().all(axis=None)
