"""What was released keeps working: signatures, flags, and files that each release saved."""

import inspect
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from shared import OLD_ARVIZ, container, dataset, group

import sp_thin
from sp_thin.cli import _parser

FIXTURES = Path(__file__).parent / "fixtures"
SIGNATURES = {
    "describe": "compacted",
    "compact": "data, n=None, *, factor=None, ess=None, method='auto', group='posterior', "
    "var_names=None, filter_vars=None, drop=None, weights=None, log_weights=None, burn_in=None, "
    "independent=False, model=None, gradients=None, calibrate=True, solver='fast', "
    "diagnostics=True, record=True, loo=None, random_seed=None, progressbar=None, threads=None",
    "summary": "compacted",
    "estimate": "compacted, outputs=None, *, quantiles=(0.05, 0.95), hdi=None, var_names=None, "
    "filter_vars=None",
    "loo": "result, *, var_name=None",
    "predict": "result, model, *, var_names=None, data=None, scenarios=None, funcs=None, "
    "sample_vars=None, predictions=False, extend_inferencedata=False, random_seed=None, "
    "progressbar=None",
    "noise": "expected, *, random_seed=None",
    "error_ratios": "data, compacted, *, reference=None, funcs=None, group='posterior', "
    "var_names=None, filter_vars=None, weights=None",
    "support_points": "draws, n, *, weights=None, standardize=True, calibrate=False, "
    "solver='fast', random_seed=None, threads=None",
    "select_draws": "draws, n, *, weights=None, standardize=True, calibrate=False, "
    "random_seed=None, threads=None",
    "sample_support_points": "sampler, n, *, bounds=None, calibrate=False, random_seed=None",
    "energy_distance": "x, y",
    "plot_error_ratios": "compacted",
    "plot_points": "data, compacted, *, var_names=None, weights=None",
    "to_stan_csv": "compacted, path",
}
# As its commit read each: the size, the first row of `summary`, and the first point.
SAVED = {
    "4e45b3d/support": (
        20,
        [4.2767, 4.3148, 4.0228, 3.3314, 5.6865],
        [-0.7850349753822186, -1.2622223263348786],
    ),
    "4e45b3d/draws": (
        20,
        [4.2659, 3.1719, 2.9779, 2.6413, 3.6603],
        [-0.7977957578895382, -0.20333248577190258],
    ),
    "238c18b/support": (
        40,
        [3.6085, 4.2867, 4.2111, 4.4847, 4.5536],
        [0.3139489694158017, -0.6289177008101786],
    ),
    "238c18b/draws": (
        40,
        [3.4788, 4.0843, 4.0105, 3.5459, 4.5523],
        [-0.5708939291493308, 0.712443315525038],
    ),
    "fb2c60e/support": (
        40,
        [19469.6041, 20786.1651, 20546.7181, 12.89, 7.944],
        [0.9279389178762952, -0.2354225225235309],
    ),
    "fb2c60e/draws": (
        40,
        [3.8702, 4.132, 4.0845, 4.6357, 2.858],
        [-0.4724457887095114, -0.21774406477559366],
    ),
    "6e0d5ec/support": (
        40,
        [24940.5748, 19966.7092, 19641.1093, 4.7683, 9.3045],
        [-1.446134201991939, -0.008533957761632018],
    ),
    "6e0d5ec/draws": (
        40,
        [5.0009, 3.9936, 3.9285, 2.6066, 3.9176],
        [0.8188792206945288, -1.1886926049022724],
    ),
    "0b80d93/support": (
        40,
        [21984.1488, 21792.7257, 20907.5661, 9.4666, 7.4722],
        [-1.5341316785010608, 0.5750121120171778],
    ),
    "0b80d93/draws": (
        40,
        [4.372, 4.3585, 4.1814, 4.3766, 2.4269],
        [-1.5269369663879415, 0.3265981725839574],
    ),
    "f7ea18e/support": (
        40,
        [17022.1772, 20205.2839, 19788.0199, 5.8702, 11.711],
        [0.6576822473002398, -1.1549717079281907],
    ),
    "f7ea18e/draws": (
        40,
        [3.4077, 4.038, 3.9546, 3.0354, 4.5873],
        [-0.06043462065404458, 0.37895337366161747],
    ),
}
ESTIMATES = pd.read_csv(FIXTURES / "estimates_by_6e0d5ec.csv")
FILES = sorted(path.relative_to(FIXTURES).as_posix() for path in FIXTURES.glob("*/*"))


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


def test_the_public_names_are_the_released_ones():
    assert set(sp_thin.__all__) == {*SIGNATURES, "SpThinWarning"}
    assert issubclass(sp_thin.SpThinWarning, UserWarning)


def test_the_released_flags_parse_as_they_did():
    line = "a.csv b.csv --output o.nc -n 5 --method draws --var-names x ~y"
    line += " --var-names z --seed 3 --force --table --log-weights w --group g"
    found = vars(_parser().parse_args(line.split()))
    assert found["inputs"] == [Path("a.csv"), Path("b.csv")]
    expected = {"output": Path("o.nc"), "n": 5, "method": "draws", "var_names": ["x", "~y", "z"]}
    assert (expected | {"seed": 3, "force": True}).items() <= found.items()
    found = _parser().parse_args(["a.nc", "-o", "o.nc", "--factor", "4"])
    assert (found.factor, found.method, found.force, found.group) == (4, "auto", False, "posterior")


@pytest.mark.parametrize("file", FILES)
def test_a_saved_result_opens_whole(file):
    path, (n, ratios, first) = FIXTURES / file, SAVED[file.partition(".")[0]]
    method = path.stem
    np.testing.assert_allclose(sp_thin.summary(path).loc["x[Choate]"], ratios, atol=1e-4)
    text = str(sp_thin.describe(path))
    assert f"{n} points for {20 * n} draws in 2 chains" in text
    worst = sp_thin.summary(path)["sd"].min()
    assert f"worst {'over 100' if worst > 100 else f'{worst:.1f}'} (x[" in text
    assert "Changed" not in text
    again = sp_thin.compact(path, n, method="draws", diagnostics=False)
    assert first in again["posterior"]["x"].values[0].tolist()
    assert again["observed_data"]["y"].values.tolist() == [1.5, 2.5]
    if method == "draws":
        lp = -np.square(again["posterior"]["x"].values).sum(axis=2) / 2
        np.testing.assert_allclose(again["sample_stats"]["lp"], lp)


@pytest.mark.parametrize("method", ["support", "draws"])
def test_a_cut_shows_in_a_result_that_did_not_record_its_size(method):
    part = xr.load_datatree(FIXTURES / f"238c18b/{method}.nc").isel(draw=slice(10))
    assert "not for the 10 held here" in str(sp_thin.describe(part))


@pytest.mark.parametrize("saved", SAVED)
def test_a_new_result_has_every_name_of_the_released_record(rng, saved):
    old, method = xr.load_datatree(FIXTURES / f"{saved}.nc"), Path(saved).name
    x = rng.normal(size=(2, 400, 2))
    gradients = (x, -x) if "gradients" in old["compaction"].attrs else None
    stats = dataset(diverging=np.zeros((2, 400), bool))
    parts = {"posterior": dataset(x=x), "sample_stats": stats}
    if "loo" in old["compaction"].attrs:
        parts["log_likelihood"] = dataset(y=-np.square(x / 4)).rename(y_0="school")
    new = sp_thin.compact(container(**parts), 20, method=method, gradients=gradients)
    stored, written = group(old, "compaction"), group(new, "compaction")
    assert stored.attrs.keys() <= written.attrs.keys()
    assert all(written[name].dims == stored[name].dims for name in {*stored} - {"point_checksum"})
    for name in {"source_chain", "source_draw"} & set(old["posterior"].coords):
        assert new["posterior"][name].dims == ("draw",)


@pytest.mark.parametrize("file", FILES)
def test_a_saved_result_gives_error_bars_below_thinnings(file):
    table, n = sp_thin.estimate(FIXTURES / file), SAVED[file.partition(".")[0]][0]
    assert (table["mcse_mean"] > 0).all()
    assert (table["mcse_mean"] < table["sd"] / np.sqrt(n)).all()


@pytest.mark.parametrize("saved", ESTIMATES["file"].unique())
def test_a_saved_result_has_the_estimates_that_an_earlier_release_gave(saved):
    """The estimates are the same. So are the parameters' MCSEs, and no output's has fallen."""
    released = ESTIMATES.query("file == @saved")
    small = xr.load_datatree(FIXTURES / f"{saved}.nc")
    y = np.tanh(small.posterior["x"].values[0].sum(axis=1))
    tables = (
        sp_thin.estimate(small),
        sp_thin.estimate(small, y),
        sp_thin.estimate(small, y[: len(y) // 2], quantiles=[0.1, 0.9]),
    )
    ratios = np.vstack(tables) / released.iloc[:, 3:].to_numpy()
    np.testing.assert_allclose(ratios[:, :4], 1, rtol=1e-5)
    np.testing.assert_allclose(ratios[:-2, 4:8], 1, rtol=0.02)
    assert (ratios[-2:, 4:8] > 0.99).all()
    assert tables[1]["ess"].item() > len(y), "the points keep some gain"


def test_saved_points_get_no_credit_for_totals_that_they_were_not_balanced_on():
    """Each total has the mean 0. The release gave each, and its prediction, an ESS of 3,400."""
    small = xr.load_datatree(FIXTURES / "totals_by_0b80d93.nc")
    b = small.posterior["b"].values[0]
    for outputs in b.sum(axis=1), "posterior_predictive":
        table = sp_thin.estimate(small, outputs)
        assert (table["ess"] < 130).all()
        assert (table["mean"].abs() < 2 * table["mcse_mean"]).all()
    assert (sp_thin.estimate(small, b[:, 0] - b[:, 1])["ess"] > 2000).all()


@pytest.mark.parametrize("file", ["draws.nc", "draws.zarr"])
def test_a_saved_loo_is_what_its_release_returned(file):
    kept = sp_thin.loo(FIXTURES / "f7ea18e" / file)
    pointwise = kept["loo_i" if OLD_ARVIZ else "elpd_i"]
    np.testing.assert_allclose(pointwise, [-2.414898523641571, -2.5420638572031953])
    np.testing.assert_allclose(kept["pareto_k"], [0.36611080333260343, 0.005387562260367194])
    assert kept["p_loo" if OLD_ARVIZ else "p"] == pytest.approx(0.039087618727883466)
    assert pointwise["school"].values.tolist() == ["Choate", "Deerfield"]


def test_the_citation_names_this_version():
    citation = (FIXTURES.parents[1] / "CITATION.cff").read_text(encoding="utf-8")
    assert f"version: {sp_thin.__version__}\n" in citation
