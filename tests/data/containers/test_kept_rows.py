"""Burn-in, padded chains and missing cells, in memory and in chunks."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from shared import dataset, group, points, quiet, record, rows_of

from sp_thin import SpThinWarning, compact, describe, error_ratios, summary
from sp_thin.cli import main
from sp_thin.data.streaming import subsample

METHODS = ["support", "draws"]


@pytest.fixture(params=["memory", "chunks"])
def held(request, monkeypatch):
    """Return a function that gives groups to `compact` in one of its two ways."""
    if request.param == "memory":
        return lambda **groups: xr.DataTree.from_dict(groups)
    monkeypatch.setattr(subsample, "KEPT_ROWS", 600)
    return lambda **groups: xr.DataTree.from_dict(groups).chunk(draw=300)


@pytest.mark.parametrize("burn_in", [250, 0.25])
@pytest.mark.parametrize("method", METHODS)
def test_burn_in_leaves_out_the_first_draws_and_all_that_goes_with_them(rng, held, method, burn_in):
    x = rng.normal(size=(2, 1000, 2))
    x[:, :250] += 100
    x[0, 0] = np.nan
    weights = np.exp(x[..., 0] / 4)
    data = held(posterior=dataset(x=x), sample_stats=dataset(row=np.arange(2000).reshape(2, -1)))
    small = compact(data, 50, burn_in=burn_in, weights=weights, method=method)
    expected = np.average(x[:, 250:], (0, 1), weights[:, 250:])
    np.testing.assert_allclose(points(small).mean(axis=0), expected, atol=0.5 / np.sqrt(50))
    assert "1,500 weighted draws in 2 chains, after a burn-in of 25" in str(describe(small))
    again = error_ratios(data, small, weights=weights)
    np.testing.assert_allclose(again["mean"], summary(small)["mean"], rtol=0.05)
    trimmed = error_ratios(data.isel(draw=slice(250, None)), small, weights=weights[:, 250:])
    np.testing.assert_allclose(trimmed["mean"], again["mean"], rtol=0.05)
    if method == "draws":
        cut = group(small, "sample_stats")
        assert cut["source_draw"].min() >= 250
        np.testing.assert_array_equal(cut["row"][0], rows_of(data["sample_stats"]["row"], cut))
        np.testing.assert_array_equal(points(small), x.reshape(-1, 2)[cut["row"][0]])


def test_the_command_leaves_out_burn_in(rng, tmp_path):
    table = pd.DataFrame({"x": rng.normal(size=500) + 100 * (np.arange(500) < 50)})
    table.to_csv(path := tmp_path / "run.csv", index=False)
    assert main([str(path), "--burn-in", "0.1", "-o", str(tmp_path / "small.nc")]) == 0
    assert points(xr.load_datatree(tmp_path / "small.nc")).max() < 10


@pytest.mark.parametrize(
    ("burn_in", "message"),
    [
        (200, "leaves nothing of any chain"),
        (-1, "whole"),
        (1.0, "share"),
        (2.5, "whole"),
        ("9", "a num"),
    ],
)
def test_a_burn_in_that_cannot_be_meant_is_refused(rng, burn_in, message):
    with pytest.raises((ValueError, TypeError), match=message):
        compact({"x": rng.normal(size=(2, 200))}, burn_in=burn_in)


@pytest.mark.parametrize("method", METHODS)
def test_padded_chains_are_chains_of_unequal_length(rng, held, method):
    x, y = rng.normal(size=(2, 3, 1000))
    for values in (x, y):
        values[0, 700:] = values[2] = np.nan
    with pytest.warns(
        SpThinWarning, match=r"Chain '0', '2' ends in draws that are all NaN \(1,300"
    ):
        small = compact(held(posterior=dataset(x=x, y=y)), 50, method=method)
    assert "1,700 draws in 2 chains" in str(describe(small))
    assert points(small).mean() == pytest.approx(np.nanmean(x), abs=0.5 / np.sqrt(50))


def test_chains_of_unequal_length_are_compared_with_each_other(rng):
    x = rng.normal(size=(4, 1000)) + np.array([[0], [2], [0], [2]])  # the two halves are alike
    x[::2, 800:] = np.nan
    with quiet():
        assert compact({"x": x}, 50)["compaction"]["r_hat"] > 1.3


@pytest.mark.parametrize("method", METHODS)
def test_cells_that_are_always_missing_stay_missing(rng, held, method):
    x = rng.normal(size=(2, 1000, 2, 2))
    x[..., 1, 0] = np.nan
    before = x.copy()
    small = compact(data := held(posterior=dataset(x=x)), 50, method=method)
    assert record(small)["method"] == method
    np.testing.assert_allclose(points(small).mean(axis=0), x.mean(axis=(0, 1)), atol=0.07)
    assert np.isnan(points(small)[:, 1, 0]).all()
    assert np.isfinite(error_ratios(data, small)).all(axis=None)
    np.testing.assert_array_equal(x, before)


@pytest.mark.parametrize(
    ("where", "place"),
    [
        ((1, 640, 1), r"'x\[1\]' at chain 1, draw 640"),
        ((1, slice(990, None)), r"'x\[0\]' at chain 1, draw 990"),  # y goes on: no padding
        ((0, slice(None), 1), r"'x\[1\]' at chain 0, draw 0"),
        ((), r"'x\[0\]' at chain 0, draw 0"),
    ],
)
def test_any_other_gap_is_refused_with_its_place(rng, held, where, place):
    x = rng.normal(size=(2, 1000, 2))
    x[where] = np.nan
    with pytest.raises(ValueError, match=place):
        compact(held(posterior=dataset(x=x, y=rng.normal(size=(2, 1000)))), 50)
