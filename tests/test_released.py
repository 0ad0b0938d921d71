"""What was released keeps working: signatures, flags, and files saved by commit 4e45b3d."""

import inspect
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from shared import group

import sp_thin
from sp_thin.cli import _parser

FIXTURES = Path(__file__).parent / "fixtures/format_1"
SIGNATURES = {
    "compact": "data, n=None, *, factor=None, method='auto', group='posterior', var_names=None, "
    "filter_vars=None, weights=None, calibrate=True, solver='fast', diagnostics=True, "
    "random_seed=None, progressbar=None, threads=None",
    "summary": "compacted",
    "error_ratios": "data, compacted, *, reference=None, funcs=None, group='posterior', "
    "var_names=None, filter_vars=None, weights=None",
    "support_points": "draws, n, *, weights=None, standardize=True, calibrate=False, "
    "solver='fast', random_seed=None, threads=None",
    "select_draws": "draws, n, *, weights=None, standardize=True, random_seed=None, threads=None",
    "sample_support_points": "sampler, n, *, bounds=None, random_seed=None",
    "energy_distance": "x, y",
    "plot_error_ratios": "compacted",
    "plot_points": "data, compacted, *, var_names=None",
    "to_stan_csv": "compacted, path",
}
# As that commit read them: the first row of `summary`, and the first point.
SAVED = {
    "support": (
        [4.2767, 4.3148, 4.0228, 3.3314, 5.6865],
        [-0.7850349753822186, -1.2622223263348786],
    ),
    "draws": (
        [4.2659, 3.1719, 2.9779, 2.6413, 3.6603],
        [-0.7977957578895382, -0.20333248577190258],
    ),
}


def parameters(function):
    return {p.name: (p.kind, p.default) for p in inspect.signature(function).parameters.values()}


@pytest.mark.parametrize("name", SIGNATURES)
def test_a_released_function_has_only_gained_optional_keywords(name):
    released, now = (
        parameters(eval(f"lambda {SIGNATURES[name]}: 0")),
        parameters(getattr(sp_thin, name)),
    )
    assert [(key, now[key]) for key in now if key in released] == list(released.items())
    for key in now.keys() - released.keys():
        assert now[key][0] is inspect.Parameter.KEYWORD_ONLY
        assert now[key][1] is not inspect.Parameter.empty


def test_the_public_names_are_the_released_ones_and_describe():
    assert set(sp_thin.__all__) == {*SIGNATURES, "SpThinWarning", "describe"}
    assert issubclass(sp_thin.SpThinWarning, UserWarning)


def test_the_released_flags_parse_as_they_did():
    line = "a.csv b.csv --output o.nc -n 5 --method draws --var-names x ~y"
    line += " --var-names z --seed 3 --force"
    found = vars(_parser().parse_args(line.split()))
    assert found["inputs"] == [Path("a.csv"), Path("b.csv")]
    expected = {"output": Path("o.nc"), "n": 5, "method": "draws", "var_names": ["x", "~y", "z"]}
    assert (expected | {"seed": 3, "force": True}).items() <= found.items()
    found = _parser().parse_args(["a.nc", "-o", "o.nc", "--factor", "4"])
    assert (found.factor, found.method, found.force, found.group) == (4, "auto", False, "posterior")


@pytest.mark.parametrize("suffix", ["nc", "zarr"])
@pytest.mark.parametrize("method", SAVED)
def test_a_saved_result_opens_whole(method, suffix):
    path, (ratios, first) = FIXTURES / f"{method}.{suffix}", SAVED[method]
    np.testing.assert_allclose(sp_thin.summary(path).loc["x[Choate]"], ratios, atol=1e-4)
    text = str(sp_thin.describe(path))
    assert "20 points for 400 draws in 2 chains" in text
    assert f"worst {ratios[1]:.2f} (x[Choate])" in text
    again = sp_thin.compact(path, 20, method="draws", diagnostics=False)
    assert first in again["posterior"]["x"].values[0].tolist()
    assert again["observed_data"]["y"].values.tolist() == [1.5, 2.5]
    if method == "draws":
        lp = -np.square(again["posterior"]["x"].values).sum(axis=2) / 2
        np.testing.assert_allclose(again["sample_stats"]["lp"], lp)


@pytest.mark.parametrize("method", SAVED)
def test_a_new_result_has_every_name_of_the_released_record(rng, method):
    old = xr.load_datatree(FIXTURES / f"{method}.nc")
    new = sp_thin.compact({"x": rng.normal(size=(2, 200, 2))}, 20, method=method)
    stored, written = group(old, "compaction"), group(new, "compaction")
    assert stored.attrs.keys() <= written.attrs.keys()
    assert all(written[name].dims == stored[name].dims for name in stored.variables)
    for name in {"source_chain", "source_draw"} & set(old["posterior"].coords):
        assert new["posterior"][name].dims == ("draw",)
