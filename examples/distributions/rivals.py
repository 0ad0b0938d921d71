"""What the three examples share: the rival point sets, and where figures go."""

import argparse
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from scipy.stats import qmc


def monte_carlo(margins: Sequence[Any], n: int, seed: int) -> np.ndarray:
    return _through(margins, np.random.default_rng(seed).random((n, len(margins))))


def sobol(margins: Sequence[Any], n: int, seed: int) -> np.ndarray:
    """Return scrambled Sobol' points, mapped through each margin's quantile function."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The balance properties")  # n = 60 is the paper's choice
        return _through(margins, qmc.Sobol(len(margins), seed=seed).random(n))


def _through(margins: Sequence[Any], uniform: np.ndarray) -> np.ndarray:
    if all(margin is margins[0] for margin in margins):
        return margins[0].ppf(uniform)
    return np.column_stack([m.ppf(u) for m, u in zip(margins, uniform.T, strict=True)])


def options(description: str | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--out", type=Path, default=Path(), help="folder for the figure")
    parser.add_argument("--short", action="store_true", help="fewer sizes and replicates")
    arguments = parser.parse_args()
    arguments.out.mkdir(parents=True, exist_ok=True)
    return arguments
