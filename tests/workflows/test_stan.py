import json
import pickle
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from shared import STAN_DATA, az, group, points, quiet, record

from sp_thin import compact, estimate, to_stan_csv
from sp_thin.data.containers.private_api import csv_files

cmdstanpy = pytest.importorskip("cmdstanpy")
pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("stan")]

PARAMETERS = ["k", "beta", "sigma"]


def sample(model, data=STAN_DATA, **options):
    return model.sample(
        data,
        chains=2,
        iter_warmup=300,
        iter_sampling=400,
        seed=1,
        show_progress=False,
        **options,
    )


@pytest.mark.parametrize(
    "options", [{}, {"save_warmup": True}, {"save_warmup": True, "thin": 3}], ids=str
)
def test_a_fit_is_taken_directly_with_its_sampler_columns_aligned(stan_model, options):
    fit = sample(stan_model, **options)
    with quiet():
        small = compact(fit, 40, method="draws", random_seed=0)
    cut = group(small, "posterior")
    rows = fit.draws()[cut["source_draw"], cut["source_chain"]]
    assert small["compaction"]["source_draws"] == 2 * fit.num_draws_sampling
    np.testing.assert_array_equal(
        points(small, "beta")[:, 1], rows[:, fit.column_names.index("beta[2]")]
    )
    np.testing.assert_array_equal(small["sample_stats"]["lp"][0], rows[:, 0])


def test_arvizs_own_conversion_with_warmup_is_never_misaligned(stan_model):
    fit = sample(stan_model, STAN_DATA | {"tuples": 0}, save_warmup=True)  # ArviZ reads no tuples
    idata = az.from_cmdstanpy(fit)
    with quiet():
        small = compact(idata, 40, method="draws", random_seed=0)
    cut = group(small, "sample_stats")
    np.testing.assert_array_equal(
        cut["lp"][0], fit.draws()[cut["source_draw"], cut["source_chain"], 0]
    )


def test_an_unpickled_fit_needs_no_files(stan_model, tmp_path):
    fit = sample(stan_model, save_warmup=True, output_dir=tmp_path / "run")
    with quiet():
        expected, stored = compact(fit, 40, random_seed=0), pickle.dumps(fit)
        shutil.rmtree(tmp_path / "run")
        small = compact(pickle.loads(stored), 40, random_seed=0)
    np.testing.assert_array_equal(points(small, "trend"), points(expected, "trend"))


@pytest.mark.parametrize("algorithm", ["pathfinder", "laplace_sample", "variational"])
def test_approximate_fits_are_taken_too(stan_model, algorithm):
    options = {"require_converged": False} if algorithm == "variational" else {}
    fit = getattr(stan_model, algorithm)(STAN_DATA, seed=1, **options)
    draws = (
        fit.stan_variable("k", mean=False) if algorithm == "variational" else fit.stan_variable("k")
    )
    with quiet():
        small = compact(fit, 40, method="support", random_seed=0)
    assert small["compaction"]["source_draws"] == len(draws)
    assert points(small, "k").mean() == pytest.approx(draws.mean(), abs=0.01 * draws.std())


def test_cmdstanpy_loads_what_to_stan_csv_writes(stan_model, tmp_path):
    fit = sample(stan_model)
    with quiet():
        small = compact(fit, 40, random_seed=0)
    to_stan_csv(small, tmp_path / "small.csv")
    load = getattr(cmdstanpy, "from_output_files", None) or cmdstanpy.from_csv
    loaded = load(str(tmp_path / "small.csv"))
    assert loaded.column_names == fit.column_names
    np.testing.assert_array_equal(loaded.stan_variable("trend"), points(small, "trend"))


CONSTRAINED = {
    "simplex[4] x;": "x ~ dirichlet([0.7, 1, 2, 3]');",
    "sum_to_zero_vector[4] x;": "x ~ std_normal();",
    "positive_ordered[4] x;": "x ~ exponential(1);",
    "cov_matrix[3] x;": "x ~ wishart(4, identity_matrix(3));",
    "corr_matrix[3] x;": "x ~ lkj_corr(1);",
    "cholesky_factor_corr[3] x;": "x ~ lkj_corr_cholesky(2);",
    "unit_vector[3] x;": "x[1] ~ normal(1, 0.5);",
}


@pytest.mark.parametrize("declaration", CONSTRAINED)
def test_stan_itself_accepts_every_point_of_a_constrained_parameter(declaration):
    stanli = pytest.importorskip("stanli")
    model = stanli.Model(
        stan_code=f"parameters {{ {declaration} }} model {{ {CONSTRAINED[declaration]} }}"
    )
    x = model.sample(chains=2, seed=1, warmup=300, samples=800, refresh=0)["x"]
    small = compact({"x": x.reshape(2, 800, *x.shape[1:])}, 150, diagnostics=False, random_seed=0)
    assert np.isfinite([model.unconstrain({"x": point}) for point in points(small)]).all()
    if declaration.startswith(("cholesky", "unit")):
        assert record(small)["method"] == "draws"
    with pytest.raises((ValueError, RuntimeError)):
        model.unconstrain({"x": np.full(x.shape[1:], -2.0)})


@pytest.mark.parametrize("algorithm", ["pathfinder", "variational"])
def test_an_unpickled_approximate_fit_needs_no_files(stan_model, tmp_path, algorithm):
    options = {"require_converged": False} if algorithm == "variational" else {}
    fit = getattr(stan_model, algorithm)(STAN_DATA, seed=1, output_dir=tmp_path / "run", **options)
    expected, stored = compact(fit, 40, method="draws", random_seed=0), pickle.dumps(fit)
    shutil.rmtree(tmp_path / "run")
    small = compact(pickle.loads(stored), 40, method="draws", random_seed=0)
    np.testing.assert_array_equal(points(small, "trend"), points(expected, "trend"))
    assert (record(small)["rows"] == "unordered") == (algorithm == "pathfinder")


@pytest.mark.parametrize("source", ["warmup", "advi"])
def test_generated_quantities_lose_their_fits_warmup_or_mean_and_keep_tuples(
    stan_model, tmp_path, source
):
    if source == "warmup":
        previous = sample(stan_model, save_warmup=True)
        beta = previous.stan_variable("beta").reshape(2, 400, 2)
    else:
        previous = stan_model.variational(STAN_DATA, seed=1, require_converged=False)
        beta = previous.stan_variable("beta", mean=False)[None]
    fit = stan_model.generate_quantities(STAN_DATA, previous, gq_output_dir=tmp_path / "run")
    stored = pickle.dumps(fit)
    options = {"var_names": "tp", "method": "draws", "random_seed": 0}
    results = [compact(fit, 40, **options), compact(csv_files(fit), 40, **options)]
    shutil.rmtree(tmp_path / "run")
    results.append(compact(pickle.loads(stored), 40, **options))
    for small in results:
        cut = group(small, "posterior")
        assert small["compaction"]["source_draws"] == beta[..., 0].size
        assert json.loads(record(small)["var_names"]) == ["tp:1", "tp:2"]
        np.testing.assert_allclose(
            points(small, "tp:2")[:, :, 0], beta[cut["source_chain"], cut["source_draw"]]
        )


def test_the_files_of_each_kind_of_fit_are_found(stan_model):
    fits = [sample(stan_model), stan_model.pathfinder(STAN_DATA, seed=1)]
    fits.append(stan_model.variational(STAN_DATA, seed=1, require_converged=False))
    assert [len(csv_files(fit)) for fit in fits] == [2, 1, 1]
    for path in (path for fit in fits for path in csv_files(fit)):
        assert "stan_version_major" in Path(path).read_text(encoding="utf-8")


def generated(model, small, folder, seed=1):
    to_stan_csv(small, folder / "small.csv")
    return model.generate_quantities(STAN_DATA, [str(folder / "small.csv")], seed=seed)


@pytest.mark.filterwarnings("ignore:Variables left out")
@pytest.mark.parametrize("method", ["support", "draws"])
def test_estimate_takes_generated_quantities_in_each_of_their_forms(stan_model, tmp_path, method):
    small = compact(sample(stan_model), 50, method=method, var_names=PARAMETERS, random_seed=0)
    fit = generated(stan_model, small, tmp_path)
    values = points(small, "k")[:, None] + points(small, "beta") @ STAN_DATA["X"][:2].T
    expected = estimate(small, {"expected": values})
    for outputs in fit, fit.draws_xr(), fit.stan_variables(), fit.draws(concat_chains=True):
        np.testing.assert_allclose(estimate(small, outputs)[:2], expected, 1e-4)
    table = estimate(small, fit)
    assert table.index.tolist()[:3] == ["expected[0]", "expected[1]", "y_new[0]"]
    assert table.loc["tp:2[1, 0]", "mean"] == pytest.approx(points(small, "beta")[:, 1].mean())
    for outputs in fit.draws_xr(), fit.stan_variables():
        pd.testing.assert_frame_equal(estimate(small, outputs).loc[table.index], table)


@pytest.mark.filterwarnings("ignore:Variables left out")
def test_several_runs_of_generated_quantities_reduce_the_simulated_noise(stan_model, tmp_path):
    small = compact(sample(stan_model), 200, var_names=PARAMETERS, random_seed=0)
    runs = [generated(stan_model, small, tmp_path, seed).draws_xr() for seed in range(1, 10)]
    one, nine = (estimate(small, outputs) for outputs in (runs[0], xr.concat(runs, "chain")))
    truth = one.loc["expected[0]"]
    for found, count in (one.loc["y_new[0]"], 200), (nine.loc["y_new[0]"], 1800):
        noise = np.sqrt(np.mean(points(small, "sigma") ** 2) / count)
        assert abs(found["mean"] - truth["mean"]) < 4 * noise
        assert 0.8 < found["mcse_mean"] / np.hypot(noise, truth["mcse_mean"]) < 1.8
