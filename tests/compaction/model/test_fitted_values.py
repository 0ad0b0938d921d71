"""Among more parameters than points, the points follow the model's fitted values.

Each group has an intercept and a slope that its data tie closely. Their exact posterior is normal.
"""

import json

import numpy as np
import pytest
from shared import decided, gains, points

from sp_thin import compact, summary
from sp_thin.backends.registry import backend_of
from sp_thin.compaction.model.fitted_values import fitted_values
from sp_thin.methods.reasons import Why
from sp_thin.numerics.matrix.sample import Sample

pytestmark = pytest.mark.slow

GROUPS, SIZE = 100, 4
GROUP = np.repeat(np.arange(GROUPS), SIZE)
X = np.random.default_rng(0).normal(np.linspace(1, 2, GROUPS)[GROUP], 0.4)
STAN = """
data { int N, J; array[N] int group; vector[N] x; }
parameters { vector[J] a, b; }
transformed parameters { vector[N] mu = a[group] + b[group] .* x; }
model { a ~ std_normal(); b ~ std_normal(); rep_vector(0, N) ~ normal(mu, 1); }
generated quantities { array[N] real y_rep = normal_rng(mu, 1); }
"""


def exact_draws(rng, draws=1000):
    design = np.c_[np.ones(len(X)), X].reshape(GROUPS, SIZE, 2)
    roots = np.linalg.cholesky(np.linalg.inv(np.eye(2) + design.mT @ design))
    both = (roots @ rng.normal(size=(4, draws, GROUPS, 2, 1)))[..., 0]
    return {"a": both[..., 0], "b": both[..., 1]}


def in_pymc(outcome="normal", repeats=1):
    pm, zeros = pytest.importorskip("pymc"), np.zeros(repeats * len(X))
    with pm.Model() as model:
        a, b = (pm.Normal(name, shape=GROUPS) for name in "ab")
        mu = a[np.tile(GROUP, repeats)] + b[np.tile(GROUP, repeats)] * np.resize(X, len(zeros))
        if outcome == "normal":
            pm.Normal("y", mu + np.arange(len(zeros)) * (repeats > 1) * 1e-4 * b[0], observed=zeros)
        elif outcome == "censored":
            pm.Censored("y", pm.Normal.dist(mu), lower=-1, upper=None, observed=zeros)
        elif outcome == "inflated":
            pm.ZeroInflatedPoisson("y", psi=0.8, mu=pm.math.exp(mu), observed=zeros)
        elif outcome == "binary":
            pm.Bernoulli("y", logit_p=mu, observed=zeros)
        else:
            pm.Potential("y", -(mu**2).sum() / 2)
    return model


def in_stan():
    data = {"N": len(X), "J": GROUPS, "group": (GROUP + 1).tolist(), "x": X.tolist()}
    pytest.importorskip("bridgestan")
    return pytest.importorskip("stanli").bridgestan_model(stan_code=STAN, data=json.dumps(data))


def in_numpyro():
    numpyro, jax = pytest.importorskip("numpyro"), pytest.importorskip("jax")
    normal, infer = numpyro.distributions.Normal, numpyro.infer

    def model():
        a, b = (numpyro.sample(name, normal().expand([GROUPS])) for name in "ab")
        numpyro.sample("y", normal(a[GROUP] + b[GROUP] * X), obs=0 * X)

    mcmc = infer.MCMC(infer.NUTS(model), num_warmup=5, num_samples=5, progress_bar=False)
    mcmc.run(jax.random.key(0))
    return mcmc


@pytest.mark.parametrize("model", [in_pymc, in_stan, in_numpyro])
def test_a_new_case_in_each_group_gains_on_its_sd_and_tails(rng, model):
    draws = exact_draws(rng)
    small, reasons = decided(draws, 100, model=model(), random_seed=rng)
    assert reasons[0].why is Why.THROUGH_MODEL
    new = rng.normal(np.linspace(1, 2, GROUPS), 0.4)
    of_draws = (draws["a"] + draws["b"] * new).reshape(-1, GROUPS)
    # Each is an average over 100 groups. The parameters' margins alone give about 1.3.
    assert (gains(of_draws, points(small, "a") + points(small, "b") * new)[1:] > [2.2, 1.6]).all()


@pytest.mark.parametrize("outcome", ["normal", "censored", "inflated", "binary", "potential"])
def test_a_bounded_number_of_linear_predictors_is_followed_behind_any_link(rng, outcome):
    draws = exact_draws(rng, 200)
    sample = Sample.of(np.concatenate([draws["a"], draws["b"]], axis=2).reshape(800, -1))
    model = in_pymc(outcome, repeats=5 if outcome == "normal" else 1)
    fitted = fitted_values(backend_of(model, "").density(), sample, sample)
    if outcome == "potential":
        assert fitted is None
        return
    assert 3 * GROUPS < len(fitted.sample.varying) <= 4 * GROUPS
    design = np.c_[sample.draws, np.ones(800)]
    slopes, residuals, *_ = np.linalg.lstsq(design, fitted.sample.draws)
    assert residuals.max() < 1e-6
    assert len(np.unique(slopes[:GROUPS].argmax(axis=0))) == GROUPS


def test_points_through_a_model_are_aimed_at_funcs(rng):
    funcs = {"worst": lambda d: (d["a"].values + 1.5 * d["b"].values)[..., :8].max(axis=2)}
    ratios = []
    for _ in range(3):
        small = compact(exact_draws(rng), 200, model=in_pymc(), funcs=funcs, random_seed=rng)
        assert small["compaction"].attrs["method"] == "support"
        ratios.append(summary(small).loc["worst"].values)
    assert np.mean(np.array(ratios) ** -2.0) ** -0.5 > 2.5
