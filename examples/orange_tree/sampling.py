"""Sample the orange tree model, with CmdStanPy if CmdStan is installed, or else with stanli."""

import logging
import shutil
from collections.abc import Callable
from pathlib import Path

import numpy as np

HERE = Path(__file__).parent
MODEL, DATA = HERE / "orange.stan", HERE / "orange.json"
# From a random start, a chain can settle on a flat growth curve.
START = {
    "theta": [[5.2, 2.2, -5.9]] * 5,
    "mu": [5.2, 2.2, -5.9],
    "sigma2": [0.05] * 3,
    "sigma2_C": 60.0,
}
DAYS = np.array([1600, 1625, 1650])

Posterior = dict[str, np.ndarray]
Sampler = Callable[[int, int, int, int], Posterior]  # chains, warmup, draws a chain, seed


def growth_rate(phi: np.ndarray) -> np.ndarray:
    """Return the paper's r(t), the trees' mean growth rate on `DAYS`, from (..., tree, 3)."""
    size, shape, rate = (phi[..., k, None] for k in range(3))
    decay = shape * np.exp(rate * DAYS)
    return (-size * rate * decay / (1 + decay) ** 2).mean(axis=-2)


def find_sampler(workspace: Path) -> tuple[str, Sampler]:
    """Return a sampler's name and the sampler. CmdStan builds and writes inside `workspace`."""
    try:
        import cmdstanpy

        cmdstanpy.cmdstan_path()
    except (ImportError, ValueError):
        print("CmdStan is not installed, so stanli runs the same Stan file.")
        return _stanli()

    logging.getLogger("cmdstanpy").disabled = True
    model = cmdstanpy.CmdStanModel(stan_file=shutil.copy(MODEL, workspace))

    def sample(chains: int, warmup: int, draws: int, seed: int) -> Posterior:
        sizes = {"chains": chains, "iter_warmup": warmup, "iter_sampling": draws}
        fit = model.sample(
            str(DATA),
            seed=seed,
            inits=START,
            sig_figs=9,
            show_progress=False,
            output_dir=workspace / "run",
            **sizes,
        )
        _report(int(fit.divergences.sum()), chains * draws)
        posterior = _by_chain(fit.stan_variable, chains)
        shutil.rmtree(workspace / "run")
        return posterior

    info = model.exe_info()
    version = f"{info['stan_version_major']}.{info['stan_version_minor']}"
    return f"CmdStanPy {cmdstanpy.__version__} with Stan {version}", sample


def _stanli() -> tuple[str, Sampler]:
    try:
        import stanli
    except ImportError:
        raise SystemExit("Neither is stanli: pip install stanli, or install CmdStan.") from None
    model = stanli.Model(stan_file=str(MODEL), data=str(DATA))

    def sample(chains: int, warmup: int, draws: int, seed: int) -> Posterior:
        start = model.unconstrain(START)
        fit = model.sample(
            chains=chains, seed=seed, warmup=warmup, samples=draws, inits=start, refresh=0
        )
        _report(int(np.sum(fit.divergences)), chains * draws)
        return _by_chain(fit.__getitem__, chains)

    return f"stanli {stanli.__version__}", sample


def _by_chain(variable: Callable[[str], np.ndarray], chains: int) -> Posterior:
    """Return the paper's 16 parameters as (chain, draw, ...)."""
    phi, variance = variable("phi"), variable("sigma2_C")
    return {"phi": phi.reshape(chains, -1, 5, 3), "sigma2_C": variance.reshape(chains, -1)}


def _report(divergences: int, draws: int) -> None:
    if divergences:
        print(f"{divergences} of {draws} transitions diverged.")
