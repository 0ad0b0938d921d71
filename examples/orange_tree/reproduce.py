"""Reproduce the table of error ratios in Mak and Joseph (2018), "Optimal MCMC reduction"."""

import argparse
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from sampling import CACHE, DAYS, Posterior, Sampler, cached, find_sampler, growth_rate

import sp_thin

ROWS = ["phi_i1", "phi_i2", "phi_i3", "sigma2_C", *(f"r({day})" for day in DAYS)]
SIZES = (375, 750)
COLUMNS = [f"R_{statistic}({n})" for statistic in ("mu", "sigma2") for n in SIZES]
PUBLISHED = pd.DataFrame(
    [
        [2.27, 2.75, 15.89, 6.37],
        [2.10, 3.58, 18.01, 2.47],
        [1.59, 2.23, 11.90, 102.49],
        [0.98, 2.80, 6.15, 7.69],
        [1.95, 3.17, None, None],
        [2.30, 3.28, None, None],
        [2.51, 3.04, None, None],
    ],
    ROWS,
    COLUMNS,
    dtype=float,
)
METHODS = {"sp.ccp": {"method": "support", "solver": "ccp", "calibrate": False}, "default": {}}
KEPT, REFERENCE, REPLICATES = 75_000, 600_000, 10


def replicate(sample: Sampler, k: int, shorten: int = 1) -> Posterior:
    """Return one chain of the paper's length, whose seed is k."""
    return sample(1, KEPT // shorten, KEPT // shorten, k)


def reference(sample: Sampler, shorten: int = 1) -> Posterior:
    """Return the long independent run that stands for the truth."""
    return sample(4, KEPT // shorten // 10, REFERENCE // shorten // 4, 10**6)


def moments(posterior: Posterior) -> np.ndarray:
    """Return means and variances as (2, table row, tree). A scalar is the same for every tree."""
    phi = np.asarray(posterior["phi"]).reshape(-1, 5, 3)
    scalars = np.column_stack([np.ravel(posterior["sigma2_C"]), growth_rate(phi)])
    values = np.concatenate([phi.swapaxes(1, 2), scalars[..., None].repeat(5, axis=2)], axis=1)
    return np.array([values.mean(axis=0), values.var(axis=0)])


def squared_errors(chain: Posterior, truth: np.ndarray, seed: int) -> dict[str, np.ndarray]:
    """Return each method's mean squared errors over trees and offsets, in the table's shape."""

    def scored(*samples: Posterior) -> np.ndarray:
        return np.mean([np.square(moments(sample) - truth) for sample in samples], axis=(0, -1))

    found: dict[str, list[np.ndarray]] = {}
    for n in SIZES:
        stride = chain["phi"].shape[1] // n
        thinned = [{k: x[:, start::stride] for k, x in chain.items()} for start in range(stride)]
        errors = {"thinning": scored(*thinned), "full chain": scored(chain)}
        for name, options in METHODS.items():
            small = sp_thin.compact(
                chain, n, diagnostics=False, progressbar=False, random_seed=seed, **options
            )
            errors[name] = scored(small.posterior)
        for name, error in errors.items():
            found.setdefault(name, []).append(error)
    return {name: np.transpose(errors, (2, 1, 0)).reshape(7, 4) for name, errors in found.items()}


def study(sample: Sampler, replicates: int, shorten: int = 1) -> dict[str, pd.DataFrame]:
    """Return the published table and ours."""
    truth = moments(reference(sample, shorten))
    print(f"The reference's mean of sigma2_C is {truth[0, 3, 0]:.1f}.")
    runs = []
    for k in range(1, replicates + 1):
        print(f"Replicate {k} of {replicates}", flush=True)
        runs.append(squared_errors(replicate(sample, k, shorten), truth, k))
    tables = {"published": PUBLISHED}
    for name in [*METHODS, "full chain"]:
        ratio = np.sqrt(sum(run["thinning"] for run in runs) / sum(run[name] for run in runs))
        tables[name] = pd.DataFrame(ratio, ROWS, COLUMNS).where(PUBLISHED.notna())
    return tables


def figure(tables: dict[str, pd.DataFrame]) -> plt.Figure:
    fig, axes = plt.subplots(
        1, 4, figsize=(11, 3.6), sharex=True, sharey=True, layout="constrained"
    )
    styles = [("x", "0.3", 30), ("s", "C1", 30), ("o", "C0", 30), ("|", "k", 220)]
    for ax, column in zip(axes, COLUMNS, strict=True):
        for (name, table), (marker, color, size) in zip(tables.items(), styles, strict=True):
            ax.scatter(table[column], range(len(ROWS)), size, color, marker=marker, label=name)
        ax.axvline(1, color="0.5", linestyle="--", linewidth=1)
        ax.set(xscale="log", title=column, yticks=range(len(ROWS)), yticklabels=ROWS)
        ax.set_xticks([1, 3, 10, 30, 100], ["1", "3", "10", "30", "100"])
    axes[0].invert_yaxis()
    fig.legend(*axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=4)
    fig.supxlabel("thinning's error divided by the method's", fontsize="medium")
    return fig


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=REPLICATES, help="chains (default: 10)")
    parser.add_argument("--out", type=Path, default=Path("orange_results"), help="output folder")
    parser.add_argument("--short", action="store_true", help="run every chain a tenth as long")
    arguments = parser.parse_args()
    if arguments.replicates < 1:
        parser.error("--replicates must be at least 1")
    arguments.out.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory() as workspace:
        name, sample = find_sampler(Path(workspace))
        print(f"Sampling with {name}. The chains are kept in {CACHE}.", flush=True)
        tables = study(cached(name, sample), arguments.replicates, 10 if arguments.short else 1)

    print(
        "\nThinning's error divided by each method's. The paper's ratios come from one run, and "
        f"are noisy.\nOurs are ratios of root mean squares over {arguments.replicates} replicates, "
        "all thinning offsets and the five trees.\nThe full chain is the ceiling."
    )
    for column in COLUMNS:
        beside = pd.DataFrame({name: table[column] for name, table in tables.items()})
        print(f"\n{column}\n{beside.dropna().to_string(float_format='%.2f', col_space=11)}")
    tables["default"].to_csv(arguments.out / "table.csv")
    figure(tables).savefig(arguments.out / "ratios.png", dpi=110)


if __name__ == "__main__":
    main()
