"""Run every snippet of the README and the manual, with the objects that it takes as given."""

import re
import shlex
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.stats import norm
from scipy.stats import t as student
from shared import STAN_DATA, ar1, az, container, dataset, record, rms

import sp_thin
from sp_thin.cli import main

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
pytestmark = pytest.mark.filterwarnings(
    "ignore::UserWarning", "ignore::FutureWarning", "error::sp_thin.SpThinWarning"
)


def sections(page):
    """Yield each heading's title and text."""
    for text in re.split(r"^(?=#+ )", page.read_text(encoding="utf-8"), flags=re.MULTILINE)[1:]:
        yield text.splitlines()[0].lstrip("# "), text


def fenced(text, language):
    return re.findall(rf"^```{language}\n(.*?)^```", text, re.MULTILINE | re.DOTALL)


def normal(rng, draws=500):
    return dataset(mu=rng.normal(size=(4, draws)), tau=rng.gamma(9, size=(4, draws)))


def any_posterior(rng, request):
    idata = container(posterior=normal(rng))
    return {
        "idata": idata,
        "small": sp_thin.compact(idata, 100),
        "longer_run": normal(rng, 5000),
        "draws": rng.normal(size=(1000, 3)),
    }


def with_outputs(rng, request):
    given = any_posterior(rng, request)
    return given | {"simulate": lambda mu, tau: rng.normal(mu, tau)}


def long_table(rng, request):
    table = normal(rng).to_dataframe().reset_index().melt(["chain", "draw"])
    table.to_csv("long.csv", index=False)
    return {"pd": pd}


def stored(rng, request):
    container(posterior=normal(rng)).to_netcdf("run.nc")
    return {}


def pymc(rng, request):
    pm = pytest.importorskip("pymc")
    with pm.Model() as model:
        mu = pm.Deterministic("mu", 2 * pm.Normal("half"))
        pm.Normal("y", mu, observed=rng.normal(size=9))
    return {"pm": pm, "model": model}


def pymc_sampled(rng, request):
    given = pymc(rng, request)
    with given["model"]:
        return given | {"idata": given["pm"].sample(300, tune=200, chains=2, cores=1)}


def three_models(rng, request):
    pm, x, models = pytest.importorskip("pymc"), np.linspace(-1, 1, 40), {}
    y = rng.normal(x + x**2, 0.5)
    for name, powers in {"line": [0, 1], "bowl": [0, 2], "flat": [0]}.items():
        with pm.Model() as models[name]:
            mean = pm.Data("x", x)[:, None] ** powers @ pm.Normal("b", shape=len(powers))
            pm.Normal("y", mean, 0.5, observed=y, shape=mean.shape)
    return {"pm": pm, "models": models, "new_x": np.linspace(-1, 1, 25), "x": x, "y": y}


def assert_the_models_are_averaged_with_the_gain(names):
    """The posteriors are normal, so the mixture is known exactly."""
    means, sds = [], []
    for name in names["weights"].index:
        powers = {"line": [0, 1], "bowl": [0, 2], "flat": [0]}[name]
        old, new = (names[key][:, None] ** powers for key in ("x", "new_x"))
        covariance = np.linalg.inv(4 * old.T @ old + np.eye(len(powers)))
        means.append(new @ covariance @ (4 * old.T @ names["y"]))
        sds.append(np.sqrt(0.25 + np.vecdot(new @ covariance, new)))
    errors = names["mean"].values - names["weights"].values @ means
    resampled = 0.5 / 200**0.5  # the error of 200 random draws, at least
    assert rms(errors) < min(resampled / 5, 3 * rms(names["mcse"]))
    levels = norm.cdf(names["limits"][:, None], means, sds).swapaxes(1, 2) @ names["weights"].values
    assert rms(levels - [[0.05], [0.95]]) < (0.05 * 0.95 / 200) ** 0.5


def media_mix(rng, request):
    marketing = pytest.importorskip("pymc_marketing.mmm")
    spend = pd.DataFrame(rng.gamma(2, 50, (40, 2)), columns=["tv", "web"])
    sales = (500 + 30 * spend["tv"] ** 0.5 + rng.normal(0, 30, 40)).rename("y")
    spend["date"] = pd.date_range("2024-01-01", periods=40, freq="W-MON")
    mmm = marketing.MMM(
        date_column="date",
        channel_columns=["tv", "web"],
        target_column="y",
        adstock=marketing.GeometricAdstock(l_max=4),
        saturation=marketing.LogisticSaturation(),
    )
    mmm.build_model(spend, sales)
    mmm.add_original_scale_contribution_variable(["y"])
    mmm.fit(spend, sales, draws=300, tune=300, chains=2, cores=1)
    return {"mmm": mmm}


def stan(rng, request):
    return {"model": request.getfixturevalue("stan_model"), "data": STAN_DATA}


def stan_scored(rng, request):
    return {"model": request.getfixturevalue("compiled")("scored.stan"), "data": STAN_DATA}


def bambi(rng, request):
    table = pd.DataFrame(rng.normal(size=(30, 2)), columns=["x", "y"])
    return {"model": pytest.importorskip("bambi").Model("y ~ x", table), "new_cases": table[:5]}


def numpyro(rng, request):
    numpyro, jax = pytest.importorskip("numpyro"), pytest.importorskip("jax")

    def model():
        beta = numpyro.sample("beta", numpyro.distributions.Normal().expand([3]))
        numpyro.deterministic("rate", jax.numpy.exp(1 + beta / 9))

    key, options = jax.random.PRNGKey(0), {"progress_bar": False}
    mcmc = numpyro.infer.MCMC(numpyro.infer.NUTS(model), num_warmup=200, num_samples=999, **options)
    mcmc.run(key)
    return {"jax": jax, "numpyro": numpyro, "model": model, "mcmc": mcmc, "key": key}


def emcee(rng, request):
    sampler = pytest.importorskip("emcee").EnsembleSampler(12, 3, lambda x: -x @ x / 2)
    sampler.random_state = np.random.RandomState(0).get_state()
    sampler.run_mcmc(rng.normal(size=(12, 3)), 5000)
    return {"sampler": sampler}


def dynesty(rng, request):
    dynesty = pytest.importorskip("dynesty")
    sampler = dynesty.NestedSampler(lambda x: -x @ x / 2, lambda u: 20 * u - 10, 3, 300, rstate=rng)
    sampler.run_nested(print_progress=False)
    return {"sampler": sampler}


def epidemic(rng, request):
    rates = {
        name: rng.lognormal(m, 0.1, (4, 1000)) for name, m in [("contact", 0), ("recovery", -1)]
    }
    return {"idata": container(posterior=dataset(**rates)), "peak": lambda a, b: 64 * a / b}


def growing(rng, request):
    return {"idata": container(posterior=dataset(R=rng.normal(1.2, 0.05, (4, 1000))))}


def assert_the_forecast_has_its_true_means(names, rng):
    r, days = rng.normal(1.2, 0.05, 10**5), []
    for share in 1, 0.8:  # the expected cases follow the same recursion
        cases = [np.full(len(r), seen) for seen in (18, 21, 19, 24, 26)]
        for _ in range(14):
            cases.append(share * r * (names["intervals"] @ cases[:-6:-1]))
        days.append(np.sum(cases[5:], axis=0).mean())
    found = names["answer"].loc["averted"]
    assert abs(found["mean"] - days[0] + days[1]) < 4 * found["mcse_mean"]
    assert found["ess"] > 1000


def channels(rng, request):
    tv, web = rng.normal([10, 10.5], [1, 2], (4, 1000, 2)).transpose(2, 0, 1)
    return {"idata": container(posterior=dataset(tv=tv, web=web))}


def two_fits(rng, request):
    trial, survey = (
        dataset(effect=ar1(rng, 0.8, (4, 1500, 2))),
        dataset(rate=rng.gamma(9, size=(3, 701))),
    )
    return {"trial": container(posterior=trial), "survey": container(posterior=survey)}


def assert_the_decisions_are_the_true_ones(names):
    if "answer" in names:
        found, sd = names["answer"].loc["peak"], 0.1 * 2**0.5
        truths = {
            "q95": 64 * np.exp(1 + norm.ppf(0.95) * sd),
            "p_above_200": norm.sf(np.log(200 / 64), 1, sd),
        }
        assert all(abs(found[k] - truth) < 4 * found[f"mcse_{k}"] for k, truth in truths.items())
        assert found["mcse_p_above_200"] < (0.16 * 0.84 / 200) ** 0.5 / 2
    elif "best" in names:
        shares = np.linspace(0, 1, 1001)
        means, sds = 10 * shares**0.5 + 10.5 * (1 - shares) ** 0.5, np.sqrt(4 - 3 * shares)
        # The whole chain's error is about 0.002.
        assert abs(names["best"] - shares[np.argmax(means - 1.755 * sds)]) < 0.012
    elif "value" in names:
        tv, web = np.random.default_rng(0).normal([10, 10.5], [1, 2], (10**6, 2)).T
        options = np.array([tv, web, 0.7 * (tv + web) - 4])
        truth = options.max(axis=0).mean() - options.mean(axis=1).max()
        assert abs(names["value"]["mean"] - truth) < 4 * names["value"]["mcse_mean"] < 0.15
    else:  # the chains' own ESS for the effect is 667
        ess = sp_thin.estimate(names["small"])["ess"]
        assert ess["effect[0]"] < 1000 < ess["cost"]


GIVEN = {"pymc": pymc, "stan": stan, "large-data": stored, "README": lambda *_: {}}
GIVEN |= {"estimate": with_outputs, "tables": long_table, "gradients": pymc_sampled}
GIVEN |= {"groups": pymc_sampled, "comparing": three_models}
GIVEN |= {
    "With PyMC": pymc,
    ("predictions", "With PyMC"): pymc_sampled,
    "Scenarios, totals and contrasts": pymc,
    "Media mix models": media_mix,
    "With CmdStanPy": stan,
    "With Stan": stan,
    "Labels and groups from ArviZ": stan_scored,
    "With NumPyro": numpyro,
    "NumPyro": numpyro,
    "emcee": emcee,
    "Bambi": bambi,
    "With Bambi": bambi,
    "With any simulator": growing,
    "Nested sampling": dynesty,
    "A simulator's interval, and a chance": epidemic,
    "A risk-averse budget": channels,
    "The value of information": channels,
    "Several posteriors and expert priors": two_fits,
}


def snippet(page, title, code):
    given = GIVEN.get((page.stem, title), GIVEN.get(title, GIVEN.get(page.stem, any_posterior)))
    marks = [pytest.mark.xdist_group("stan" if given in (stan, stan_scored) else "manual")]
    marks += [pytest.mark.slow] * (
        given in (pymc, pymc_sampled, three_models, media_mix, bambi, stan, stan_scored, numpyro)
    )
    return pytest.param(given, code, id=f"{page.stem}: {title}", marks=marks)


SNIPPETS = [
    snippet(page, title, code)
    for page in PAGES
    for title, text in sections(page)
    for code in fenced(text, "python")
]


def seed_unseeded_calls(monkeypatch, rng):
    seeded, (seeds,) = np.random.default_rng, rng.spawn(1)

    def default_rng(seed=None):
        return seeded(seeds.integers(2**63) if seed is None else seed)

    monkeypatch.setattr(np.random, "default_rng", default_rng)


def assert_the_noise_is_spread(code, names):
    """Repeat the prediction. In fresh noise's standard errors, its means are off by about 1/8."""
    (line,) = (line for line in code.splitlines() if "sp_thin.noise(" in line)
    expected, errors = np.asarray(names["rate"]), []
    for _ in range(100):  # which measure each cell's error to within 7%
        exec(line, names)
        residuals = names["predicted"] - expected
        errors.append(residuals.mean(axis=0) / residuals.std(axis=0) * len(residuals) ** 0.5)
    assert (np.sqrt(np.mean(np.square(errors), axis=0)) < 0.25).all()


@pytest.mark.parametrize(("given", "code"), SNIPPETS)
def test_a_snippet_runs(rng, request, monkeypatch, tmp_path, given, code):
    monkeypatch.chdir(tmp_path)
    seed_unseeded_calls(monkeypatch, rng)
    names = {"sp_thin": sp_thin, "np": np, "az": az, "xr": xr, **given(rng, request)}
    exec(code, names)
    plt.close("all")
    if "sp_thin.noise(" in code:
        assert_the_noise_is_spread(code, names)
    elif "noise(" in code and given is not growing:
        assert sp_thin.estimate(names["small"], names["predicted"])["ess"].min() > 2 * 200
    if given is growing:
        assert_the_forecast_has_its_true_means(names, rng)
    if given in (epidemic, channels, two_fits):
        assert_the_decisions_are_the_true_ones(names)
    if given is three_models:
        assert_the_models_are_averaged_with_the_gain(names)
    if given in (numpyro, emcee, dynesty):  # each samples three standard normals
        (values, *_) = names["small"].posterior.data_vars.values()
        assert values.shape == (1, 200, 3)
        np.testing.assert_allclose(values.std("draw"), 1, atol=0.2)
        assert record(names["small"])["rows"] == ("unordered" if given is dynesty else "chains")


def test_the_readmes_example_prints_what_it_shows(rng, capsys):
    """Rounding differs between processors, and moves a figure as another seed would."""
    page, number = (ROOT / "README.md").read_text(encoding="utf-8"), r"\b\d+\.?\d*"
    code, shown = fenced(page, "python")[0], fenced(page, "text")[0]

    def figures(text):
        assert re.sub(number, "", text).split() == re.sub(number, "", shown).split()
        return np.array(re.findall(number, text), float)

    found = []
    for seed in rng.integers(2**31, size=16):
        exec(code.replace("random_seed=0", f"random_seed={seed}"), {})
        found.append(figures(capsys.readouterr().out))
    # A further seed's figure leaves this interval once in 10,000 tries. Then there is rounding.
    allowed = student.isf(5e-5, 15) * np.std(found, axis=0, ddof=1) * np.sqrt(1 + 1 / 16) + 1e-3
    assert (np.abs(figures(shown) - np.mean(found, axis=0)) < allowed).all()
    mean, mcse, *_ = figures(shown)
    assert allowed[0] < mcse < 0.01 * mean, "the check must notice a mean that is one MCSE off"


def shell_lines(start):
    blocks = [block for page in PAGES for block in fenced(page.read_text(encoding="utf-8"), "sh")]
    lines = [shlex.split(line, comments=True) for block in blocks for line in block.splitlines()]
    return [words[1:] for words in lines if words[:1] == [start]]


@pytest.mark.parametrize("words", shell_lines("sp-thin"), ids=" ".join)
def test_a_command_runs(rng, monkeypatch, tmp_path, words):
    monkeypatch.chdir(tmp_path)
    container(posterior=(draws := normal(rng))).to_netcdf("full.nc")
    for chain in range(4):
        draws.sel(chain=chain, drop=True).to_dataframe().to_csv(f"chain_{chain}.csv")
    table = draws.to_dataframe().assign(logwt=rng.normal(0, 0.5, 2000))
    table.to_csv("nested.csv", index=False)
    draws.to_dataframe().rename_axis(["run", "Gen"]).to_csv("runs.log", sep="\t")
    expanded = [sorted(map(str, Path().glob(word))) if "*" in word else [word] for word in words]
    assert main([word for some in expanded for word in some]) == 0
    assert Path(words[words.index("-o") + 1]).stat().st_size


@pytest.mark.parametrize("words", shell_lines("python"), ids=" ".join)
def test_a_script_exists(words):
    assert (ROOT / words[0]).is_file()


@pytest.mark.parametrize("words", shell_lines("make"), ids=" ".join)
def test_a_target_exists(words):
    assert f"\n{words[0]}:" in (ROOT / "Makefile").read_text(encoding="utf-8")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_every_link_has_its_target(page):
    for path, anchor in re.findall(
        r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")
    ):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            titles = [re.sub(r"[^\w -]", "", title.lower()) for title, _ in sections(target)]
            assert anchor in [title.replace(" ", "-") for title in titles], (path, anchor)
