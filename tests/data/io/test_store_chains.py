"""Several netCDF files or Zarr stores, one a chain."""

import numpy as np
import pytest
import xarray as xr
from shared import dataset, group, groups, points, rows_of

from sp_thin import SpThinWarning, compact, loo
from sp_thin.cli import main
from sp_thin.data.containers.private_api import in_memory
from sp_thin.data.io.read import opened


@pytest.fixture
def parts(rng):
    b = rng.normal(size=(3, 300, 2))
    return {
        "posterior": dataset(b=b, k=rng.poisson(3, (3, 300))).assign_coords(b_0=["u", "v"]),
        "log_likelihood": dataset(y=-np.square(b[..., :1] / 9 - np.arange(5))),
        "sample_stats": dataset(diverging=np.zeros((3, 300), bool)),
        "prior": dataset(b=rng.normal(size=(1, 40, 2))),
        "observed_data": xr.Dataset({"y": ("case", np.arange(5.0))}),
    }


def save(parts, path):
    tree = xr.DataTree.from_dict(parts)
    if path.suffix == ".zarr":
        pytest.importorskip("zarr")
        tree.to_zarr(path, consolidated=False)
    else:
        tree.to_netcdf(path, engine="h5netcdf")
    return path


def split(parts, folder, suffix=".nc", change=lambda chain, name, part: part):
    paths = []
    for chain in range(3):
        of_chain = {
            k: v.isel(chain=[chain]) if v.sizes.get("chain") == 3 else v for k, v in parts.items()
        }
        of_chain = {name: change(chain, name, part) for name, part in of_chain.items()}
        of_chain = {name: part for name, part in of_chain.items() if part is not None}
        paths.append(save(of_chain, folder / f"chain_{chain}{suffix}"))
    return paths


LABELS = {
    "their own": lambda chain, name, part: part,
    "all 0": lambda chain, name, part: (
        part.assign_coords(chain=[0]) if "chain" in part.dims else part
    ),
    "no dim": lambda chain, name, part: (
        part.squeeze("chain") if "chain" in part.dims and name != "prior" else part
    ),
}


@pytest.mark.filterwarnings("ignore:.*Zarr")
@pytest.mark.parametrize("is_large", [False, True])
@pytest.mark.parametrize("suffix", [".nc", ".zarr"])
@pytest.mark.parametrize("labels", LABELS)
def test_they_give_the_result_of_one_file(parts, tmp_path, monkeypatch, suffix, labels, is_large):
    expected = compact(save(parts, tmp_path / f"whole{suffix}"), 60, random_seed=0)
    if is_large:
        monkeypatch.setattr("sp_thin.data.io.stores.store_reader.EAGER_BYTES", 0)
    small = compact(paths := split(parts, tmp_path, suffix, LABELS[labels]), 60, random_seed=0)
    assert groups(small) == groups(expected)
    for name in groups(small):
        xr.testing.assert_equal(group(small, name), group(expected, name))
    assert loo(small)["n_samples"] == 900
    with opened(paths, "posterior") as held:
        assert in_memory(held.datasets["log_likelihood"].variables["y"]) != is_large


def test_chains_of_unequal_length_are_pooled_with_their_own_rows(parts, tmp_path):
    def cut(chain, name, part):
        return part.isel(draw=slice(300 - 50 * chain), missing_dims="ignore")

    with pytest.warns(SpThinWarning, match="differ in length"):
        small = compact(split(parts, tmp_path, change=cut), 60)
    assert small["compaction"]["source_draws"] == loo(small)["n_samples"] == 750
    for name, variable in ("posterior", "k"), ("log_likelihood", "y"):
        kept = group(small, name)
        np.testing.assert_array_equal(kept[variable][0], rows_of(parts[name][variable], kept))
    assert points(small, "k").dtype.kind == "i"


@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        ("observed_data", lambda part: part + 1, "'observed_data' differs"),
        ("posterior", lambda part: part.drop_vars("k"), "differ in 'k'"),
        ("posterior", lambda part: part.assign_coords(b_0=["v", "u"]), "differ in 'b_0'"),
        ("log_likelihood", lambda part: part.isel(y_0=[0, 1]), "differ in 'y'"),
        ("log_likelihood", lambda part: None, "lacks the group 'log_likelihood'"),
    ],
)
def test_files_of_other_models_are_refused_unless_that_part_is_dropped(
    parts, tmp_path, name, change, message
):
    paths = split(parts, tmp_path, change=lambda c, k, x: change(x) if (c, k) == (1, name) else x)
    with pytest.raises(ValueError, match=message):
        compact(paths, 60)
    if change(parts[name]) is None or name == "observed_data":
        assert name not in groups(small := compact(paths, 60, drop=name))
        assert small["compaction"]["source_draws"] == 900


def test_the_command_takes_them(parts, tmp_path, capsys):
    split(parts, tmp_path)
    assert main([str(tmp_path / "chain_*.nc"), "-n", "60", "-o", str(tmp_path / "small.nc")]) == 0
    assert "900 draws in 3 chains" in capsys.readouterr().out


@pytest.mark.parametrize("ours", [(10, 2, 1), (0, 0, 0), (1, 0, 1)], ids=str)
@pytest.mark.parametrize("theirs", [(0, 0, 0), (2, 1, 0)], ids=str)
def test_each_files_groups_stay_together_whatever_their_labels(parts, tmp_path, ours, theirs):
    def relabelled(chain, name, part):
        labels = {"posterior": ours, "log_likelihood": theirs}.get(name)
        return part.assign_coords(chain=[labels[chain]]) if labels else part

    small = compact(split(parts, tmp_path, change=relabelled), 50, loo=False)
    expected = -np.square(points(small, "b")[:, :1] / 9 - np.arange(5))
    np.testing.assert_array_equal(small["log_likelihood"]["y"][0], expected)


def test_a_files_several_chains_go_by_their_labels_or_are_refused(parts, tmp_path):
    tied = {name: parts[name] for name in ("posterior", "log_likelihood")}
    turned = tied | {"log_likelihood": parts["log_likelihood"].isel(chain=[2, 0, 1])}
    small = compact([save(tied, tmp_path / "a.nc"), save(turned, tmp_path / "b.nc")], 50, loo=False)
    expected = -np.square(points(small, "b")[:, :1] / 9 - np.arange(5))
    np.testing.assert_array_equal(small["log_likelihood"]["y"][0], expected)
    other = tied | {"log_likelihood": parts["log_likelihood"].assign_coords(chain=[1, 2, 3])}
    with pytest.raises(ValueError, match=r"c\.nc the chains of 'log_likelihood'"):
        compact([tmp_path / "a.nc", save(other, tmp_path / "c.nc")], 50)
