"""Propagate uncertainty through the borehole model with 60 runs."""

import matplotlib.pyplot as plt
import numpy as np
from rivals import monte_carlo, options, sobol
from scipy import stats

import sp_thin

RUNS = 60
RANGES = [(63070, 115600), (990, 1110), (63.1, 116), (700, 820), (1120, 1680), (9855, 12045)]
INPUTS = [
    stats.norm(0.1, 0.0161812),
    stats.lognorm(1.0056, scale=np.exp(7.71)),
    *(stats.uniform(low, high - low) for low, high in RANGES),
]


def flow(x: np.ndarray) -> np.ndarray:
    """Return the water flow, in cubic metres a year."""
    rw, r, tu, hu, tl, hl, length, kw = x.T
    log_ratio = np.log(r / rw)
    resistance = 1 + 2 * length * tu / (log_ratio * rw**2 * kw) + tu / tl
    return 2 * np.pi * tu * (hu - hl) / (log_ratio * resistance)


def main() -> None:
    arguments = options(__doc__)
    seeds = range(2 if arguments.short else 30)
    truth = flow(sobol(INPUTS, 2**18, 0))
    flows = {
        "support points": [
            flow(sp_thin.sample_support_points(INPUTS, RUNS, random_seed=k)) for k in seeds
        ],
        "Monte Carlo": [flow(monte_carlo(INPUTS, RUNS, k)) for k in seeds],
        "Sobol'": [flow(sobol(INPUTS, RUNS, k)) for k in seeds],
    }
    grid = np.linspace(0, 200, 200)
    fig, axes = plt.subplots(1, 3, figsize=(10, 3), sharey=True, layout="constrained")
    print(
        f"Flow: mean {truth.mean():.2f}, sd {truth.std():.2f}. Errors over {len(seeds)} replicates:"
    )
    for index, (ax, (name, runs)) in enumerate(zip(axes, flows.items(), strict=True)):
        mean, sd = (
            np.sqrt(np.mean([(f(x) - f(truth)) ** 2 for x in runs])) for f in (np.mean, np.std)
        )
        distance = np.mean([stats.wasserstein_distance(x, truth[: 2**14]) for x in runs])
        print(f"{name:15} mean {mean:.2f}   sd {sd:.2f}   Wasserstein distance {distance:.2f}")
        ax.hist(truth, grid[::2], density=True, color="0.85")
        for x in runs[:10]:
            ax.plot(grid, stats.gaussian_kde(x)(grid), color=f"C{index}", linewidth=0.8)
        ax.set(title=f"{name}, n = {RUNS}", xlabel="flow")
    axes[0].set_ylabel("density")
    fig.savefig(arguments.out / "borehole.png", dpi=90)


if __name__ == "__main__":
    main()
