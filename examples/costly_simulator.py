"""Compare ways to spend 50 runs of a simulator: python examples/costly_simulator.py OUT.png"""

import sys

import matplotlib.pyplot as plt
import numpy as np

import sp_thin

RUNS, ANALYSES = 50, 20
MEDIANS = {"contact": 0.5, "recovery": 0.25, "onset": 0.3, "seed": 1e-3}


def posterior(rng, size):
    return {name: rng.lognormal(np.log(median), 0.12, size) for name, median in MEDIANS.items()}


def peak(contact, recovery, onset, seed):
    """Return the largest percentage that is infectious at once, in an SEIR epidemic."""
    s, e, i, most = 1 - seed, 0, seed, 0
    for _ in range(200):
        new = contact * s * i
        s, e, i = s - new, e + new - onset * e, i + onset * e - recovery * i
        most = np.maximum(most, i)
    return 100 * most


rng = np.random.default_rng(0)
truth = np.quantile(peak(**posterior(rng, 400_000)), [0.05, 0.95])
titles = [f"{RUNS} thinned draws", f"{RUNS} points, with source=", "All 4,000 draws"]
limits = np.empty((len(titles), ANALYSES, 2))
for analysis in range(ANALYSES):
    draws = posterior(rng, (4, 1000))
    every = peak(**draws).ravel()
    small = sp_thin.compact(draws, n=RUNS, random_seed=analysis)
    peaks = peak(**{name: small.posterior[name].values[0] for name in draws})
    limits[:, analysis] = [
        np.quantile(every[:: len(every) // RUNS], [0.05, 0.95], method="hazen"),
        sp_thin.estimate(small, peaks, source=draws)[["q5", "q95"]].values[0],
        np.quantile(every, [0.05, 0.95]),
    ]

figure, axes = plt.subplots(1, 3, figsize=(9, 3), sharex=True, sharey=True, layout="constrained")
for ax, title, found, color in zip(axes, titles, limits, ["C1", "C0", "0.5"], strict=True):
    ax.hlines(np.arange(ANALYSES), *found.T, color=color, linewidth=2.5)
    ax.vlines(truth, -1, ANALYSES, color="black", linestyle="dashed", linewidth=1)
    ax.set(title=title, yticks=[])
    print(f"{title}: the limits are off by {np.sqrt(np.mean(np.square(found - truth))):.3f}")
axes[0].set_ylabel(f"{ANALYSES} analyses")
figure.supxlabel(
    "90% interval of an epidemic's peak, in percent. The true limits are dashed.", size=10
)
figure.savefig(sys.argv[1], dpi=90)
