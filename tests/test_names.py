"""No name of a user's dim, coordinate or variable collides with a word that the package uses."""

import ast
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from shared import container, dataset, group, record

import sp_thin
from sp_thin import compact, describe, error_ratios, estimate, noise, predict, summary

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def words():
    """Return the package's short strings, but for the two dims that ArviZ itself reserves."""
    sources = (
        path.read_text(encoding="utf-8") for path in Path(sp_thin.__file__).parent.rglob("*.py")
    )
    nodes = (node for source in sources for node in ast.walk(ast.parse(source)))
    texts = {node.value for node in nodes if isinstance(node, ast.Constant)}
    short = {text for text in texts if isinstance(text, str) and text.count(" ") < 2}
    named = {text for text in short if text.strip().replace(" ", "_").isidentifier()}
    return sorted({*named, "row", "source_chain", "source_draw", "Inner.ROW"} - {"chain", "draw"})


WORDS = words()


def named(kind, rng, names):
    """Return a posterior in which each of the names plays one part."""
    posterior = dataset(θ=rng.normal(size=(2, 300)))
    if kind == "variable":
        return posterior.assign({k: (("chain", "draw"), rng.normal(size=(2, 300))) for k in names})
    dims = [name if kind == "dim" else f"{name}'" for name in names]
    for start in range(0, len(dims), 16):
        some = dims[start : start + 16]
        values = rng.normal(size=(2, 300, *[1] * len(some)))
        posterior[f"θ{start}"] = ("chain", "draw", *some), values
    return posterior.assign_coords({k: (dim, [7]) for k, dim in zip(names, dims, strict=True)})


@pytest.mark.parametrize("method", ["support", "draws"])
@pytest.mark.parametrize("kind", ["variable", "dim", "coordinate"])
def test_any_name_comes_through(rng, tmp_path, kind, method):
    posterior = named(kind, rng, WORDS)
    weights = xr.DataArray(rng.uniform(1, 2, (2, 300)), dims=["chain", "draw"])
    source = container(posterior=posterior, custom=posterior)
    small = compact(source, 20, method=method, weights=weights, random_seed=0)
    ours = group(small, "posterior")
    for name, variable in posterior.variables.items():
        assert (ours[name].dims, ours[name].dtype) == (variable.dims, variable.dtype), name
        if name in WORDS and kind != "variable":
            assert ours[name].item() == 7
    size = len(posterior.data_vars)
    assert len(summary(small)) == len(estimate(small)) == len(estimate(small, ours)) == size
    assert len(error_ratios(source, small, weights=weights)) == size
    assert "20 points" in str(describe(small))
    for name in ours.data_vars:
        assert noise(ours[name]).dims == ours[name].dims
    again = compact(small, 10, method="draws", diagnostics=False)
    assert set(group(again, "posterior").data_vars) == set(posterior.data_vars)


@pytest.mark.slow
@pytest.mark.xdist_group("names")
@pytest.mark.parametrize("part", range(4))  # PyTensor interprets no sum of more than 32 terms
def test_any_dim_of_a_pymc_model(rng, part):
    pm, pytensor = pytest.importorskip("pymc"), pytest.importorskip("pytensor")
    names = [*WORDS, "the point", "the output", "given values"]
    names = [name for name in dict.fromkeys(names) if name != "__sample__"]  # PyMC refuses it
    names = names[part::4]
    posterior = named("dim", rng, names).drop_vars("θ")
    data = xr.zeros_like(posterior.isel(chain=0, draw=0, drop=True))
    data = data.rename({name: f"ψ{name}" for name in posterior.data_vars})
    with pm.Model(coords={name: [7] for name in names}) as model:
        for name, array in posterior.items():
            dims, observed = array.dims[2:], data[f"ψ{name}"].values
            pm.Normal(f"ψ{name}", pm.Flat(name, dims=dims), 1, observed=observed, dims=dims)
    pointwise = -(posterior**2) / 2 - np.log(2 * np.pi) / 2
    pointwise = pointwise.rename({name: f"ψ{name}" for name in posterior.data_vars})
    source = container(posterior=posterior, observed_data=data, log_likelihood=pointwise)
    with pytensor.config.change_flags(mode="FAST_COMPILE"):  # quicker than to compile all these
        small = compact(source, 40, model=model, method="support", random_seed=0)
        predicted = predict(small, model)
    assert record(small)["gradients"].endswith("control variates")
    assert record(small)["groups_computed_anew"] == '["log_likelihood"]'
    assert len(estimate(small, predicted)) == len(posterior.data_vars)
