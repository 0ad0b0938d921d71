"""Stan's output without a model: what may be a generated quantity is never invented."""

import json

import numpy as np
import pandas as pd
import pytest
from shared import container, dataset, gains, points, record, why

from sp_thin import SpThinWarning, compact, estimate
from sp_thin.data.io.read import opened
from sp_thin.data.io.stan.parameter_count import parameter_count
from sp_thin.data.io.tables.variables import stan_names
from sp_thin.methods.reasons import Why

N = 2000


def stan_file(folder, count, **variables):
    """Write (draw, ...) values as Stan does. `count` is the length of the inverse metric."""
    columns = {"lp__": np.zeros(N)}
    for name, values in variables.items():
        cells = values.reshape(N, -1, order="F").T
        columns |= zip(stan_names(name, values.shape[1:], False), cells, strict=True)
    text = pd.DataFrame(columns).to_csv(index=False, float_format="%.8g", na_rep="nan")
    header, rows = text.split("\n", 1)
    metric = f"# Diagonal elements of inverse mass matrix:\n# {', '.join(['0.5'] * count)}\n"
    (folder / "fit.csv").write_text(
        f"# stan_version_major = 2\n{header}\n{metric * bool(count)}{rows}"
    )
    return folder / "fit.csv"


def outcome(small):
    return record(small)["method"], json.loads(record(small)["var_names"])


def test_thousands_of_noisy_columns_cost_the_parameters_nothing(rng):
    b, x = rng.normal(size=(N, 3)), rng.normal(size=(3, 2000))
    noisy = dataset(b=b[None], y_rep=rng.normal(b @ x / 10)[None])
    known = noisy.assign_attrs(inference_library="cmdstan", stan_parameters=3)
    small = compact(known, 100, random_seed=0)
    assert outcome(small) == ("draws", ["b"])
    assert points(small, "y_rep").shape == (100, 2000)
    named = compact(noisy, 100, var_names="b", random_seed=0)
    np.testing.assert_array_equal(points(small, "b"), points(named, "b"))
    drowned = compact(noisy, 100, method="draws", random_seed=0)
    assert (gains(b, points(small, "b")) > gains(b, points(drowned, "b")))[1:].all()


@pytest.mark.parametrize("count", [3, 0])
def test_one_noisy_column_is_not_invented_unless_that_is_asked_for(rng, tmp_path, count):
    b = rng.normal(size=(N, 3))
    path = stan_file(tmp_path, count, b=b, y_new=rng.normal(b[:, 0]))
    assert outcome(compact(path, 100)) == ("draws", ["b", "y_new"])
    assert why(path, 100) == (Why.MAYBE_GENERATED, ["y_new"])
    assert outcome(compact(path, 100, method="support")) == ("support", ["b", "y_new"])


def test_nor_is_one_that_was_moved_before_the_parameters(rng, tmp_path):
    b = rng.normal(size=(N, 3))
    path = stan_file(tmp_path, 3, a_new=rng.normal(b[:, 0]), b=b)
    assert outcome(compact(path, 100)) == ("draws", ["a_new", "b"])


def test_parameters_and_their_linear_functions_still_get_support_points(rng, tmp_path):
    share, sigma = rng.dirichlet([40, 50, 60], N), rng.normal(9, 1, N)
    fitted = 2 + share @ rng.normal(size=(3, 50)) + sigma[:, None] / 9
    path = stan_file(tmp_path, 3, share=share, sigma=sigma, fitted=fitted)
    assert outcome(compact(path, 100)) == ("support", ["share", "sigma", "fitted"])
    fitted[1, 7] += 1  # in a row that the line is not fitted to
    path = stan_file(tmp_path, 3, share=share, sigma=sigma, fitted=fitted)
    assert outcome(compact(path, 100)) == ("draws", ["share", "sigma"])


def test_a_hierarchys_effects_steer_and_its_replicates_do_not(rng, tmp_path):
    tau, z = rng.lognormal(0, 0.3, N), rng.normal(size=(N, 120))
    theta = tau[:, None] * z
    later = {"theta": theta, "y_rep": rng.normal(theta), "spread": theta.std(axis=1)}
    path = stan_file(tmp_path, 121, tau=tau, z=z, **later)
    assert outcome(compact(path, 100)) == ("draws", ["tau", "z", "theta", "spread"])
    assert outcome(compact(path, 100, var_names="~z"))[1] == ["tau", "theta", "spread"]
    assert outcome(compact(path, 100, var_names=["tau", "y_rep"]))[1] == ["tau", "y_rep"]


@pytest.mark.parametrize("gap", [np.nan, np.inf])
@pytest.mark.parametrize("count", [2, 0])
def test_a_gap_in_a_generated_quantity_comes_along(rng, tmp_path, gap, count):
    b = rng.normal(size=(N, 2))
    small = compact(stan_file(tmp_path, count, b=b, g=np.where(b[:, 0] > 1, gap, 0.5)), 100)
    np.testing.assert_array_equal(
        points(small, "g"), np.where(points(small, "b")[:, 0] > 1, gap, 0.5)
    )
    with pytest.warns(SpThinWarning, match="no row for 'g'"):
        assert estimate(small).index.tolist() == ["b[0]", "b[1]"]
    b[5, 1] = gap
    with pytest.raises(ValueError, match=r"in column 'b\.2'"):
        compact(stan_file(tmp_path, count, b=b, g=b[:, 0] ** 2), 100)


@pytest.mark.parametrize("count", [1, 12, 900])
def test_the_kinetic_energy_gives_the_number_of_parameters_or_slightly_fewer(rng, count):
    density, found = rng.normal(-500, 9, (4, 1000)), []
    for _ in range(100):
        stats = dataset(lp=density, energy=rng.chisquare(count, (4, 1000)) / 2 - density)
        with opened(
            container(posterior=dataset(x=density), sample_stats=stats), "posterior"
        ) as held:
            found.append(parameter_count(held, "posterior"))
    assert np.mean(np.greater(found, count)) < 0.03
    assert np.median(found) >= 0.997 * count
