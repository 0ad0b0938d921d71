"""Draw 128 support points of four 2-D distributions, beside Monte Carlo and Sobol' points."""

from collections.abc import Callable
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from rivals import monte_carlo, options, sobol
from scipy import stats

import sp_thin

N = 128
# A margin, how far the second coordinate bends with the first one's square, and the view.
CASES = {
    "normal": (stats.norm(), 0.0, [(-3.2, 3.2), (-3.2, 3.2)]),
    "exponential": (stats.expon(), 0.0, [(0, 6), (0, 6)]),
    "beta(2, 4)": (stats.beta(2, 4), 0.0, [(0, 1), (0, 1)]),
    "banana": (stats.norm(), 1.5, [(-3.2, 3.2), (-3, 13)]),
}


def bent(x: np.ndarray, bend: float) -> np.ndarray:
    return np.stack([x[..., 0], x[..., 1] + bend * x[..., 0] ** 2], axis=-1)


def sampler(margin: Any, bend: float) -> Callable[[np.random.Generator, int], np.ndarray]:
    return lambda rng, size: bent(margin.rvs(size=(size, 2), random_state=rng), bend)


def main() -> None:
    out = options(__doc__).out
    fig, axes = plt.subplots(3, 4, figsize=(11, 8), sharex="col", layout="constrained")
    for column, (name, (margin, bend, view)) in zip(axes.T, CASES.items(), strict=True):
        sets = {
            "support points": sp_thin.sample_support_points(
                sampler(margin, bend), N, random_seed=0
            ),
            "Monte Carlo": bent(monte_carlo([margin] * 2, N, 0), bend),
            "Sobol'": bent(sobol([margin] * 2, N, 0), bend),
        }
        grid = np.stack(np.meshgrid(*(np.linspace(*side, 150) for side in view)), axis=-1)
        density = margin.pdf(bent(grid, -bend)).prod(axis=-1)
        for index, (ax, (method, x)) in enumerate(zip(column, sets.items(), strict=True)):
            levels = density.max() * np.array([0.02, 0.15, 0.5])
            ax.contour(grid[..., 0], grid[..., 1], density, levels, colors="0.7", linewidths=0.8)
            ax.scatter(*x.T, s=10, color=f"C{index}", zorder=3)
            ax.set(title=f"{name}: {method}", xlim=view[0], ylim=view[1])
    fig.savefig(out / "pictures.png", dpi=80)


if __name__ == "__main__":
    main()
