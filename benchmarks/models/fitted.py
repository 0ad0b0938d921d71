"""Sample a Stan program once, and put any point's parameters back into it."""

import hashlib
import json
import os
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import stanli
import xarray as xr
from posteriors import CACHE

from models.catalog import CASES, POORLY_MIXED, Data

CHAINS, DRAWS = 4, 1000
REPLICATES, REFERENCE = 8, 50_000
DIMS = ("chain", "draw")


class Recomputed(NamedTuple):
    """What Stan makes of some points. The rows of a rejected point are NaN."""

    values: np.ndarray  # (point, column): parameters and transformed parameters
    log_density: np.ndarray
    log_lik: np.ndarray  # (point, observation), with no columns if the program has none


class Fitted:
    """A model with its chain. `tree` is what a user would hand to `compact`."""

    def __init__(
        self, code: str, data: Data, stored: bool = True, starts: tuple[Data, ...] = ()
    ) -> None:
        text = json.dumps(data, default=np.ndarray.tolist)
        self.model = stanli.bridgestan_model(stan_code=code, data=text)
        self.free = self.model.param_names()
        self.names = self.model.param_names(include_tp=True)
        every = self.model.param_names(include_tp=True, include_gq=True)
        self._log_lik = [k for k, name in enumerate(every) if name.startswith("log_lik.")]
        self.sample = partial(_sampled, code, text, starts, len(self.free))
        self.kept = self.names if stored else self.free
        self.chain = self.recompute(self.sample(DRAWS, 1).reshape(CHAINS * DRAWS, -1))
        self.tree = self.tree_of(self.chain)

    def tree_of(self, chain: Recomputed) -> xr.DataTree:
        groups = {
            "posterior": _labelled(chain.values[:, : len(self.kept)], self.kept),
            "sample_stats": xr.Dataset({"lp": (DIMS, chain.log_density.reshape(CHAINS, DRAWS))}),
        }
        return xr.DataTree.from_dict(groups)

    def replicates(self) -> list[Recomputed]:
        """Return further runs of the usual length: stretches of one long run."""
        stretches = np.split(self.sample(REPLICATES * DRAWS, 2), REPLICATES, axis=1)
        return [self.recompute(own.reshape(CHAINS * DRAWS, -1)) for own in stretches]

    def reference(self, draws: int = REFERENCE) -> np.ndarray:
        """Return the parameters of a long independent run, chain after chain."""
        return self.sample(draws, 3).reshape(CHAINS * draws, -1)

    def with_log_likelihood(self) -> xr.DataTree:
        tree = self.tree.copy()
        pointwise = self.chain.log_lik.reshape(CHAINS, DRAWS, -1)
        tree["log_likelihood"] = xr.Dataset({"y": ((*DIMS, "observation"), pointwise)})
        return tree

    def through(self, small: xr.DataTree) -> Recomputed:
        """Recompute everything from the free parameters of a result."""
        posterior = small["posterior"]
        parts = [posterior[name].values[0] for name in _variables(self.free)]
        return self.recompute(np.column_stack(parts))

    def recompute(self, parameters: np.ndarray) -> Recomputed:
        size, rng = len(parameters), self.model.new_rng(0)
        shapes = (size, len(self.names)), size, (size, len(self._log_lik))
        found = Recomputed(*(np.full(shape, np.nan) for shape in shapes))
        for row, point in enumerate(np.ascontiguousarray(parameters, np.float64)):
            try:
                free = self.model.param_unconstrain(point)
                density = self.model.log_density(free)
                values = self.model.param_constrain(
                    free, include_tp=True, include_gq=bool(self._log_lik), rng=rng
                )
            except RuntimeError:  # Stan rejects the point
                continue
            found.values[row], found.log_density[row] = values[: len(self.names)], density
            found.log_lik[row] = values[self._log_lik]
        return found


def fit(name: str) -> Fitted:
    case = (CASES | POORLY_MIXED)[name]
    code = Path(__file__).with_name(f"{case.program}.stan").read_text()
    return Fitted(code, case.simulate(np.random.default_rng(1)), case.stored, case.starts)


def _sampled(
    code: str, data: str, starts: tuple[Data, ...], width: int, draws: int, seed: int
) -> np.ndarray:
    """Return Stan's first `width` columns as (chain, draw, column), from the cache if there."""
    key = repr((code, data, starts, draws, seed, stanli.__version__))
    path = CACHE / f"{hashlib.sha256(key.encode()).hexdigest()[:20]}.npy"
    if not path.exists():
        model = stanli.Model(stan_code=code, data=data)
        inits = np.array([model.unconstrain(start) for start in starts]) if starts else None
        options = {"delta": 0.9, "inits": inits, "refresh": 0, "seed": seed}
        run = model.sample(chains=CHAINS, samples=draws, **options)
        CACHE.mkdir(parents=True, exist_ok=True)
        draft = path.with_suffix(f".{os.getpid()}.npy")
        np.save(draft, run.draws().reshape(CHAINS, draws, -1)[:, :, :width])
        draft.replace(path)
    return np.load(path)


def _variables(names: list[str]) -> dict[str, list[int]]:
    columns: dict[str, list[int]] = {}
    for column, name in enumerate(names):
        columns.setdefault(name.partition(".")[0], []).append(column)
    return columns


def _labelled(values: np.ndarray, names: list[str]) -> xr.Dataset:
    """Return each variable as a scalar, or as a vector in Stan's order."""
    values, variables = values.reshape(CHAINS, DRAWS, -1), {}
    for name, columns in _variables(names).items():
        if name in names:
            variables[name] = DIMS, values[:, :, columns[0]]
        else:
            variables[name] = (*DIMS, f"{name}_dim_0"), values[:, :, columns]
    return xr.Dataset(variables, {"chain": range(CHAINS), "draw": range(DRAWS)})
