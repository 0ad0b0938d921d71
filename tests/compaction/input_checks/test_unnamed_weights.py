"""Weights that were not named are refused if they matter, and the advice works."""

import re

import numpy as np
import pandas as pd
import pytest
from shared import container, dataset, group, points

from sp_thin import compact


def sample(rng):
    """Return draws of mean 0, and weights that sum to 1 and move it to 1."""
    x = rng.normal(0, 1.5, 3000)
    weights = np.exp(x / 2.25)
    return x, weights / weights.sum()


def nameless(first, x, folder):
    np.savetxt(path := folder / "run.txt", np.c_[first, x**2, x], fmt="%.6e")
    return path


def in_chains(x, w):
    x, w = x.reshape(3, -1), w.reshape(3, -1)
    return {"p": w / w.sum(axis=1, keepdims=True), "x": x}


def counts(w):
    return np.ceil(w * len(w) * 20)


INPUTS = {
    "a file without a header": lambda x, w, folder: (nameless(w, x, folder), {}),
    "its column left out": lambda x, w, folder: (nameless(w, x, folder), {"var_names": "x[2]"}),
    "its repeat counts": lambda x, w, folder: (nameless(counts(w), x, folder), {}),
    "any name": lambda x, w, _: (pd.DataFrame({"p": w, "x": x}), {"burn_in": 100}),
    "a column left out": lambda x, w, _: (pd.DataFrame({"p": w, "x": x}), {"var_names": "x"}),
    "mult": lambda x, w, _: (pd.DataFrame({"Mult": counts(w), "x": x}), {"var_names": "x"}),
    "multiplicity": lambda x, w, _: ({"multiplicity": counts(w).astype(int), "x": x}, {}),
    "a usual name": lambda x, w, _: (pd.DataFrame({"weight": 7 * w, "x": x}), {}),
    "a usual name in a dict": lambda x, w, _: ({"wt": 7 * w, "x": x}, {}),
    "log weights": lambda x, w, _: (pd.DataFrame({"logwt": np.log(w), "x": x}), {"var_names": "x"}),
    "log weights in sample_stats": lambda x, w, _: (
        container(posterior=dataset(x=x[None]), sample_stats=dataset(log_weight=np.log(w)[None])),
        {},
    ),
    "each chain": lambda x, w, _: (in_chains(x, w), {}),
    "a variable left out": lambda x, w, _: (in_chains(x, w), {"var_names": "x"}),
    "an element": lambda x, w, _: ({"x": np.c_[w, x][None].astype("f4")}, {}),
    "sample_stats": lambda x, w, _: (
        container(posterior=dataset(x=x[None]), sample_stats=dataset(p=w[None])),
        {},
    ),
}


@pytest.mark.parametrize("make", INPUTS.values(), ids=INPUTS)
def test_weights_are_named_with_the_argument_that_applies_them(rng, tmp_path, make):
    data, options = make(*sample(rng), tmp_path)

    def mean(**more):
        small = compact(data, 100, method="draws", independent=True, **options, **more)
        posterior = group(small, "posterior")
        return (
            posterior["x[2]" if "x[2]" in posterior else "x"].values.reshape(100, -1)[:, -1].mean()
        )

    with pytest.raises(ValueError, match="weights=False") as caught:
        mean()
    ((argument, name),) = re.findall(r"(\w+)='(.*)'", str(caught.value))
    assert abs(mean(**{argument: name}) - 1) < 0.2
    assert abs(mean(weights=False)) < 0.2


@pytest.mark.parametrize("form", [dict, pd.DataFrame])
@pytest.mark.parametrize("name", ["weight", "mult"])
def test_a_parameter_called_weight_is_one(rng, form, name):
    z, other = rng.normal(size=(2, 4000))
    # A slope of either sign that trades off against the intercept, and weights that change nothing.
    for weight in 0.5 + 0.1 * z, -3 + z, 70 + 2 * other, rng.random(4000):
        small = compact(form({"intercept": 0.3 * other - z, name: weight}), 50)
        assert points(small, name).mean() == pytest.approx(weight.mean(), abs=0.03 * weight.std())
    with pytest.raises(ValueError, match="usual name for weights"):
        compact(form({"intercept": z, name: np.exp(0.2 * z)}), 50)


def test_what_a_known_sampler_stored_as_a_parameter_is_one(rng):
    z = rng.normal(size=(2, 500))
    shares = np.exp(z) / np.exp(z).sum()
    suspects = {
        "log_weight": -z,
        "mult": np.ceil(9e3 * shares),
        "p": shares,
        "q": shares[..., None],
    }
    for name, values in suspects.items():
        posterior = dataset(a=z, **{name: values})
        with pytest.raises(ValueError, match="weights=False"):
            compact(posterior, 50)
        small = compact(posterior.assign_attrs(inference_library="pymc"), 50)
        assert abs(points(small, "a").mean() - z.mean()) < 0.1


def test_what_only_resembles_weights_is_not(rng, tmp_path):
    x, quick = rng.normal(size=1000), {"method": "draws", "calibrate": False, "diagnostics": False}
    once, rows = 1.0 * (np.arange(1000) == 7), np.arange(1000)
    inputs = [
        {"x": x, "once": once, "equal": np.full(1000, 1e-3), "signed": x - x.mean() + 1e-3},
        {"x": np.stack([x + 9 * once] * 2), "once in each chain": np.stack([once] * 2)},
        {"shares": rng.dirichlet(np.full(1000, 30), (1, 1000))},
    ]
    for data in inputs:
        assert compact(data, 20, **quick).posterior.sizes["draw"] == 20
    for first in 1 + rows, 1 + rows % 250, 1 + rows // 250, rng.poisson(2, 1000):
        path = nameless(first, x, tmp_path)
        assert compact(path, 20, independent=True, **quick).posterior.sizes["draw"] == 20
