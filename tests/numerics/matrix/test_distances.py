import os
import subprocess
import sys

import numpy as np
import pytest
from scipy.spatial.distance import cdist
from shared import plain_energy

from sp_thin import energy_distance
from sp_thin.numerics.matrix.distances import mean_distances, pair_sums
from sp_thin.runtime.threads import team


@pytest.mark.parametrize(
    ("n", "size", "p"),
    [(1, 1, 2), (5, 3, 3), (37, 1003, 5), (16, 256, 16), (33, 130, 79), (530, 900, 81)],
)
@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float32, 1e-4), (np.float64, 1e-12)])
def test_sums_match_plain_numpy(rng, n, size, p, dtype, tolerance):
    x, y = rng.normal(size=(n, p)).astype(dtype), rng.normal(size=(size, p)).astype(dtype)
    w, d = rng.random(size), cdist(x, y)
    with team(2):
        sums, _ = pair_sums(x, y, w)
        means = mean_distances(x, y, w)
    np.testing.assert_allclose(sums.q, (w / d).sum(axis=1), rtol=tolerance)
    np.testing.assert_allclose(sums.pull / size, (w / d) @ y / size, atol=tolerance)
    np.testing.assert_allclose(means, d @ w / w.sum(), rtol=tolerance)


@pytest.mark.parametrize("p", [4, 100])
def test_a_point_does_not_repel_itself(rng, p):
    x = rng.normal(size=(20, p)).astype(np.float32)
    _, inner = pair_sums(x, x)
    units = (x[:, None] - x) / (cdist(x, x) + np.eye(20))[..., None]
    np.testing.assert_allclose(inner.q[:, None] * x - inner.pull, units.sum(axis=1), atol=1e-3)


OTHER_PROCESSOR = """
import sys, numpy as np
from sp_thin.numerics.kernels import simd
simd.REGISTER_BITS = int(sys.argv[1])
from scipy.spatial.distance import cdist
from sp_thin import select_draws, support_points
from sp_thin.numerics.matrix.distances import pair_sums
rng = np.random.default_rng(0)
for p in (7, 90):
    x, y = rng.normal(size=(45, p)), rng.normal(size=(301, p)).astype("f4")
    assert np.allclose(pair_sums(x, y)[0].pull, (1 / cdist(x, y)) @ y, atol=1e-3)
assert sorted(select_draws(np.arange(303.0), 3, random_seed=0)) == [50, 151, 252]
y = rng.normal(size=(2000, 2))
assert abs(support_points(y, 50, random_seed=0).mean(axis=0) - y.mean(axis=0)).max() < 0.01
"""


@pytest.mark.slow
@pytest.mark.numerical
@pytest.mark.parametrize("bits", [256, 512])
def test_kernels_are_right_at_each_register_width_without_avx(tmp_path, bits):
    env = {**os.environ, "NUMBA_CPU_NAME": "generic", "NUMBA_CACHE_DIR": str(tmp_path)}
    run = subprocess.run(
        [sys.executable, "-c", OTHER_PROCESSOR, str(bits)], env=env, capture_output=True
    )
    assert run.returncode == 0, run.stderr.decode()


@pytest.mark.parametrize("scale", [1.0, 1e-200, 1e200])
def test_energy_distance_is_exact_in_any_units(rng, scale):
    x, y = rng.normal(size=(31, 3)), rng.normal(size=(2500, 3))
    assert energy_distance(x * scale, y * scale) / scale == pytest.approx(
        plain_energy(x, y), rel=1e-10
    )
    assert energy_distance(y, y) == pytest.approx(0, abs=1e-12)


def test_energy_distance_refuses_mismatched_or_missing_values():
    with pytest.raises(ValueError, match="2 columns and y has 3"):
        energy_distance(np.ones((4, 2)), np.ones((4, 3)))
    with pytest.raises(ValueError, match="y has NaN"):
        energy_distance([1.0], [np.nan])
