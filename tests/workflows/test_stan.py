import json
import pickle
import shutil
from pathlib import Path

import numpy as np
import pytest
from shared import OLD_ARVIZ, STAN_DATA, az, group, groups, points, quiet, record

from sp_thin import compact, estimate, to_stan_csv
from sp_thin.posterior.upstream import csv_files

cmdstanpy = pytest.importorskip("cmdstanpy")
pytestmark = pytest.mark.xdist_group("stan")


def sample(model, **options):
    return model.sample(
        STAN_DATA,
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
    fit = sample(stan_model, save_warmup=True)
    try:
        idata = az.from_cmdstanpy(fit)
    except AttributeError:
        pytest.skip(f"ArviZ {'0.23' if OLD_ARVIZ else '1.x'} cannot convert this CmdStanPy's fits")
    with quiet():
        small = compact(idata, 40, method="draws", random_seed=0)
    if idata["sample_stats"].sizes["draw"] > 400:
        assert "sample_stats" not in groups(small)
    else:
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
    lenient = {"require_converged": False}  # the model's Laplace prior has a kink at its mode
    options = {"variational": lenient, "laplace_sample": {"opt_args": {"algorithm": "Newton"}}}.get(
        algorithm, {}
    )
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
    assert loaded.column_names[2:] == fit.column_names[7:]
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


def generated(model, previous, folder, names, values):
    """Return a real CmdStanGQ. Its files are written here: the wheel's model makes none."""
    paths = [folder / f"gq_{chain + 1}.csv" for chain in range(len(values))]
    for chain, path in enumerate(paths):
        header = ["stan_version_major = 2", "stan_version_minor = 37", "stan_version_patch = 0"]
        header += ["model = m", "method = generate_quantities", f"id = {chain + 1}"]
        rows = [",".join(map(repr, row)) for row in values[chain].tolist()]
        path.write_text("\n".join([*(f"# {line}" for line in header), ",".join(names), *rows, ""]))
    if hasattr(cmdstanpy.CmdStanGQ, "from_files"):
        configs = [path.with_name(f"{path.stem}_config.json") for path in paths]
        for chain, path in enumerate(configs):
            method = {
                "value": "generate_quantities",
                "generate_quantities": {"fitted_params": "f.csv"},
            }
            version = {
                "stan_major_version": "2",
                "stan_minor_version": "37",
                "stan_patch_version": "0",
            }
            config = {
                "model_name": "m",
                "method": method,
                "id": chain + 1,
                "output": {"file": "gq.csv"},
            }
            path.write_text(json.dumps(version | config))
        return cmdstanpy.CmdStanGQ.from_files(
            csv_files=paths, config_files=configs, previous_fit=previous
        )
    from cmdstanpy.cmdstan_args import CmdStanArgs, GenerateQuantitiesArgs
    from cmdstanpy.stanfit import RunSet

    chains = list(range(1, len(paths) + 1))
    arguments = CmdStanArgs(
        "m", model.exe_file, chains, GenerateQuantitiesArgs(list(map(str, paths)))
    )
    runset = RunSet(arguments, len(paths), chain_ids=chains)
    runset._csv_files = list(map(str, paths))
    return cmdstanpy.CmdStanGQ(runset, previous)


@pytest.mark.parametrize("source", ["warmup", "advi"])
def test_generated_quantities_lose_their_fits_warmup_or_mean_and_keep_tuples(
    stan_model, rng, tmp_path, source
):
    if source == "warmup":
        previous, shape, skipped = sample(stan_model, save_warmup=True), (2, 700, 5), 300
    else:
        previous, shape, skipped = (
            stan_model.variational(STAN_DATA, seed=1, require_converged=False),
            (1, 1001, 5),
            1,
        )
    values = rng.normal(size=shape)
    values[:, :skipped] = 1000
    names = ["y", "tp.1:1", "tp.1:2.1", "tp.2:1", "tp.2:2.1"]
    (tmp_path / "run").mkdir()
    fit = generated(stan_model, previous, tmp_path / "run", names, values)
    stored = pickle.dumps(fit)
    results = [compact(fit, 40, var_names="tp", method="draws", random_seed=0)]
    shutil.rmtree(tmp_path / "run")
    results.append(compact(pickle.loads(stored), 40, var_names="tp", method="draws", random_seed=0))
    for small in results:
        cut = group(small, "posterior")
        rows = values[cut["source_chain"], skipped + cut["source_draw"]]
        assert json.loads(record(small)["var_names"]) == ["tp:1", "tp:2"]
        np.testing.assert_array_equal(points(small, "tp:2")[:, :, 0], rows[:, [2, 4]])
        assert points(small, "y").max() < 10


def test_the_files_of_each_kind_of_fit_are_found(stan_model):
    fits = [sample(stan_model), stan_model.pathfinder(STAN_DATA, seed=1)]
    fits.append(stan_model.variational(STAN_DATA, seed=1, require_converged=False))
    assert [len(csv_files(fit)) for fit in fits] == [2, 1, 1]
    for path in (path for fit in fits for path in csv_files(fit)):
        assert "stan_version_major" in Path(path).read_text()


def test_estimate_takes_generated_quantities_in_each_of_their_forms(stan_model, tmp_path):
    with quiet():
        small = compact(sample(stan_model), 50, method="draws", random_seed=0)
        to_stan_csv(small, tmp_path / "small.csv")
        load = getattr(cmdstanpy, "from_output_files", None) or cmdstanpy.from_csv
        values = np.tanh(points(small, "beta"))
        previous = load(str(tmp_path / "small.csv"))
        fit = generated(stan_model, previous, tmp_path, ["y.1", "y.2"], values[None])
        expected = estimate(small, {"y": values})
        for outputs in fit, fit.draws_xr(), fit.stan_variables(), fit.draws(concat_chains=True):
            np.testing.assert_allclose(estimate(small, outputs)[:2], expected, 1e-4)
        assert estimate(small, fit).index.tolist() == ["y[0]", "y[1]"]
