"""What one trace of a run's model shows: its latent sites, its observations and its plates."""

import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpyro import distributions, handlers

from sp_thin.backends.density import UnusableError
from sp_thin.runtime.exceptions import gist_of, listed
from sp_thin.types import Array


class Sites(NamedTuple):
    """A model with the arguments that it was run with, and its sites by name."""

    model: Callable[[], Any]
    smooth: dict[str, Array]  # one draw of each continuous latent site
    discrete: dict[str, Array]  # and of each other one
    deterministic: list[str]
    observed: dict[str, Array]  # without factors
    plates: dict[str, dict[str, int]]  # the sizes of those that each site stands in, in order

    @classmethod
    def of(cls, mcmc: Any, draw: dict[str, Any]) -> "Sites":
        """Trace a run's model at one of its draws, or raise `UnusableError`."""
        # NumPyro has no public name for these, and ArviZ reads them too.
        given, args, kwargs = getattr(mcmc.sampler, "model", None), mcmc._args, mcmc._kwargs
        if given is None:
            raise UnusableError("the run has a potential function, and no model")

        def model() -> Any:
            return handlers.seed(given, 0)(*args, **kwargs)

        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                trace = handlers.trace(handlers.substitute(model, draw)).get_trace()
        except Exception as error:
            raise UnusableError(f"the model raises {gist_of(error)}") from error
        _require_whole_density(trace, draw)

        found = cls(model, {}, {}, [], {}, {})
        for name, site in trace.items():
            if site["type"] == "deterministic":
                found.deterministic.append(name)
            elif site["type"] != "sample" or isinstance(site["fn"], distributions.Unit):
                continue
            elif site["is_observed"]:
                found.observed[name] = np.asarray(site["value"])
            else:
                kind = found.discrete if site["fn"].support.is_discrete else found.smooth
                kind[name] = np.asarray(site["value"])
            frames = sorted(site["cond_indep_stack"], key=lambda frame: frame.dim)
            found.plates[name] = {frame.name: frame.size for frame in frames}
        return found


def _require_whole_density(trace: dict[str, Any], draw: dict[str, Any]) -> None:
    """Refuse a model that gives the density of the draws only with the sampler's help."""
    for name, site in trace.items():
        if site["type"] == "plate" and site["args"][1] not in (None, site["args"][0]):
            raise UnusableError(f"the model subsamples its plate {name!r}")
    latent = (
        k for k, site in trace.items() if site["type"] == "sample" and not site["is_observed"]
    )
    if summed := [k for k in latent if k not in draw and trace[k]["fn"].support.is_discrete]:
        raise UnusableError(f"the sampler enumerated the discrete {listed(summed)}")
