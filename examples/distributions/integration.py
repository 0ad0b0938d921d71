"""Integrate the paper's GAPK and OSC functions by support points, Monte Carlo and Sobol' points."""

import matplotlib.pyplot as plt
import numpy as np
from rivals import monte_carlo, options, sobol
from scipy import integrate, stats

import sp_thin


def gapk(x: np.ndarray, p: int) -> np.ndarray:
    """Return one coordinate's factor of the Gaussian peak, centred on Exp(1)'s mean."""
    return np.exp(-((20 / p) ** 2) * (x - 1) ** 2)


def osc(x: np.ndarray, p: int) -> np.ndarray:
    """Return one coordinate's factor of the oscillation, which is their product's real part."""
    return np.exp(5 / p * (1j * x - x**2))


# Both are products over the coordinates, so the truth is a one-dimensional integral.
CASES = {"GAPK, Exp(1)": (gapk, stats.expon()), "OSC, N(0, 1)": (osc, stats.norm())}
SIZES, DIMENSIONS, REPLICATES = [64, 256, 1024], [5, 50, 200], 3


def errors(case: str, p: int, n: int, replicates: int) -> dict[str, float]:
    """Return each method's mean absolute error, relative to the integral."""
    factor, margin = CASES[case]
    ends = margin.ppf([1e-15, 1 - 1e-15])
    one, _ = integrate.quad(
        lambda x: factor(x, p) * margin.pdf(x), *ends, points=[1], complex_func=True
    )
    truth = (one**p).real

    def draw(rng: np.random.Generator, size: int) -> np.ndarray:
        return margin.rvs(size=(size, p), random_state=rng)

    def support(seed: int, calibrate: bool) -> np.ndarray:
        return sp_thin.sample_support_points(draw, n, calibrate=calibrate, random_seed=seed)

    sets = {
        "calibrated": (support(k, calibrate=True) for k in range(replicates)),
        "sp.sccp": [support(0, calibrate=False)],  # its error is mostly bias
        "Monte Carlo": (monte_carlo([margin] * p, n, k) for k in range(100)),
        "Sobol'": (sobol([margin] * p, n, k) for k in range(100)),
    }
    return {
        name: float(
            np.mean([abs(factor(x, p).prod(axis=1).real.mean() / truth - 1) for x in point_set])
        )
        for name, point_set in sets.items()
    }


def main() -> None:
    arguments = options(__doc__)
    sizes, dimensions, replicates = (
        ([32], [5], 1) if arguments.short else (SIZES, DIMENSIONS, REPLICATES)
    )
    fig, axes = plt.subplots(
        2, len(dimensions), figsize=(10, 5.5), squeeze=False, layout="constrained"
    )
    print("Mean relative error of calibrated support points / sp.sccp / Monte Carlo / Sobol'")
    for case, line in zip(CASES, axes, strict=True):
        for p, ax in zip(dimensions, line, strict=True):
            found = [errors(case, p, n, replicates) for n in sizes]
            for n, one in zip(sizes, found, strict=True):
                print(
                    f"{case}, p = {p}, n = {n}:",
                    " / ".join(f"{e:.2g}" for e in one.values()),
                    flush=True,
                )
            for name in found[0]:
                ax.loglog(sizes, [one[name] for one in found], "o-", label=name)
            ax.set(title=f"{case}, p = {p}", xlabel="n", xticks=sizes, xticklabels=sizes)
            ax.set_xticks([], minor=True)
        line[0].set_ylabel("mean relative error")
    fig.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=4)
    fig.savefig(arguments.out / "integration.png", dpi=90)


if __name__ == "__main__":
    main()
