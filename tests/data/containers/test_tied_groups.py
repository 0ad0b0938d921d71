import json

import numpy as np
import pytest
import xarray as xr
from shared import (
    OLD_ARVIZ,
    az,
    container,
    dataset,
    group,
    groups,
    points,
    read,
    record,
    rows_of,
    why,
)

from sp_thin import SpThinWarning, compact, describe, estimate
from sp_thin.cli import main
from sp_thin.methods.reasons import Why

TIED = [
    "log_likelihood",
    "log_prior",
    "sample_stats",
    "posterior_predictive",
    "predictions",
    "unconstrained_posterior",
    "custom",
]
WHOLE = ["prior", "prior_predictive", "sample_stats_prior", "unconstrained_prior"]


@pytest.fixture
def parts(rng):
    labels = {"chain": [3, 5], "draw": np.arange(0, 800, 2)}
    drawn = {
        name: dataset(x=rng.normal(size=(2, 400, 3))).assign_coords(labels)
        for name in ["posterior", *TIED, *WHOLE]
    }
    return drawn | {
        name: xr.Dataset({"y": ("obs", [1, 2])}) for name in ("observed_data", "fit_data")
    }


def assert_cut_from(source, cut):
    for name in source.data_vars:
        found = cut[name].isel(chain=0).transpose("draw", ...).values
        np.testing.assert_array_equal(found, rows_of(source[name], cut).values, strict=True)


def test_real_draws_cut_every_tied_group_to_the_same_rows(parts):
    small = compact(container(**parts), 40, method="draws", random_seed=0)
    for name in ["posterior", *TIED]:
        assert_cut_from(parts[name], group(small, name))
        xr.testing.assert_equal(small[name]["source_draw"], small["posterior"]["source_draw"])
    for name in [*WHOLE, "observed_data", "fit_data"]:
        xr.testing.assert_identical(group(small, name), parts[name])


@pytest.mark.parametrize("size", [{"n": 40}, {"ess": 60}, {"n": 800}], ids=str)
@pytest.mark.parametrize("name", [name for name in TIED if name != "sample_stats"])
def test_the_default_takes_real_draws_to_keep_a_tied_group(parts, name, size):
    small = compact(container(**{k: parts[k] for k in ("posterior", name)}), **size, random_seed=0)
    assert_cut_from(parts[name], group(small, name))
    assert f" {name!r}; method='support'" in str(describe(small))


def test_the_default_keeps_stacked_groups_and_those_of_chains(parts):
    stacked = parts["custom"].stack(sample=("chain", "draw"))
    for tied in stacked, parts["custom"].mean("draw"):
        small = compact(container(posterior=parts["posterior"], custom=tied), 40, random_seed=0)
        assert "custom" in groups(small)


def test_what_is_no_loss_leaves_the_default_its_support_points(parts, rng):
    spared = {name: parts[name] for name in ("posterior", "sample_stats", "observed_data", *WHOLE)}
    spared["warmup_log_likelihood"] = parts["log_likelihood"]
    spared["importance"] = (parts["custom"]["x"].sum("x_0") / 9).to_dataset(name="ratio")
    small = compact(container(**spared), 40, log_weights="ratio", random_seed=0)
    assert record(small)["method"] == "support"


def test_real_draws_are_not_taken_for_a_group_that_they_would_lose_too(parts):
    some = parts["posterior_predictive"].isel(draw=slice(None, None, 5))
    with pytest.warns(SpThinWarning, match="'posterior_predictive'.*cannot be matched"):
        small = compact(container(posterior=parts["posterior"], posterior_predictive=some), 40)
    assert record(small)["method"] == "support"


def test_support_points_are_not_advised_where_the_draws_speak_against_them(parts):
    parts["posterior"]["k"] = (parts["posterior"]["x"][..., 0] > 0).astype(int)
    assert why(container(**parts), 40) == (Why.RIGID_RULE, ["k"])


def test_the_command_keeps_the_groups_and_its_advice_gives_support_points(parts, tmp_path, capsys):
    container(**parts).to_netcdf(full := tmp_path / "full.nc")
    arguments = [str(full), "-n", "40", "--force", "-o", str(out := tmp_path / "small.nc")]
    assert main(arguments) == 0
    assert_cut_from(parts["log_likelihood"], read(out, "log_likelihood"))
    printed = capsys.readouterr()
    assert "; --method support " in printed.out
    assert not printed.err
    assert main([*arguments, "--method", "support"]) == 0
    assert read(out, "compaction").attrs["method"] == "support"


def test_a_wide_log_likelihood_is_not_read_whole(rng, monkeypatch):
    """Real draws are balanced on a narrow one, and so differ from those chosen without it."""
    posterior = dataset(x=rng.normal(size=(4, 500)))
    pointwise = dataset(y=rng.normal(size=(4, 500, 3)))

    def rows(**more):
        small = compact(container(posterior=posterior, **more), 40, method="draws", random_seed=0)
        return points(small).tolist()

    assert rows(log_likelihood=pointwise) != rows()
    monkeypatch.setattr(
        "sp_thin.data.containers.sample_stats.READ_BYTES", pointwise["y"].nbytes - 1
    )
    assert rows(log_likelihood=pointwise) == rows()


def test_support_points_leave_tied_groups_out_and_say_so_once(parts):
    parts["warmup_posterior"] = parts["posterior"]
    with pytest.warns(SpThinWarning) as caught:
        small = compact(container(**parts), 40, method="support", random_seed=0)
    (warning,) = caught
    named = {name for name in parts if repr(name) in str(warning.message)}
    assert named == set(TIED) - {"sample_stats"}
    assert set(json.loads(record(small)["groups_left_out"])) == {*TIED, "warmup_posterior"}
    assert warning.filename == __file__
    assert groups(small) == {"posterior", "compaction", "observed_data", "fit_data", *WHOLE}


def test_variables_outside_var_names_come_along_whatever_they_hold(rng):
    x = rng.normal(size=(2, 300))
    days = np.datetime64("2020-01-01", "ns") + np.arange(600).reshape(2, 300) * np.timedelta64(
        1, "D"
    )
    data = dataset(
        x=x,
        gap=np.where(x > 0, np.nan, x),
        text=x.astype(str),
        day=days,
        big=np.arange(600).reshape(2, 300) + 2**62,
    )
    small = compact(
        data.assign(step=("chain", [0.1, 0.2])), 30, method="draws", var_names="x", random_seed=0
    )
    cut = group(small, "posterior")
    assert_cut_from(data, cut)
    np.testing.assert_array_equal(cut["step"][0], np.array([0.1, 0.2])[cut["source_chain"]])
    np.testing.assert_array_equal(
        points(small), points(compact({"x": x}, 30, method="draws", random_seed=0))
    )


@pytest.mark.parametrize(
    "spoil",
    [
        lambda d: xr.concat(
            [d, d.assign_coords(draw=d["draw"] + 800)], "draw"
        ),  # warmup rows first
        lambda d: d.isel(chain=[0]),
        lambda d: d.isel(draw=slice(None, None, 2)),
        lambda d: d.assign_coords(draw=np.arange(400)),
        lambda d: d.isel(chain=0, drop=True),
        lambda d: d.isel(chain=0, drop=True).rename(draw="sample"),
    ],
)
@pytest.mark.parametrize("method", ["draws", "auto"])
def test_a_group_that_cannot_be_matched_for_certain_is_kept_whole(parts, spoil, method):
    given = {"posterior": parts["posterior"], "predictions": spoil(parts["predictions"])}
    with pytest.warns(SpThinWarning, match="kept whole: 'predictions'"):
        small = compact(container(**given), 40, method=method)
    xr.testing.assert_identical(group(small, "predictions"), given["predictions"])
    with pytest.raises(ValueError, match="no group 'predictions' of values at its points"):
        estimate(small, "predictions")
    with pytest.warns(SpThinWarning, match="kept whole: 'predictions'"):
        again = compact(small, 20)
    xr.testing.assert_identical(group(again, "predictions"), given["predictions"])


def test_a_reordered_group_is_matched_by_its_labels(parts):
    parts["custom"] = parts["custom"].isel(chain=[1, 0], draw=slice(None, None, -1)).transpose()
    small = compact(container(**parts), 40, method="draws")
    assert_cut_from(parts["custom"], group(small, "custom"))


def test_compacting_the_prior_cuts_its_own_groups_and_keeps_the_posterior(parts):
    small = compact(container(**parts), 40, group="prior", method="draws")
    assert_cut_from(parts["prior_predictive"], group(small, "prior_predictive"))
    for name in ("posterior", "log_prior"):
        xr.testing.assert_identical(group(small, name), parts[name])


def test_a_tree_with_root_coordinates_and_nested_groups_saves(rng, tmp_path):
    drawn = dataset(x=rng.normal(size=(2, 300)))
    root = xr.Dataset({"note": 1.0}, drawn.coords)
    tree = xr.DataTree.from_dict({"/": root, "posterior": drawn, "extra/inner": drawn * 2})
    compact(tree, 20, method="draws").to_netcdf(tmp_path / "small.nc")
    loaded = xr.load_datatree(tmp_path / "small.nc")
    np.testing.assert_array_equal(loaded["extra/inner/x"][0], 2 * points(loaded))
    assert loaded["note"] == 1


def test_a_result_can_be_compacted_again(parts):
    once = compact(container(**parts), 200, method="draws", random_seed=0)
    twice = compact(once, 20, method="draws", diagnostics=False)
    assert_cut_from(parts["custom"], group(twice, "custom"))
    assert twice["compaction"]["source_draws"] == once["compaction"]["source_draws"]


def test_loo_runs_on_real_draws_and_agrees_with_the_full_chain(rng):
    y = rng.normal(size=12)
    mu = rng.normal(y.mean(), 12**-0.5, (4, 1000))
    data = container(
        posterior=dataset(mu=mu), log_likelihood=dataset(y=-0.5 * (y - mu[..., None]) ** 2)
    )
    small = compact(data, 200, method="draws", random_seed=0)
    full, ours = (getattr(r, "elpd", None) or r.elpd_loo for r in map(az.loo, (data, small)))
    assert ours == pytest.approx(full, abs=0.05)
    assert record(small)["method"] == "draws"


def test_sampler_statistics_and_warmup_go_quietly_unless_they_hold_a_log_likelihood(parts):
    routine = {
        name: parts["posterior"] for name in ("posterior", "sample_stats", "warmup_posterior")
    }
    small = compact(container(**routine), 40)
    assert json.loads(record(small)["groups_left_out"]) == ["sample_stats", "warmup_posterior"]
    routine["sample_stats"] = routine["sample_stats"].rename(x="log_likelihood")
    with pytest.warns(SpThinWarning, match="'sample_stats'"):
        compact(container(**routine), 40, method="support")
    assert "sample_stats" in groups(compact(container(**routine), 40))


def test_lost_groups_and_variables_share_one_warning(parts):
    parts["posterior"]["z"] = parts["posterior"]["x"] ** 2
    with pytest.warns(SpThinWarning, match="'log_likelihood'.*Variables left out: 'z'") as caught:
        compact(container(**parts), 40, var_names="x", method="support")
    assert len(caught) == 1


def test_the_record_holds_the_source_labels_too(parts):
    small = compact(container(**parts), 40, method="draws")
    for name in ("source_chain", "source_draw"):
        np.testing.assert_array_equal(small["compaction"][name], small["posterior"][name])


def test_a_slash_in_a_name_is_kept_or_refused_by_name(rng):
    data = {"mg/L": rng.normal(size=(2, 200))}
    if OLD_ARVIZ:
        assert compact(data, 20).posterior["mg/L"].shape == (1, 20)
    else:
        with pytest.raises(ValueError, match=r"'mg/L' cannot be a name.*Rename"):
            compact(data, 20)


@pytest.mark.parametrize("name", ["observed_data", "soil"])
@pytest.mark.parametrize("method", ["support", "draws"])
def test_a_dim_named_sample_does_not_tie_a_group_to_the_draws(rng, name, method):
    by_sample = xr.Dataset({"y": ("sample", rng.normal(size=400))})
    data = container(posterior=dataset(x=rng.normal(size=(2, 200))), **{name: by_sample})
    xr.testing.assert_identical(group(compact(data, 20, method=method), name), by_sample)


def test_some_stacked_draws_keep_their_labels_and_find_their_rows_in_other_groups(parts, rng):
    some = (
        parts["posterior"].stack(sample=("chain", "draw")).isel(sample=rng.permutation(800)[:500])
    )
    tree = xr.DataTree.from_dict({"posterior": some, "custom": parts["custom"]})
    small = compact(tree, 40, method="draws")
    for name in ("posterior", "custom"):
        assert_cut_from(parts[name], group(small, name))
