"""The backend of a `numpyro.infer.MCMC`."""

from contextlib import suppress
from typing import Any
from weakref import WeakKeyDictionary

import jax
import numpy as np
import xarray as xr

from sp_thin.backends.density import Density, Unusable, UnusableError, values_of
from sp_thin.backends.interface import Backend
from sp_thin.backends.numpyro.numpyro_density import NumPyroDensity
from sp_thin.backends.numpyro.sites import Sites
from sp_thin.data.containers.container import Groups, counted_ticks, dataset_of
from sp_thin.data.containers.row_table import SAMPLE_DIMS
from sp_thin.runtime.exceptions import gist_of
from sp_thin.types import Array

# ArviZ's names for what a kernel may have collected. The others keep their own.
STATISTICS = {
    "accept_prob": "acceptance_rate",
    "adapt_state.step_size": "step_size",
    "num_steps": "n_steps",
}

# For each MCMC its last state, and the density whose compiled functions serve later calls.
_DENSITIES: WeakKeyDictionary[Any, tuple[Any, Density]] = WeakKeyDictionary()


class NumPyro(Backend):
    """An MCMC that has run."""

    def __init__(self, model: Any) -> None:
        if model.last_state is None or not (samples := _flat(model.get_samples(True))):
            raise ValueError("This MCMC has no draws. Call its run method first.")
        self.model, self.samples = model, samples

    def density(self) -> Density:
        """Return the density of its model, with the arguments of its last run."""
        state, density = _DENSITIES.get(self.model, (None, None))
        if density is None or state is not self.model.last_state:
            try:
                density = self._traced()
            except UnusableError as error:
                density = Unusable(str(error))
            except Exception as error:  # the draws can be compacted all the same
                density = Unusable(f"the model raises {gist_of(error)}")
            _DENSITIES[self.model] = self.model.last_state, density
        return density

    def _traced(self) -> NumPyroDensity:
        state = self.model.last_state
        floats = [x.dtype for x in self.samples.values() if x.dtype.kind == "f"]
        dtype = np.result_type(np.float32, *floats)
        with jax.enable_x64(dtype == np.float64):
            first = {name: jax.numpy.asarray(x[0, 0]) for name, x in self.samples.items()}
            sites = Sites.of(self.model, first)
        density = NumPyroDensity(sites, dtype)
        if hasattr(state, "potential_energy") and not sites.discrete:
            density.require_energy(state.z, np.asarray(state.potential_energy))
        return density

    def draws(self) -> Groups:
        """Return the posterior, the sampler's statistics with a log density, and the data."""
        posterior, density = dataset_of(self.samples), self.density()
        extra = _flat(self.model.get_extra_fields(True))
        shape = tuple(posterior.sizes[dim] for dim in SAMPLE_DIMS)
        stats = {STATISTICS.get(k, k): x for k, x in extra.items() if x.shape == shape}
        if "potential_energy" in stats:
            stats["lp"] = -stats.pop("potential_energy")
        observed = xr.Dataset()
        if isinstance(density, NumPyroDensity):
            with suppress(UnusableError):  # as if a site was not collected
                if "lp" not in stats:
                    position = density.position(values_of(posterior, density.names))
                    stats["lp"] = density.log_density()(position)[0].reshape(shape)
            posterior = _with_plates(posterior, density.sites)
            data = {name: _as_data(name, x) for name, x in density.sites.observed.items()}
            observed = _with_plates(xr.Dataset(data), density.sites)
        groups = {
            "posterior": posterior,
            "sample_stats": dataset_of(stats),
            "observed_data": observed,
        }
        library = {"inference_library": "numpyro"}
        return Groups({name: data.assign_attrs(library) for name, data in groups.items() if data})


def _flat(tree: Any) -> dict[str, Array]:
    """Return the arrays of a pytree by their paths. A bare array is called x."""
    leaves = jax.tree.leaves_with_path(tree)
    return {
        jax.tree_util.keystr(path, simple=True, separator=".") or "x": np.asarray(values)
        for path, values in leaves
    }


def _as_data(name: str, values: Array) -> xr.Variable:
    return xr.Variable([f"{name}_dim_{axis}" for axis in range(values.ndim)], values)


def _with_plates(dataset: xr.Dataset, sites: Sites) -> xr.Dataset:
    """Name each site's first dims for its plates, as ArviZ does, where it has their sizes."""
    variables, sizes = {}, dict[str, int]()
    for name, variable in dataset.data_vars.variables.items():
        own = [dim for dim in variable.dims if dim not in SAMPLE_DIMS]
        plates, dims = sites.plates.get(str(name), {}), variable.dims
        fits = [variable.sizes[dim] for dim in own[: len(plates)]] == [*plates.values()]
        if fits and plates.keys().isdisjoint([*dataset.variables, *SAMPLE_DIMS]):
            dims = (*dims[: len(dims) - len(own)], *plates, *own[len(plates) :])
        variables[name] = xr.Variable(dims, variable.data)
        sizes |= {str(dim): size for dim, size in variables[name].sizes.items()}
    ticks = {k: (np.arange if k in SAMPLE_DIMS else counted_ticks)(n) for k, n in sizes.items()}
    return xr.Dataset(variables, ticks)
