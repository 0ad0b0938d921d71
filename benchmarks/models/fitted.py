"""Sample a Stan program once, and put any point's parameters back into it."""

import json
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import stanli
import xarray as xr

from models.cache import memory
from models.catalog import CASES, POORLY_MIXED, RIDGE, Data
from models.posteriordb import UNTUNED
from models.wide import WIDE

CHAINS, DRAWS, REFERENCE = 4, 1000, 50_000
DIMS = ("chain", "draw")


class Recomputed(NamedTuple):
    """What Stan makes of some points. The rows of a rejected point are NaN."""

    values: np.ndarray  # (point, column): parameters and transformed parameters
    log_density: np.ndarray
    log_lik: np.ndarray  # (point, observation), with no columns if the program has none

    def take(self, rows: np.ndarray | slice) -> "Recomputed":
        return Recomputed(*(part[rows] for part in self))


class Run(NamedTuple):
    """One run of the sampler, of the usual length."""

    draws: Recomputed
    tree: xr.DataTree  # what a user would hand to `compact`, with `lp` and `diverging`

    def with_log_likelihood(self) -> xr.DataTree:
        tree = self.tree.copy()
        pointwise = self.draws.log_lik.reshape(CHAINS, DRAWS, -1)
        tree["log_likelihood"] = xr.Dataset({"y": ((*DIMS, "observation"), pointwise)})
        return tree


class Fitted:
    """A case of the catalog, with its data."""

    def __init__(self, name: str) -> None:
        self.case = case = (CASES | RIDGE | POORLY_MIXED | WIDE | UNTUNED)[name]
        self.data = case.simulate(np.random.default_rng(1))
        code = (Path(__file__).parent / f"{case.program}.stan").read_text(encoding="utf-8")
        text = json.dumps(self.data, default=np.ndarray.tolist)
        self.model = stanli.bridgestan_model(stan_code=code, data=text)
        self.free = self.model.param_names()
        self.names = self.model.param_names(include_tp=True)
        self.kept = self.names if case.stored else self.free
        every = self.model.param_names(include_tp=True, include_gq=True)
        self._log_lik = [k for k, name in enumerate(every) if name.startswith("log_lik.")]
        self.key = code, text, case.starts, len(self.free), stanli.__version__
        self._sample = partial(_sampled, *self.key)

    def run(self, index: int = 0) -> Run:
        """Return one of any number of independent runs, each with its own warmup."""
        parameters, diverging = self._sample(DRAWS, seed=1 + index)
        draws = self.recompute(parameters)
        stats = {"lp": draws.log_density, "diverging": diverging}
        groups = {
            "posterior": _labelled(draws.values[:, : len(self.kept)], self.kept),
            "sample_stats": xr.Dataset(
                {name: (DIMS, values.reshape(CHAINS, DRAWS)) for name, values in stats.items()}
            ),
        }
        return Run(draws, xr.DataTree.from_dict(groups))

    def reference(self, draws: int = REFERENCE) -> np.ndarray:
        """Return the parameters of a long independent run, chain after chain."""
        return self._sample(draws, seed=10**6)[0]

    def through(self, small: xr.DataTree) -> Recomputed:
        """Recompute everything from the free parameters of a result."""
        posterior = small["posterior"]
        parts = [posterior[name].values[0] for name in variables_of(self.free)]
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


@memory.cache
def _sampled(
    code: str, data: str, starts: tuple[Data, ...], width: int, version: str, draws: int, seed: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return Stan's first `width` columns, and which draws diverged, under stanli's `version`."""
    model = stanli.Model(stan_code=code, data=data)
    inits = np.array([model.unconstrain(start) for start in starts]) if starts else None
    run = model.sample(chains=CHAINS, samples=draws, delta=0.9, inits=inits, refresh=0, seed=seed)
    return run.draws().reshape(CHAINS * draws, -1)[:, :width].copy(), run["divergent__"] > 0


def variables_of(names: list[str]) -> dict[str, list[int]]:
    columns: dict[str, list[int]] = {}
    for column, name in enumerate(names):
        columns.setdefault(name.partition(".")[0], []).append(column)
    return columns


def _labelled(values: np.ndarray, names: list[str]) -> xr.Dataset:
    """Return each variable as a scalar, or as a vector in Stan's order."""
    values, variables = values.reshape(CHAINS, DRAWS, -1), {}
    for name, columns in variables_of(names).items():
        if name in names:
            variables[name] = DIMS, values[:, :, columns[0]]
        else:
            variables[name] = (*DIMS, f"{name}_dim_0"), values[:, :, columns]
    return xr.Dataset(variables, {"chain": range(CHAINS), "draw": range(DRAWS)})
