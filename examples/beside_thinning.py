"""Draw 100 support points beside 100 thinned draws: python examples/beside_thinning.py OUT.png"""

import sys

import matplotlib.pyplot as plt
import numpy as np

import sp_thin

rng = np.random.default_rng(1)
sigma = rng.gamma(12, 1 / 12, (4, 1000))
mu = rng.normal(5 + sigma, 0.4)
small = sp_thin.compact({"mu": mu, "sigma": sigma}, n=100, method="support", random_seed=0)

figure, axes = plt.subplots(1, 2, figsize=(8, 3.2), sharex=True, sharey=True, layout="constrained")
panels = {
    "100 thinned draws": (mu.ravel()[::40], sigma.ravel()[::40], "C1"),
    "100 support points": (small.posterior["mu"], small.posterior["sigma"], "C0"),
}
for ax, (title, (x, y, color)) in zip(axes, panels.items(), strict=True):
    ax.scatter(mu, sigma, s=4, color="0.8", linewidths=0)
    ax.scatter(x, y, s=18, color=color, linewidths=0)
    ax.set(title=f"{title}, of 4,000", xlabel="mu")
axes[0].set_ylabel("sigma")
figure.savefig(sys.argv[1], dpi=90)
