"""DataFrames, Parquet and Feather have the roles of a CSV file."""

from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow.parquet
import pytest
import xarray as xr
from shared import dataset, group, points, read

from sp_thin import SpThinWarning, compact, error_ratios, plot_points
from sp_thin.cli import main
from sp_thin.data.io.tables import frames

RNG = np.random.default_rng(0)
CHAIN, DRAW = np.divmod(np.arange(300), 100)
FRAME = pd.DataFrame(
    {".chain": CHAIN, ".iteration": DRAW, "lp__": RNG.normal(size=300), "on": RNG.random(300) < 0.5}
    | {name: RNG.normal(size=300) for name in ("mu", "b.1", "b.2")}
)


@pytest.fixture(autouse=True)
def small_blocks(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(frames, "BLOCK_CELLS", 300)


def as_kind(frame, kind):
    if kind == "parquet":
        frame.to_parquet("in.parquet", row_group_size=70)
    elif kind == "feather":
        frame.to_feather("in.feather", chunksize=70)
    return frame if kind == "frame" else f"in.{kind}"


KINDS = pytest.mark.parametrize("kind", ["frame", "parquet", "feather"])


@KINDS
@pytest.mark.parametrize("indexed", [False, True])
def test_the_result_is_that_of_the_csv_file(kind, indexed):
    frame = FRAME.assign(note=[f"row {k}" for k in range(300)]).sample(frac=1, random_state=0)
    frame.to_csv("in.csv", index=False)
    frame = frame.set_index([".chain", ".iteration"]) if indexed else frame
    options = {"var_names": ["mu", "on"], "method": "draws", "random_seed": 0}
    ours, theirs = (compact(data, 30, **options) for data in (as_kind(frame, kind), "in.csv"))
    for name in ("posterior", "sample_stats"):
        unindexed = group(ours, name).drop_vars(["source_label", "source_label_2"], errors="ignore")
        xr.testing.assert_identical(unindexed, group(theirs, name))
    assert error_ratios(as_kind(frame, kind), ours).index.tolist() == ["on", "mu"]


@KINDS
def test_summary_rows_are_left_out_with_a_warning(kind):
    frame = FRAME[["mu", "b.1"]].rename(index=str)
    with pytest.warns(SpThinWarning, match="Row 300 .*summary.*7 more.*'count'"):
        found = read(as_kind(pd.concat([frame, frame.describe()]), kind))
    np.testing.assert_array_equal(found["mu"][0], frame["mu"])


def test_a_long_table_is_one_pivot_away():
    long = FRAME.melt([".chain", ".iteration"], ["mu", "b.1", "b.2"])
    with pytest.raises(ValueError, match="pivot"):
        compact(long)
    wide = long.pivot(index=[".chain", ".iteration"], columns="variable", values="value")
    np.testing.assert_array_equal(read(wide)["b"][2, :, 1], FRAME["b.2"][200:])
    both = long.pivot(index=[".chain", ".iteration"], columns="variable")
    assert read(both)["value_dim_0"].values.tolist() == ["b.1", "b.2", "mu"]
    assert plot_points(wide, compact(wide, 20), var_names=["mu", "b[1]"]) is not None


def test_weights_follow_a_frames_rows_and_a_series_its_index():
    frame = FRAME[[".chain", ".iteration", "mu"]].sample(frac=1, random_state=0)
    weights = (frame["mu"] > 0).astype(float)
    for given in weights.to_numpy(), weights.sort_index():
        assert points(compact(frame, 20, weights=given, method="draws"), "mu").min() > 0


def test_parquet_is_read_only_where_it_is_needed(monkeypatch):
    path, asked = as_kind(FRAME.drop(columns="on"), "parquet"), []
    batches = pyarrow.parquet.ParquetFile.iter_batches

    def noting(self, size, groups, names):
        asked.extend((*groups, name) for name in names)
        return batches(self, size, groups, names)

    monkeypatch.setattr(pyarrow.parquet.ParquetFile, "iter_batches", noting)
    compact(path, 20, var_names="mu", method="draws", weights=(np.arange(300) >= 210) * 1.0)
    assert {part for part, name in asked if name == "b.1"} == {0, 3, 4}  # the head, and the points


def test_parquet_columns_that_are_left_out_are_read_for_real_draws_alone(monkeypatch):
    path, asked = as_kind(FRAME.drop(columns="on"), "parquet"), []
    batches = pyarrow.parquet.ParquetFile.iter_batches

    def noting(self, size, groups, columns):
        for batch in batches(self, size, groups, columns):
            asked.extend(columns * len(batch))
            yield batch

    monkeypatch.setattr(pyarrow.parquet.ParquetFile, "iter_batches", noting)
    with pytest.warns(SpThinWarning, match="left out"):
        compact(path, 20, var_names="mu", method="support")
    assert asked.count("b.1") < len(FRAME) / 2 < asked.count("mu")


@pytest.mark.parametrize("suffix", ["parquet", "csv"])
def test_real_draws_are_written_bit_for_bit_with_their_labels(suffix):
    assert main([as_kind(FRAME, "feather"), "-n", "20", "--labels", "-o", f"out.{suffix}"]) == 0
    with pytest.warns(SpThinWarning, match="differ in length"):
        assert read(f"out.{suffix}")["mu"].size == 20
    back = pd.read_parquet("out.parquet") if suffix == "parquet" else exact("out.csv")
    rows = FRAME.iloc[(100 * back[".chain"] + back[".iteration"]).astype(int)]
    assert list(back) == list(FRAME)
    np.testing.assert_array_equal(back.to_numpy(float), rows.to_numpy(float))


def exact(path):
    return pd.read_csv(path, dtype=str).map(float)


def test_a_store_is_written_as_parquet_with_its_labels():
    x = RNG.normal(size=(2, 50, 2))
    dataset(x=x).assign_coords(x_0=["a", "b"]).to_netcdf("in.nc")
    assert main(["in.nc", "-n", "10", "--labels", "-o", "out.parquet"]) == 0
    back = pd.read_parquet("out.parquet")
    np.testing.assert_array_equal(back[["x[a]", "x[b]"]], x[back["chain"], back["draw"]])


@pytest.mark.parametrize("kind", ["parquet", "feather"])
def test_a_truncated_file_is_refused_by_name(kind):
    path = Path(as_kind(FRAME, kind))
    path.write_bytes(path.read_bytes()[:-50])
    with pytest.raises(ValueError, match=f"{path} .*truncated"):
        compact(path)


@pytest.mark.parametrize(
    ("frame", "message"),
    [
        (FRAME[:0], "no draws"),
        (FRAME.assign(mu=FRAME["mu"].astype("Float64").mask(DRAW == 7)), "in row 7 in column 'mu'"),
        (FRAME.assign(day=pd.Timestamp("2026-03-01")), r"var_names=\['~day'\]"),
        (FRAME.rename(columns={"b.1": "mu"}), "two columns named 'mu'"),
    ],
)
def test_a_bad_frame_is_refused_with_the_cause(frame, message):
    with pytest.raises(ValueError, match=f"The DataFrame .*{message}"):
        compact(frame)


def test_a_last_group_of_draws_is_no_summary_whatever_its_label():
    frame = FRAME[["mu"]].assign(kind=np.where(np.arange(300) < 270, "mean", "max"))
    assert read(frame)["mu"].size == 300
