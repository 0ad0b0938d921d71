"""`model=` with real BridgeStan models."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy.stats import vonmises_fisher
from shared import container, dataset, points, record, why

from sp_thin import SpThinWarning, compact, describe
from sp_thin.methods.reasons import Why

stanli = pytest.importorskip("stanli")
pytest.importorskip("bridgestan")

CONSTRAINED = """
data { vector[4] counts; }
parameters {
  simplex[4] p;
  sum_to_zero_vector[3] z;
  cholesky_factor_corr[3] L;
  array[2] vector<lower=0>[3] s;
}
model {
  p ~ dirichlet(counts);
  z ~ normal(0, 1);
  L ~ lkj_corr_cholesky(20);
  for (i in 1:2) s[i] ~ gamma(30 * i, [1, 2, 3]);
}
"""
COUNTS = np.array([30, 40, 50, 80])
HOLE = """
parameters { vector[3] x; }
model {
  x ~ normal(0, 1);
  if (%s) reject("impossible");
}
"""


def bridged(code, **data):
    return stanli.bridgestan_model(stan_code=code, data=json.dumps(data, default=np.ndarray.tolist))


@pytest.fixture(scope="module")
def table():
    model = bridged(CONSTRAINED, counts=COUNTS)
    sampler = stanli.Model(stan_code=CONSTRAINED, data=json.dumps({"counts": COUNTS.tolist()}))
    draws = sampler.sample(chains=4, samples=500, seed=1, refresh=0).draws().reshape(2000, -1)
    frame = pd.DataFrame(draws[:, : model.param_num()], columns=model.param_names())
    density = [model.log_density(model.param_unconstrain(row.copy())) for row in frame.values]
    return frame.assign(chain=np.arange(2000) // 500, lp__=density)


@pytest.mark.parametrize("var_names", [None, "p"])
def test_constrained_parameters_gain_from_rounded_csv(table, tmp_path, var_names):
    table.to_csv(path := tmp_path / "draws.csv", index=False, float_format="%.6g")
    model = bridged(CONSTRAINED, counts=COUNTS)
    small = compact(path, 300, model=model, var_names=var_names, random_seed=0)
    assert small["compaction"]["gradient_gain"].sel(statistic="mean") > 5
    share = COUNTS / 200
    errors = (points(small, "p").mean(axis=0) - share) / np.sqrt(share * (1 - share) / 201)
    assert np.abs(errors).max() < 0.015  # the chain's own standard error is about 0.02
    assert var_names is None or "cannot judge new points without 'z'" in str(describe(small))


@pytest.mark.filterwarnings("error:invalid value:RuntimeWarning")
@pytest.mark.parametrize(
    ("model", "cause"),
    [
        (
            lambda: bridged(CONSTRAINED, counts=COUNTS + np.array([1, 0, 0, 0])),
            "not the stored one",
        ),
        (lambda: bridged(HOLE % "0"), "lack its parameter 'x'"),
        (lambda: bridged("parameters { vector[5] p; } model { p ~ normal(0, 1); }"), "shape"),
    ],
)
def test_another_model_gives_the_ordinary_result(table, model, cause):
    with pytest.warns(SpThinWarning, match=f"gradients.*{cause}"):
        small = compact(table, 50, model=model(), random_seed=0)
    np.testing.assert_array_equal(
        points(small, "p"), points(compact(table, 50, random_seed=0), "p")
    )


@pytest.mark.filterwarnings("ignore:The gradients are not used")
def test_a_support_point_that_the_model_rejects_means_real_draws(rng):
    """The draws lie on fine stripes, which nothing but the model shows."""
    x = rng.normal(size=(9000, 3))
    x = x[np.sin(300 * x.sum(axis=1)) > 0][:4000].reshape(4, -1, 3)
    model = bridged(HOLE % "sin(300 * sum(x)) <= 0")
    assert record(compact({"x": x}, 100))["method"] == "support"
    assert why({"x": x}, 100, model=model)[0] is Why.REJECTED
    with pytest.warns(SpThinWarning, match="impossible.*the model rejects"):
        compact({"x": x}, 100, model=model, method="support")


def test_a_wall_too_slight_for_the_draws_to_show_is_found_by_probing(rng):
    x = rng.normal(size=(4400, 3))
    x = x[x.sum(axis=1) < 4][:4000].reshape(4, -1, 3)
    with pytest.warns(SpThinWarning, match="gradients.*boundary"):
        compact({"x": x}, 100, model=bridged(HOLE % "sum(x) >= 4"))


@pytest.mark.parametrize("size", [2, 3])
def test_a_unit_vector_is_no_other_model_though_its_length_is_not_stored(rng, size):
    code = f"""data {{ real center; }} parameters {{ real a; array[2] unit_vector[{size}] u; }}
        model {{ a ~ normal(center, 1); target += 20 * u[1, 1] + 5 * u[2, 1]; }}"""
    model, pole = bridged(code, center=0), np.eye(size)[0]
    u = np.stack([vonmises_fisher(pole, k).rvs(2000, random_state=rng) for k in (20, 5)], axis=1)
    a, lengths = rng.normal(size=2000), np.sqrt(rng.chisquare(size, (2000, 2, 1)))
    lp = np.array([model.log_density(row) for row in np.c_[a, (u * lengths).reshape(2000, -1)]])
    fit = container(posterior=dataset(a=a[None], u=u[None]), sample_stats=dataset(lp=lp[None]))
    small = compact(fit, 100, model=model, random_seed=rng)
    assert "control variates" in record(small)["gradients"]
    np.testing.assert_allclose(np.linalg.norm(points(small, "u"), axis=-1), 1)
    with pytest.warns(SpThinWarning, match="are other ones"):
        compact(fit, 100, model=bridged(code, center=4), random_seed=rng)
