import os
import sys
import tracemalloc
from collections import Counter

import dask
import numpy as np
import pytest
import xarray as xr
import zarr
from scoring import EnergyTo
from shared import (
    clearly_above,
    dataset,
    gains,
    group,
    points,
    quiet,
    record,
    rows_of,
    standardized,
)

from sp_thin import compact, energy_distance, error_ratios, select_draws, summary, support_points
from sp_thin.data.containers.layout import Layout
from sp_thin.data.io.stores import store_reader as stores
from sp_thin.data.streaming import blocks, source, subsample
from sp_thin.methods.draws import balance

CHUNKS = {"chain": 1, "draw": (1000, 4500, 500, 4000)}


@pytest.fixture(autouse=True)
def small_limits(monkeypatch):
    """Make a megabyte count as too large."""
    monkeypatch.setattr(subsample, "KEPT_ROWS", 4000)
    monkeypatch.setattr(blocks, "BLOCK_BYTES", 2**17)
    monkeypatch.setattr(stores, "EAGER_BYTES", 0)
    with quiet():  # chunks that differ in distribution have a bad R-hat
        yield


def whole(data, *args, **options):
    """Compact all the draws at once, as a short run is."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(subsample, "KEPT_ROWS", 10**6)
        return compact(data, *args, **options)


@pytest.fixture
def uneven(rng):
    """Chunks that differ in size and in distribution, each draw tagged with its own row."""
    x = rng.gamma(5, size=(2, 10_000, 4))
    x[0, :1000] += 6
    x[1, 5500:6000, 0] *= 3
    labels = {"chain": [7, 9], "draw": np.arange(50, 10_050)}
    tags = dataset(row=np.arange(20_000).reshape(2, -1))
    return xr.DataTree.from_dict(
        {
            "posterior": dataset(x=x).assign_coords(labels),
            "sample_stats": tags.assign_coords(labels),
        }
    )


def energy(small, data):
    draws = data["posterior"]["x"].values.reshape(-1, 4)
    return energy_distance(standardized(points(small), draws), standardized(draws, draws))


@pytest.mark.parametrize("method", ["support", "draws"])
@pytest.mark.parametrize(
    "chunks", [CHUNKS, {"chain": 2, "draw": 37, "x_0": 3}, None], ids=["uneven", "tiny", "memory"]
)
def test_a_long_run_reports_what_all_its_draws_would(uneven, method, chunks):
    lazy = compact(uneven.chunk(chunks) if chunks else uneven, 100, method=method, random_seed=0)
    loaded = whole(uneven, 100, method=method, random_seed=0)
    assert not np.array_equal(points(lazy), points(loaded))
    assert record(lazy)["energy_distance"] == pytest.approx(energy(lazy, uneven), rel=0.2)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(subsample, "KEPT_ROWS", 10**6)
        agreement = (summary(lazy) / error_ratios(uneven, lazy)).to_numpy()
    # Each rests on an MCSE from its own 256 or 512 batches of a drifting chain, good to about 15%.
    assert np.abs(np.log(agreement[:, :3])).max() < 0.2
    assert np.abs(np.log(agreement)).max() < 0.7  # a quantile's is rougher
    if method == "draws":
        for name, variable in [("posterior", "x"), ("sample_stats", "row")]:
            cut = group(lazy, name)
            np.testing.assert_array_equal(cut[variable][0], rows_of(uneven[name][variable], cut))


@pytest.mark.slow
@pytest.mark.parametrize("method", ["support", "draws"])
def test_chunks_cost_little_energy_distance_and_a_part_of_the_draws_would(uneven, method):
    options = {"method": method, "diagnostics": False}
    sources = uneven, uneven.chunk(CHUNKS), uneven.isel(draw=slice(1000, 3000))
    distance = EnergyTo(
        standardized(draws := uneven["posterior"]["x"].values.reshape(-1, 4), draws)
    )
    ways = list(zip((whole, compact, compact), sources, strict=True))
    runs = [[way(d, 100, random_seed=k, **options) for way, d in ways] for k in range(6)]
    logs = np.log([[distance(standardized(points(s), draws)) for s in run] for run in runs])
    assert not clearly_above(logs[:, 1] - logs[:, 0], np.log(1.15))
    assert clearly_above(logs[:, 2] - logs[:, 0], np.log(1.15))  # the control


def test_calibration_matches_all_the_draws_not_the_subsample(uneven):
    draws = uneven["posterior"]["x"].values.reshape(-1, 4)
    x = points(compact(uneven.chunk(CHUNKS), 100, method="support", random_seed=0))
    np.testing.assert_allclose(np.cov(x.T, ddof=0), np.cov(draws.T, ddof=0), rtol=1e-6)
    assert (gains(draws, x) > 20).all()


def test_weights_and_relations_hold_in_chunks(rng):
    x = rng.dirichlet([1, 2, 3], (2, 10_000))
    weights = x[..., 0] * (np.arange(10_000) >= 1000)
    small = compact(dataset(x=x).chunk(CHUNKS), 100, weights=weights, random_seed=0)
    np.testing.assert_allclose(points(small).sum(axis=1), 1, atol=1e-12)
    np.testing.assert_allclose(
        points(small).mean(axis=0), np.average(x, (0, 1), weights), atol=1e-5
    )
    assert (summary(small) > 3).all(axis=None)


def test_bad_values_in_one_chunk_are_named(uneven):
    uneven["posterior"]["x"][1, 9000, 2] = np.nan
    with pytest.raises(ValueError, match="NaN or inf in 'x'"):
        compact(uneven.chunk(CHUNKS))
    with pytest.raises(ValueError, match="Nothing varies"):
        compact(dataset(x=np.ones((2, 10_000))).chunk(CHUNKS))


@pytest.mark.slow
@pytest.mark.parametrize("suffix", ["nc", "zarr"])
@pytest.mark.parametrize("method", ["support", "draws"])
@pytest.mark.filterwarnings("ignore:Consolidated metadata")
def test_a_lazy_store_is_never_loaded_whole(rng, tmp_path, monkeypatch, suffix, method):
    monkeypatch.setattr(blocks, "BLOCK_BYTES", 2**21)
    monkeypatch.setattr(balance, "TABLE", 1024)
    monkeypatch.setattr("sp_thin.diagnostics.loo.pointwise.READ_VALUES", 2**19)
    monkeypatch.setattr("sp_thin.diagnostics.loo.pointwise.BLOCK_VALUES", 2**18)
    large = dataset(x=rng.normal(size=(2, 120_000, 40))).chunk(chain=1, draw=6000)
    tree = xr.DataTree.from_dict(dict.fromkeys(["posterior", "log_likelihood"], large))
    path = tmp_path / f"chain.{suffix}"
    (tree.to_zarr if suffix == "zarr" else tree.to_netcdf)(path)
    compact(tree.isel(draw=slice(5000)), 50, method=method)  # compile and import
    with dask.config.set(scheduler="synchronous"), zarr.config.set({"async.concurrency": 1}):
        tracemalloc.start()
        small = compact(path, 50, method=method, diagnostics=False, random_seed=0)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    assert peak < 0.6 * large.nbytes
    if method == "draws":
        np.testing.assert_array_equal(small["log_likelihood"]["x"][0], points(small))


@pytest.mark.slow
def test_losing_a_worker_midway_changes_nothing(uneven, tmp_path):
    from distributed import Client, LocalCluster

    lazy = uneven.chunk(CHUNKS)
    expected = compact(lazy, 100, random_seed=0)
    log = tmp_path / "readers"
    marker = tmp_path / "died"
    parent = os.getpid()

    def read_or_die(block):
        with log.open("a") as file:
            file.write(f"{os.getpid()}\n")
        # Eight blocks a pass: the twelfth read is in the middle of the second.
        if (
            len(log.read_text(encoding="utf-8").split()) >= 12
            and os.getpid() != parent
            and not marker.exists()
        ):
            marker.touch()
            os._exit(1)
        return block

    x = lazy["posterior"]["x"]
    lazy["posterior"]["x"] = x.copy(data=x.data.map_blocks(read_or_die, meta=x.data._meta))
    options = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": str(tmp_path)}
    with LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster, Client(cluster):
        small = compact(lazy, 100, random_seed=0)
    readers = set(log.read_text(encoding="utf-8").split())
    assert marker.exists()
    assert len(readers) >= 2
    assert str(parent) not in readers
    np.testing.assert_array_equal(points(small), points(expected))
    np.testing.assert_array_equal(summary(small), summary(expected))


@pytest.mark.parametrize("weighted", [False, True])
def test_r_hat_sees_in_a_long_run_what_it_sees_in_all_the_draws(rng, weighted):
    x = rng.normal(size=(2, 10_000, 4))
    x[1, :, 0] *= 3
    x[..., 1] = rng.standard_cauchy((2, 10_000)) + np.array([[0], [3]])
    x[..., 2] += np.linspace(0, 2, 10_000)
    weights = np.repeat([1, 1e-3], 10_000) if weighted else None
    long, short = (
        way({"x": x}, 50, weights=weights)["compaction"]["r_hat"].values for way in (compact, whole)
    )
    assert (long > 1.05).tolist() == [True, True, True, False]
    np.testing.assert_allclose(long, short, atol=0.04)


@pytest.mark.parametrize("method", ["auto", "support", "draws"])
def test_what_a_subsample_misses_does_not_distort_the_rest(rng, method):
    x = rng.normal(size=(2, 10_000, 3))
    x[0, 5000, 0], x[..., 1] = 40, 0
    x[1, 77, 1] = 1
    small = compact({"x": x}, 100, method=method, burn_in=0, random_seed=rng)
    assert np.isfinite(summary(small).values).all()
    np.testing.assert_allclose(
        np.quantile(points(small)[:, 0], [0.25, 0.75]), [-0.67, 0.67], atol=0.2
    )


def test_a_long_run_needs_no_dask_and_does_not_depend_on_the_threads(uneven, tmp_path, monkeypatch):
    uneven.to_netcdf(tmp_path / "run.nc")
    monkeypatch.setitem(sys.modules, "sp_thin.data.streaming.dask_blocks", None)
    one = compact(uneven, 100, random_seed=0, threads=1)
    np.testing.assert_array_equal(
        points(compact(tmp_path / "run.nc", 100, random_seed=0)), points(one)
    )


def test_ess_can_pass_what_the_usual_subsample_is_worth(rng):
    small = compact({"x": rng.normal(size=(4, 50_000))}, ess=6000, random_seed=rng)
    assert small["compaction"]["worth"].loc["unseen", "result"] >= 6000


def test_a_lazy_log_density_is_balanced_too(rng):
    x, lp = rng.normal(size=(2, 10_000, 3)), rng.normal(size=(2, 10_000))
    tree = xr.DataTree.from_dict({"posterior": dataset(x=x), "sample_stats": dataset(lp=lp)})
    small = compact(tree.chunk(CHUNKS), 100, method="draws", random_seed=0)
    assert abs(small["sample_stats"]["lp"].mean() - lp.mean()) < 0.04  # thinning's error is 0.1


@pytest.mark.parametrize("burn_in", [0, 777])
@pytest.mark.parametrize("length", [300, 4100, 10_000])
def test_stored_chunks_are_decoded_once_a_pass_and_change_nothing(
    uneven, tmp_path, monkeypatch, length, burn_in
):
    path, options = tmp_path / "run.nc", {"random_seed": 0, "burn_in": burn_in}
    encoding = {"/posterior": {"x": {"chunksizes": (1, length, 1)}}}
    uneven.to_netcdf(path, engine="h5netcdf", encoding=encoding)
    held, read = compact(uneven, 100, **options), compact(path, 100, **options)
    np.testing.assert_array_equal(points(read), points(held))
    assert summary(read).equals(summary(held))

    decoded, real = [], Layout._stored

    def counting(layout, start, stop):
        if stop - start > 100:  # not the few draws that are looked at for burn-in
            chain, first = divmod(int(start), 10_000)
            last = first + int(stop - start) - 1
            decoded.extend((chain, k) for k in range(first // length, last // length + 1))
        return real(layout, start, stop)

    monkeypatch.setattr(Layout, "_stored", counting)
    compact(path, 100, diagnostics=False, **options)
    assert set(Counter(decoded).values()) == {2}


def test_rows_are_gathered_in_any_order_and_with_repeats(uneven, rng):
    x = uneven["posterior"]["x"]
    rows = rng.integers(20_000, size=5000)
    for data in (x, x.chunk(chain=2, draw=1500)):
        layout = Layout(data.to_dataset(), ["x"])
        found = source.open_source(layout, None, 10, rng).values_at(rows)
        np.testing.assert_array_equal(found, x.values.reshape(-1, 4)[rows])


@pytest.mark.parametrize("calibrate", [False, True])
def test_the_array_functions_take_the_same_path(rng, monkeypatch, calibrate):
    monkeypatch.setattr(subsample, "KEPT_ROWS", 4000)
    draws = rng.normal(size=(40_000, 3))
    weights = (draws[:, 0] > -1).astype(float)
    options = {"weights": weights, "calibrate": calibrate, "random_seed": rng}
    rows, mean = select_draws(draws, 100, **options), np.average(draws, 0, weights)
    assert len(set(rows)) == 100
    assert weights[rows].all()
    # A random subset errs by 0.1.
    np.testing.assert_allclose(draws[rows].mean(axis=0), mean, atol=0.03)
    found = support_points(draws, 100, **options).mean(axis=0)
    np.testing.assert_allclose(found, mean, atol=1e-4 if calibrate else 0.08)
