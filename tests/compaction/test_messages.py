"""Messages speak of what their reader did, and come before the work."""

import pandas as pd
import pytest
from shared import dataset, record

from sp_thin import SpThinWarning, compact, describe, summary
from sp_thin.data.containers.layout import Layout
from sp_thin.data.io.tables.text import TextGrid
from sp_thin.methods.support import solve


@pytest.mark.parametrize(
    ("library", "var_names", "redrawn"),
    [("pymc", "a", True), ("pymc", "~b", False), ("cmdstanpy", "a", False), (None, "a", False)],
)
def test_pymc_is_named_only_where_it_could_redraw(rng, library, var_names, redrawn):
    draws = dataset(a=rng.normal(size=(4, 200)), b=rng.normal(size=(4, 200)))
    draws = draws.assign_attrs(inference_library=library)
    with pytest.warns(SpThinWarning, match="Variables left out: 'b'") as caught:
        compact(draws, 40, var_names=var_names, method="support")
    assert ("PyMC" in str(caught[0].message)) == redrawn


def test_a_table_says_that_it_keeps_no_record(rng, tmp_path):
    pd.DataFrame({"a": rng.normal(size=50)}).to_csv(tmp_path / "small.csv", index=False)
    with pytest.raises(ValueError, match=r"CSV .* no record"):
        describe(tmp_path / "small.csv")


def test_several_names_agree_with_their_verb(rng):
    x = rng.normal(size=(2, 4, 500)) + 20 * rng.integers(2, size=(2, 4, 500))
    reason = record(compact({"mu": x[0], "phi": x[1]}, 50, diagnostics=False))["reason"]
    assert reason.startswith("each of 'mu', 'phi' has separate modes")


@pytest.mark.filterwarnings("ignore:Support points may be")
@pytest.mark.parametrize("method", ["support", "draws"])
def test_a_negligible_error_beside_a_bound_is_no_loss(rng, method):
    draws = {"p": rng.beta(3, 0.15, (4, 1000)), "x": rng.normal(size=(4, 1000, 30))}
    assert summary(compact(draws, 100, method=method, random_seed=rng)).loc["p", "q95"] >= 1


def test_an_ess_near_the_sources_own_says_that_the_source_is_the_limit(rng):
    draws = {"x": rng.normal(size=(4, 250, 2))}
    worth = compact(draws, 20)["compaction"]["worth"].loc["unseen", "source"].item()
    with pytest.warns(SpThinWarning, match="the source is the limit"):
        compact(draws, ess=0.92 * worth)


def test_arguments_past_a_limit_are_refused_before_the_draws_are_read(rng, tmp_path, monkeypatch):
    pd.DataFrame({"a": rng.normal(size=250_000).round(2)}).to_csv(tmp_path / "in.csv", index=False)
    monkeypatch.setattr(TextGrid, "frames", None)
    monkeypatch.setattr(Layout, "matrix", None)
    monkeypatch.setattr(solve, "MAX_ORDER", 20)
    wide = {"x": rng.normal(size=(4, 100, 30))}
    for data, options, message in [
        (tmp_path / "in.csv", {"n": 100_001}, "past the limit"),
        (tmp_path / "absent.csv", {"n": 0}, "at least 1"),
        (tmp_path / "absent.csv", {"factor": 2.5}, "an integer"),
        (wide, {"method": "support"}, "Too large"),
        (wide, {"ess": 1e6}, "more than all the draws"),
    ]:
        with pytest.raises((TypeError, ValueError), match=message):
            compact(data, **options)
