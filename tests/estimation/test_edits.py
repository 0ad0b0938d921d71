"""`estimate` never accuses what is untouched, follows new units, and notices other values."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from shared import container, group, quiet

from sp_thin import SpThinWarning, compact, estimate
from sp_thin.estimation.edits import _checksums

pytestmark = pytest.mark.filterwarnings("ignore:The points do not reach far enough")

SHAPE = 4, 500, 3
DRAWS = {
    "normal": lambda rng: rng.normal(size=SHAPE),
    "a float32 year": lambda rng: rng.normal(2020, 0.02, SHAPE).astype("f4"),
    "float16": lambda rng: rng.normal(50, 1, SHAPE).astype("f2"),
    "a large offset": lambda rng: rng.normal(1e12, 1, SHAPE),
    "a very heavy tail": lambda rng: rng.lognormal(0, 4, SHAPE),
    "rare counts": lambda rng: rng.poisson(0.02, SHAPE),
}
# The variables of the record that each release lacked.
CHECKSUM = ["point_mean", "point_sd", "point_checksum", "ess_mean", "ess_sd", "unseen_error"]
LATER = ["point_code", "source_mean", "product_error", "total_score"]
RELEASES = {"now": ["point_checksum"], "with a checksum": LATER, "before": [*LATER, *CHECKSUM]}
SLICES = [slice(None), slice(12), slice(None, None, -3), slice(60, None), [5, 5, *range(20, 30)]]


def result(rng, draws="normal", release="now"):
    """Return the posterior and the record of 100 points."""
    with quiet():
        small = compact({"x": DRAWS[draws](rng)}, 100, burn_in=0, random_seed=rng)
    checksums = _checksums(small["posterior"]["x"].values[0])
    record = group(small, "compaction").assign(point_checksum=("scalar", checksums))
    narrow = [name for name in record if "narrow" in name and release != "now"]
    return group(small, "posterior"), record.drop_vars([*RELEASES[release], *narrow])


def table(posterior, record):
    return estimate(container(posterior=posterior, compaction=record))


@pytest.mark.parametrize("release", RELEASES)
@pytest.mark.parametrize("draws", DRAWS)
def test_no_slice_of_an_untouched_result_is_accused(rng, draws, release):
    posterior, record = result(rng, draws, release)
    for rows in SLICES:  # any such warning is an error here
        assert len(table(posterior.isel(draw=rows, x_dim_0=[2, 0]), record)) == 2


@pytest.mark.parametrize("release", RELEASES)
@pytest.mark.parametrize("draws", ["normal", "a float32 year"])
def test_all_the_points_and_the_first_keep_their_gain(rng, draws, release):
    posterior, record = result(rng, draws, release)
    assert table(posterior, record)["ess"].min() > 5 * 100
    assert table(posterior.isel(draw=slice(50)), record)["ess"].min() > 4 * 50
    relabelled = table(posterior.assign_coords(draw=range(1000, 1100)), record)
    pd.testing.assert_frame_equal(relabelled, table(posterior, record))


@pytest.mark.parametrize("rows", SLICES[:3], ids=str)
@pytest.mark.parametrize("factor", [1e-3, -12])
def test_new_units_are_followed_in_any_slice(rng, rows, factor):
    posterior, record = result(rng)
    before, after = (
        table(edited.isel(draw=rows), record) for edited in (posterior, 7 + factor * posterior)
    )
    np.testing.assert_allclose(after["mcse_mean"], abs(factor) * before["mcse_mean"], rtol=1e-3)


def test_larger_units_raise_the_errors_of_the_oldest_results_too(rng):
    posterior, record = result(rng, release="before")
    before, after = (table(edited, record)["mcse_mean"] for edited in (posterior, 1000 * posterior))
    np.testing.assert_allclose(after, 1000 * before, rtol=0.2)


CHANGES = {
    "a mild curve": lambda x: x + x**2 / 50,
    "one value": lambda x: x + 0.1 * (x["draw"] == 3),
    "other points": lambda x: x.copy(data=x.values[:, ::-1]),
    "a constant": xr.zeros_like,
}


@pytest.mark.parametrize("rows", SLICES[:2], ids=str)
@pytest.mark.parametrize("change", CHANGES.values(), ids=CHANGES)
def test_other_values_are_noticed(rng, change, rows):
    posterior, record = result(rng)
    with pytest.warns(SpThinWarning, match="not those that compact returned"):
        table(posterior.assign(x=change(posterior["x"])).isel(draw=rows), record)


@pytest.mark.parametrize("kind", ["numpy_nullable", "pyarrow", "category"])
def test_outputs_of_any_pandas_dtype_give_the_same_table(rng, kind):
    posterior, record = result(rng)
    small, x = container(posterior=posterior, compaction=record), posterior["x"].values[0, :, 0]
    plain = pd.DataFrame(
        {"draw": range(100), "a": np.tanh(x), "k": np.rint(x).astype(int), "e": x > 0}
    )
    other = plain.astype(kind) if kind == "category" else plain.convert_dtypes(dtype_backend=kind)
    forms = [
        lambda frame: frame[::-1],
        lambda frame: frame.set_index("draw")[::-1],
        lambda frame: frame.drop(columns="draw"),
        lambda frame: frame["e"],
        lambda frame: {name: frame[name].array for name in "ake"},
        lambda frame: xr.DataArray(frame["a"].array, dims="draw"),
    ]
    for form in forms:
        pd.testing.assert_frame_equal(estimate(small, form(other)), estimate(small, form(plain)))
