import json
import re
import sys
from contextlib import nullcontext
from importlib.util import find_spec

import numpy as np
import pytest
import xarray as xr
from shared import dataset, points, read

from sp_thin import compact
from sp_thin.cli import main
from sp_thin.data.containers.container import Groups
from sp_thin.data.io import read as reading
from sp_thin.data.io import write

pytestmark = pytest.mark.filterwarnings("ignore:Consolidated metadata")

PIECES = [*"ab_ .:/\\$[],;=-+#@'\"é%*\n\t", "α", "😀", "__", "..", "1", "zarr.json", "con"]  # noqa: RUF001


def cannot_be_held(name, suffix):
    """State each format's limits, as far as `PIECES` can reach them."""
    if suffix == "csv":
        return name != name.strip()
    if "/" in name or not name.strip("."):
        return True
    on_windows = re.search(r'[:"*\n\t]|[. ]$|^con(\.|$)', name) and sys.platform == "win32"
    return suffix == "zarr" and bool("\\" in name or name == "zarr.json" or on_windows)


@pytest.mark.slow
@pytest.mark.parametrize("suffix", ["nc", "zarr", "csv"])
def test_every_name_round_trips_or_is_refused_by_name(rng, tmp_path, monkeypatch, capsys, suffix):
    """No input format holds all these names, so the command is handed them in memory."""
    names = ["$\\alpha$", "a\\b", "mg/L", "tp:2", "=1+1", "#n", "__x", " a", "b ", ".", "\n", ".\n"]
    names += ["".join(rng.choice(PIECES, rng.integers(1, 4))) for _ in range(50)]
    values = rng.normal(size=(2, 1, 12))
    for number, name in enumerate(dict.fromkeys(names)):
        target = tmp_path / f"{number}.{suffix}"
        source = Groups({"posterior": dataset(**{"mu": values[0], name: values[1]})})
        with monkeypatch.context() as patch:
            patch.setattr(reading, "opened", lambda *_, source=source: nullcontext(source))
            status = main([str(tmp_path / "absent"), "-n", "12", "-o", str(target)])
        assert bool(status) == cannot_be_held(name, suffix), repr(name)
        if status:
            assert " ".join(repr(name).split()) in capsys.readouterr().err, name
            assert not target.exists()
            continue
        with reading.opened(target, "posterior") as found:
            back = found.datasets["posterior"]
            (key,) = set(back.data_vars) - {"mu"}
            spelled = found.table.headers["posterior"][key].item() if found.table else key
            assert spelled == name
            np.testing.assert_array_equal(np.sort(back[key].values.ravel()), np.sort(values[1, 0]))


@pytest.mark.parametrize(("platform", "status"), [("linux", 0), ("win32", 1)])
def test_a_colon_in_zarr_is_refused_on_windows_and_warned_of_elsewhere(
    rng, tmp_path, monkeypatch, capsys, platform, status
):
    from sp_thin.data.io import names

    dataset(**{"tp:2": rng.normal(size=(1, 200))}).to_netcdf(tmp_path / "in.nc")
    monkeypatch.setattr(names, "sys", type(sys)("sys"))
    names.sys.platform = platform
    assert main([str(tmp_path / "in.nc"), "-o", str(tmp_path / "out.zarr")]) == status
    assert "'tp:2' cannot name a folder on Windows" in capsys.readouterr().err


def test_attributes_that_netcdf_cannot_hold_become_json(rng, tmp_path):
    odd = {"flag": True, "settings": {"depth": [1, None]}, "none": None, "mixed": [1, "a"]}
    plain = {"text": "é", "count": 3, "words": ["a", "b"]}
    drawn = dataset(x=rng.normal(size=(2, 200))).assign_attrs(odd | plain)
    drawn["x"].attrs.update(odd)
    xr.DataTree.from_dict({"/": xr.Dataset(attrs=odd), "posterior": drawn}).to_zarr(
        tmp_path / "in.zarr"
    )
    for name in ("out.nc", "out.zarr"):
        assert main([str(tmp_path / "in.zarr"), "-o", str(tmp_path / name)]) == 0
    tree = xr.load_datatree(tmp_path / "out.nc")
    for attrs in (tree.attrs, tree["posterior"].attrs, tree["posterior"]["x"].attrs):
        assert {key: json.loads(attrs[key]) for key in odd} == odd
    assert {key: tree["posterior"].attrs[key] for key in plain} == plain
    assert read(tmp_path / "out.zarr").attrs == odd | plain


@pytest.mark.parametrize("suffix", ["nc", "zarr"])
def test_output_is_compressed_and_keeps_every_kind_of_value(rng, tmp_path, suffix):
    fixed = xr.Dataset(
        {
            "design": (("row", "k"), np.eye(20)[rng.integers(20, size=20_000)]),
            "flag": ("day", [True, False]),
        },
        {"day": np.array(["2024-01-01", "2024-01-02"], "M8[ns]"), "word": ("day", ["a", "é"])},
    )
    parts = {
        "posterior": dataset(x=rng.normal(size=(2, 200))),
        "constant_data": fixed,
        "extra/inner": fixed[["flag"]],
    }
    xr.DataTree.from_dict(parts).to_netcdf(tmp_path / "in.nc")
    target = tmp_path / f"out.{suffix}"
    assert main([str(tmp_path / "in.nc"), "-o", str(target)]) == 0
    assert (
        sum(file.stat().st_size for file in [target, *target.rglob("*")] if file.is_file())
        < fixed.nbytes / 8
    )
    for name in ("constant_data", "extra/inner"):
        xr.testing.assert_equal(read(target, name), parts[name])


def test_too_many_variables_for_a_store_are_refused_with_the_remedy(
    rng, tmp_path, monkeypatch, capsys
):
    monkeypatch.setattr(write, "MAX_VARIABLES", 2)
    dataset(**{name: rng.normal(size=(1, 50)) for name in "abc"}).to_netcdf(tmp_path / "in.nc")
    assert main([str(tmp_path / "in.nc"), "-o", str(tmp_path / "out.nc")]) == 1
    assert "at most 2. Write .csv" in capsys.readouterr().err


@pytest.mark.parametrize("form", ["NETCDF3_CLASSIC", "NETCDF3_64BIT"])
def test_netcdf_3_is_read(rng, tmp_path, form):
    data = dataset(x=rng.normal(size=(2, 200)))
    data.to_netcdf(tmp_path / "in.nc", format=form, engine="scipy")
    ours, expected = (compact(d, 20, random_seed=0) for d in (tmp_path / "in.nc", data))
    np.testing.assert_array_equal(points(ours), points(expected))


@pytest.mark.skipif(bool(find_spec("netCDF4")), reason="netCDF4 reads it")
def test_cdf_5_is_named_with_the_remedy(tmp_path):
    (tmp_path / "in.nc").write_bytes(b"CDF\x05" + bytes(44))
    with pytest.raises(ValueError, match=r"CDF-5.*pip install netCDF4"):
        compact(tmp_path / "in.nc")


def test_many_named_columns_do_not_bloat_netcdf(rng, tmp_path):
    table, out = tmp_path / "draws.csv", tmp_path / "small.nc"
    header = ",".join(f"p{k}x" for k in range(600))
    np.savetxt(table, rng.normal(size=(40, 600)), delimiter=",", header=header, comments="")
    assert main([str(table), "-n", "10", "--method", "draws", "-o", str(out)]) == 0
    assert out.stat().st_size < 600 * 2500
