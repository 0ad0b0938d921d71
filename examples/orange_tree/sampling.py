"""Sample the orange tree model, with CmdStanPy if CmdStan is installed, or else with stanli."""

import hashlib
import logging
import os
import shutil
import tempfile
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
CACHE = Path(os.environ.get("XDG_CACHE_HOME", Path.home() / ".cache"), "sp_thin", "orange")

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
        options = {"seed": seed, "inits": START, "sig_figs": 9, "show_progress": False}
        with tempfile.TemporaryDirectory(dir=workspace) as folder:
            fit = model.sample(str(DATA), output_dir=folder, **sizes, **options)
            _report(int(fit.divergences.sum()), chains * draws)
            return _by_chain(fit.stan_variable, chains)

    info = model.exe_info()
    version = f"{info['stan_version_major']}.{info['stan_version_minor']}"
    return f"CmdStanPy {cmdstanpy.__version__} with Stan {version}", sample


def cached(name: str, sample: Sampler) -> Sampler:
    """Return the sampler called `name`, made to keep each run in `CACHE` and to read it back."""

    def sample_once(chains: int, warmup: int, draws: int, seed: int) -> Posterior:
        key = repr((name, MODEL.read_text(), DATA.read_text(), START, chains, warmup, draws, seed))
        path = CACHE / f"{hashlib.sha256(key.encode()).hexdigest()[:20]}.npz"
        if not path.exists():
            CACHE.mkdir(parents=True, exist_ok=True)
            draft = path.with_suffix(f".{os.getpid()}.npz")
            np.savez(draft, **sample(chains, warmup, draws, seed))
            draft.replace(path)
        with np.load(path) as stored:
            return dict(stored)

    return sample_once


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
