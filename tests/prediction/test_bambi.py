"""`predict` beside Bambi's own `predict`, from draws around one of the prior's."""

import numpy as np
import pandas as pd
import pytest
from shared import container, group, groups, rms

from sp_thin import compact, estimate, predict

bmb = pytest.importorskip("bambi")
pytestmark = [
    pytest.mark.slow,
    pytest.mark.xdist_group("bambi"),
    pytest.mark.usefixtures("uncompiled"),
]

N = 100


def table(rng, rows=24):
    data = pd.DataFrame({"x": rng.normal(size=rows), "g": list("abcd") * (rows // 4)})
    data["y"], data["trials"] = data["x"] + rng.normal(size=rows), rng.integers(3, 9, rows)
    data["count"], data["kind"] = rng.integers(3, size=rows), list("uvw") * (rows // 3)
    data["grade"] = pd.Categorical(data["kind"], ordered=True)
    return data.assign(other=data["trials"] - data["count"], yes=data["y"] > 0)


def result_of(model, rng):
    model.build()
    prior = group(model.prior_predictive(400, omit_offsets=True, random_seed=1), "prior")
    prior = prior[[name for name in prior if "__obs__" not in prior[name].dims]]
    center = prior.isel(draw=0, drop=True)
    scatter = prior.map(lambda own: own.copy(data=rng.uniform(0.8, 1, own.shape)))
    narrow = scatter * center / abs(center).max().clip(min=1)
    return compact(container(posterior=narrow), N, method="draws", random_seed=rng)


@pytest.mark.parametrize("new_data", [False, True])
@pytest.mark.parametrize(
    ("formula", "family"),
    [
        ("y ~ x + (1|g)", "gaussian"),
        (bmb.Formula("y ~ x", "sigma ~ x"), "gaussian"),
        ("yes ~ x", "bernoulli"),
        ("p(count, trials) ~ x", "binomial"),
        ("count ~ x", "zero_inflated_poisson"),
        ("kind ~ x", "categorical"),
        ("grade ~ x", "sratio"),
        ("constrained(y, -4, 4) ~ x", "gaussian"),
        ("c(count, other) ~ x", "multinomial"),
    ],
    ids=str,
)
def test_it_has_the_labels_and_the_law_of_bambis_own(rng, formula, family, new_data):
    model = bmb.Model(formula, table(rng), family=family)
    small, data = result_of(model, rng), table(rng, 12) if new_data else None
    before = set(small.posterior.data_vars)
    found = [predict(small, model, data=data, random_seed=seed) for seed in (1, 2)]
    assert (set(small.posterior.data_vars), groups(small)) == (before, {"posterior", "compaction"})

    twice = group(small, "posterior").isel(chain=[0, 0]).assign_coords(chain=[0, 1])
    found.append(model.predict(container(posterior=twice), "response", data, False).sel(chain=[0]))
    (ours,), (again,), (theirs,) = (own.posterior_predictive.data_vars.values() for own in found)
    assert (ours.name, ours.dims, ours.dtype) == (theirs.name, theirs.dims, theirs.dtype)
    assert ours.coords.to_dataset().equals(theirs.coords.to_dataset())
    error = rms(theirs.std("draw")) / N**0.5
    assert rms((ours - theirs).mean("draw")) < 2.5 * error
    assert abs(rms(ours.std("draw")) - rms(theirs.std("draw"))) < 2 * error
    if family != "multinomial":
        assert rms((ours - again).mean("draw")) < 0.7 * error


def test_new_groups_parameters_and_error_bars(rng):
    model = bmb.Model("y ~ x + (1|g)", table(rng))
    small, data = result_of(model, rng), pd.DataFrame({"x": [0.0, 0.0], "g": ["a", "new"]})
    found = predict(
        small, model, data=data, predictions=True, var_names=["y", "mu"], random_seed=rng
    )
    y, mu = (found.predictions[name].values[0] for name in ("y", "mu"))
    np.testing.assert_allclose(y.mean(axis=0), mu.mean(axis=0), atol=0.5 * (y - mu).std() / N**0.5)
    assert estimate(small, found).loc["y[0]", "ess"] > 3 * N


def test_a_missing_term_is_refused(rng):
    data = table(rng)
    small = result_of(bmb.Model("y ~ x", data), rng)
    with pytest.raises(ValueError, match=r"lacks the model's '1\|g_sigma', '1\|g'"):
        predict(small, bmb.Model("y ~ x + (1|g)", data))
