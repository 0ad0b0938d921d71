import numpy as np
import pandas as pd
import pytest
from shared import container, dataset, group

from sp_thin import compact, to_stan_csv
from sp_thin.data.io.read import opened

N = 2000


def test_stan_csv_has_the_form_that_r_reads_and_says_what_is_a_placeholder(rng, tmp_path):
    stats = dataset(lp=rng.normal(size=(1, N)), diverging=rng.random((1, N)) < 0.3)
    source = container(posterior=dataset(b=rng.normal(size=(1, N, 2))), sample_stats=stats)
    for method, first in ("draws", "accept_stat__"), ("support", "lp__"):
        to_stan_csv(small := compact(source, 50, method=method), path := tmp_path / "small.csv")
        lines, rows = path.read_text().splitlines(), pd.read_csv(path, comment="#")
        comments = [line.strip("# ") for line in lines if line.startswith("#")]
        needed = {"algorithm = hmc", "engine = nuts", "max_depth = 10", "Adaptation terminated"}
        assert needed <= set(comments)
        nuts = "lp accept_stat stepsize treedepth n_leapfrog divergent energy"
        assert rows.columns.tolist() == [*(f"{name}__" for name in nuts.split()), "b.1", "b.2"]
        assert any(f"zeros under {first}" in comment for comment in comments)
        if method == "draws":
            np.testing.assert_array_equal(
                rows["divergent__"], small["sample_stats"]["diverging"][0]
            )
        else:
            assert not rows.iloc[:, :7].any(axis=None)


@pytest.mark.parametrize("digits", [6, 8])
def test_the_file_restores_what_rounding_broke_and_nothing_else(rng, tmp_path, digits):
    grid = rng.normal(size=(60, 3, 4))
    grid -= grid.mean(axis=1, keepdims=True)
    grid -= grid.mean(axis=2, keepdims=True)
    exact = {
        "shares": rng.dirichlet([1, 2, 3], (60, 2)),
        "grid": grid,
        "unit": grid[:, 0] / np.linalg.norm(grid[:, 0], axis=1, keepdims=True),
        "soft": grid[:, 0] + rng.normal(0, 1e-4, (60, 1)),
    }
    rounded = {k: np.char.mod(f"%.{digits}g", x).astype(float)[None] for k, x in exact.items()}
    to_stan_csv(source := container(posterior=dataset(**rounded)), tmp_path / "small.csv")
    with opened(tmp_path / "small.csv", "posterior") as held:
        written = {name: array.values[0] for name, array in held.datasets["posterior"].items()}
    np.testing.assert_allclose(written["shares"].sum(axis=2), 1, 1e-14)
    np.testing.assert_allclose(np.square(written["unit"]).sum(axis=1), 1, 1e-14)
    assert max(np.abs(written["grid"].sum(axis)).max() for axis in (1, 2)) < 1e-14
    np.testing.assert_array_equal(written["soft"], rounded["soft"][0])
    assert np.abs(group(source, "posterior")["grid"].values.sum(axis=3)).max() > 1e-9
