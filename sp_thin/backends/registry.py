"""Which backend serves a user's model. A package is imported only for a model of its own."""

from pkgutil import resolve_name
from typing import Any

from sp_thin.backends.interface import Backend
from sp_thin.runtime.foreign import is_instance

# By a package and a class of its own, or a base class: the backend that opens it.
BACKENDS = {
    "pymc.Model": "sp_thin.backends.pymc.backend:PyMC",
    "pymc.BaseModel": "sp_thin.backends.pymc.backend:PyMC",
    "bambi.Model": "sp_thin.backends.bambi.backend:Bambi",
    "cmdstanpy.CmdStanModel": "sp_thin.backends.stan.backend:CmdStan",
    "bridgestan.StanModel": "sp_thin.backends.stan.backend:BridgeStan",
    "numpyro.MCMC": "sp_thin.backends.numpyro.backend:NumPyro",
}


def _opened(value: Any) -> Backend | None:
    kind = next((kind for kind in BACKENDS if is_instance(value, *kind.split("."))), None)
    return None if kind is None else resolve_name(BACKENDS[kind])(value)


def backend_of(model: Any, remedy: str) -> Backend:
    """Return the backend of a model, or refuse it with a `remedy` for those of other kinds."""
    if (backend := _opened(model)) is None:
        kinds = ", ".join(kind for kind in BACKENDS if ".Base" not in kind)
        raise TypeError(f"model must be one of {kinds}, not {type(model).__name__}. {remedy}")
    return backend


def as_draws(data: Any) -> Any:
    """Return the groups of a sampler that holds its own draws, and any other input as it is."""
    backend = _opened(data)
    return (backend and backend.draws()) or data
