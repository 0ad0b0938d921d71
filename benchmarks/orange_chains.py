"""The chains of the paper's orange tree study, sampled through CmdStanPy by the example."""

import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from functools import cache, partial
from pathlib import Path

import cmdstanpy
import numpy as np

sys.path.append(str(Path(__file__).parents[1] / "examples/orange_tree"))
import reproduce
import sampling

REPLICATES = range(1, reproduce.REPLICATES + 1)


@cache
def sampler() -> tuple[str, sampling.Sampler]:
    """Return the sampler's name, and the sampler with all the study's chains in its cache."""
    try:
        cmdstanpy.cmdstan_path()
    except ValueError:
        sys.exit("The orange tree figures need CmdStan. Set CMDSTAN to its folder.")
    with tempfile.TemporaryDirectory() as workspace, ThreadPoolExecutor(2) as pool:
        name, sample = sampling.find_sampler(Path(workspace))
        sample = sampling.cached(name, sample)
        reproduce.reference(sample)
        list(pool.map(partial(reproduce.replicate, sample), REPLICATES))
    return name, sample


def as_columns(posterior: sampling.Posterior) -> np.ndarray:
    """Return (draw, 16): the five trees' sizes, shapes and rates, then the noise variance."""
    by_parameter = posterior["phi"].swapaxes(-1, -2).reshape(-1, 15)
    return np.column_stack([by_parameter, posterior["sigma2_C"].ravel()])


def chain(k: int) -> np.ndarray:
    return as_columns(reproduce.replicate(sampler()[1], k))


def reference() -> np.ndarray:
    return as_columns(reproduce.reference(sampler()[1]))
