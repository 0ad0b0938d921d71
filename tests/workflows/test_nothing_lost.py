"""What runs on a thinned fit runs on the default's result, but for the manual's exceptions."""

import json
from collections import namedtuple
from functools import cache

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from shared import OLD_ARVIZ, az, container, group, groups, quiet, record, rows_of

from sp_thin import compact
from sp_thin.data.io.read import opened

pytestmark = [
    pytest.mark.slow,
    pytest.mark.filterwarnings("ignore::UserWarning", "ignore::FutureWarning"),
]

N = 200
_rng = np.random.default_rng(0)
TABLE = pd.DataFrame({"x": _rng.normal(size=24), "z": _rng.normal(size=24), "g": [*"abcdef"] * 4})
TABLE["y"] = 1 + TABLE["x"] + _rng.normal(size=24)
TABLE = pd.concat([TABLE, TABLE.assign(y=1 + TABLE["x"] + _rng.normal(size=24))], ignore_index=True)
SAMPLING = {"draws": 1000, "tune": 400, "chains": 2, "cores": 1, "random_seed": 1}
QUIETLY = {"progressbar": False}
Versions = namedtuple("Versions", "whole thinned alone modelled name")


def pymc_fit(_):
    pm = pytest.importorskip("pymc")
    with pm.Model(coords={"case": [f"case {k}" for k in TABLE.index]}) as model:
        x = pm.Data("x", TABLE["x"], dims="case")
        mu = pm.Deterministic("mu", pm.Normal("a", 0, 3) + pm.Normal("b", 0, 3) * x, dims="case")
        pm.Normal("y", mu, 1, observed=TABLE["y"], dims="case")
        idata = pm.sample(**SAMPLING, **QUIETLY)
        pm.compute_log_likelihood(idata, **QUIETLY)
        pm.stats.compute_log_prior(idata, **QUIETLY)
        pm.sample_posterior_predictive(idata, extend_inferencedata=True, random_seed=1, **QUIETLY)
    return idata, model, "a"


def bambi_fit(formula, **priors):
    model = pytest.importorskip("bambi").Model(formula, TABLE, priors=priors)
    idata = model.fit(**SAMPLING, **QUIETLY)
    model.compute_log_likelihood(idata)
    model.predict(idata, kind="response", random_seed=1)
    if hasattr(model, "compute_log_prior"):
        model.compute_log_prior(idata)
    return idata, model, "x"


def stan_fit(compiled):
    """Return CmdStanPy's own fit, which has its predictions among the posterior's variables."""
    stanli = pytest.importorskip("stanli")
    pytest.importorskip("bridgestan")
    data = {"N": len(TABLE), "X": TABLE[["x", "z"]].values.tolist(), "y": TABLE["y"].tolist()}
    program = compiled("scored.stan")
    fit = program.sample(data, chains=2, seed=1, sig_figs=12, show_progress=False)
    return fit, stanli.bridgestan_model(stan_code=program.code(), data=json.dumps(data)), "k"


def stan_groups(compiled):
    """Return the same as ArviZ arranges it."""
    fit, model, name = stan_fit(compiled)
    whole = as_container(fit)
    posterior = group(whole, "posterior")
    pointwise = {
        name: posterior[variable].rename({f"{variable}_dim_0": "case"}).to_dataset(name="y")
        for name, variable in (("log_likelihood", "log_lik"), ("posterior_predictive", "y_rep"))
    }
    idata = container(
        posterior=posterior[["k", "beta", "sigma"]],
        log_prior=posterior[["lprior"]],
        sample_stats=group(whole, "sample_stats"),
        observed_data=TABLE[["y"]].rename_axis("case").to_xarray(),
        **pointwise,
    )
    return idata, model, name


def as_container(fit):
    with opened(fit, "posterior") as found:
        return container(**{name: dataset.compute() for name, dataset in found.datasets.items()})


# Each fit, and the method that the default takes when it has the model.
FITS = {
    "PyMC": (pymc_fit, "support"),
    "Bambi": (lambda _: bambi_fit("y ~ x + z", sigma=1), "support"),
    "Bambi with groups": (lambda _: bambi_fit("y ~ x + (1|g)"), "draws"),
    "Stan": (stan_fit, "draws"),
    "Stan in groups": (stan_groups, "draws"),
}


EACH_FIT = [
    pytest.param(fit, marks=pytest.mark.xdist_group("stan" if "Stan" in fit else "nothing lost"))
    for fit in FITS
]


def reopened(data, path, kind):
    getattr(data, f"to_{kind}")(str(path))
    again = getattr(az, f"from_{kind}")(str(path))
    assert groups(again) == groups(data)
    for name in groups(data) - {"compaction"}:
        assert group(again, name).compute().equals(group(data, name))
    return az.loo(again, pointwise=True).pareto_k


def sensitivity(data, name, of):
    if OLD_ARVIZ:
        return az.psens(data, component=of, var_names=[name])
    return az.psense(data, group=of, var_names=[name])[name]


def drawn(old, new, data, **options):
    return getattr(az, old if OLD_ARVIZ else new)(data, **options) is not None


FEW = {"num_pp_samples" if OLD_ARVIZ else "num_samples": 9}
OUTCOME = {"y": "y"} if OLD_ARVIZ else {}
CALLS = {
    "summary": lambda d, **_: az.summary(d),
    "loo": lambda d, **_: az.loo(d, pointwise=True).pareto_k,
    "compare": lambda d, whole, **_: az.compare({"this": d, "whole": whole}),
    "psense of the prior": lambda d, name, **_: sensitivity(d, name, "prior"),
    "psense of the likelihood": lambda d, name, **_: sensitivity(d, name, "likelihood"),
    "extract": lambda d, name, **_: az.extract(d, num_samples=50, keep_dataset=True)[name],
    "extract predictions": lambda d, **_: az.extract(d, "posterior_predictive", var_names="y"),
    "predictive plot": lambda d, **_: drawn("plot_ppc", "plot_ppc_dist", d, **FEW),
    "predictive LOO plot": lambda d, **_: drawn("plot_loo_pit", "plot_loo_pit", d, **OUTCOME),
    "forest plot": lambda d, **_: drawn("plot_forest", "plot_forest", d),
    "density plot": lambda d, name, **_: drawn("plot_density", "plot_dist", d, var_names=[name]),
    "trace plot": lambda d, name, **_: drawn("plot_trace", "plot_trace", d, var_names=[name]),
    "netCDF": lambda d, path, **_: reopened(d, path, "netcdf"),
}
if not OLD_ARVIZ:  # 0.23 cannot write with Zarr 3
    CALLS["Zarr"] = lambda d, path, **_: reopened(d, path, "zarr")
NEEDS = {"predict": "posterior_predictive", "prior": "log_prior"}


@pytest.fixture(scope="module")
def versions(request):
    """Return a function that gives a fit whole, thinned, and compacted alone and with its model."""

    @cache
    def of(fit):
        make, _ = FITS[fit]
        source, model, name = make(lambda file: request.getfixturevalue("compiled")(file))
        whole, kept = as_container(source), {"chain": [0], "draw": slice(None, None, 1000 // N)}
        thinned = {k: group(whole, k).isel(kept, missing_dims="ignore") for k in groups(whole)}
        with quiet():
            modelled = compact(source, N, model=model, method=FITS[fit][1], random_seed=0)
            alone = compact(source, N, random_seed=0)
        return Versions(whole, container(**thinned), alone, modelled, name)

    return of


@pytest.mark.parametrize("fit", EACH_FIT)
def test_the_result_has_every_group_and_real_draws_are_the_samplers_rows(versions, fit):
    whole, _, alone, modelled, _ = versions(fit)
    assert (record(alone)["method"], record(modelled)["method"]) == ("draws", FITS[fit][1])
    for small in alone, modelled:
        if record(small)["method"] == "support":
            assert groups(small) - {"compaction"} == groups(whole) - {"sample_stats"}
            continue
        assert groups(small) - {"compaction"} == groups(whole)
        for name in groups(whole) - {"observed_data", "constant_data"}:
            cut, labels = group(small, name), group(small, "compaction")
            for key, source in group(whole, name).items():
                assert cut[key].values[0].tobytes() == rows_of(source, labels).values.tobytes()


@pytest.mark.parametrize("call", CALLS)
@pytest.mark.parametrize("fit", EACH_FIT)
def test_a_call_runs_as_it_does_on_thinned_draws(versions, fit, call, tmp_path):
    whole, *smalls, name = versions(fit)
    if any(word in call and needed not in groups(whole) for word, needed in NEEDS.items()):
        pytest.skip("the fit itself lacks the group")
    thinned, *ours = (
        np.shape(CALLS[call](small, name=name, whole=whole, path=tmp_path / str(k)))
        for k, small in enumerate(smalls)
    )
    plt.close("all")
    assert ours == [thinned] * 2


@pytest.mark.parametrize("fit", EACH_FIT[:2])
def test_the_samplers_diagnostics_need_real_draws(versions, fit):
    found = versions(fit)
    for call in az.plot_energy, az.bfmi:
        with pytest.raises((KeyError, ValueError)):
            call(found.modelled)
        call(found.alone)
    plt.close("all")


@pytest.mark.parametrize("fit", EACH_FIT[1:2])
def test_bambis_real_draws_make_a_table_of_n_rows(versions, fit):
    found = versions(fit)
    ours, thinned = (group(d, "posterior")[["x", "z"]] for d in (found.alone, found.thinned))
    posterior = group(found.alone, "posterior").drop_dims("__obs__")
    assert len(posterior.to_dataframe()) == N
    assert ours.to_dataframe().shape == thinned.to_dataframe().shape
