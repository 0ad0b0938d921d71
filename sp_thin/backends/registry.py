"""Which backend serves a user's model. A package is imported only for a model of its own."""

import re
from importlib import import_module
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
FUNCTION = "sp_thin.backends.function.backend:Function"
# The oldest release of each package whose models are taken.
OLDEST = {"pymc": (5, 23), "bambi": (0, 17), "cmdstanpy": (1, 3)}


def _opened(value: Any) -> Backend | None:
    kind = next((kind for kind in BACKENDS if is_instance(value, *kind.split("."))), None)
    if kind is None:
        return None
    _require_recent(package := kind.partition(".")[0])
    if package == "bambi":
        _require_recent("pymc")
    return resolve_name(BACKENDS[kind])(value)


def _require_recent(package: str) -> None:
    if not (oldest := OLDEST.get(package)):
        return
    version = import_module(package).__version__
    if tuple(map(int, re.findall(r"\d+", version)[:2])) < oldest:
        raise ValueError(
            f"sp_thin needs {package} {oldest[0]}.{oldest[1]} or later for this model, and this is "
            f"{version}: upgrade it, or call compact without model."
        )


def predictor_of(model: Any) -> Backend:
    """Return the backend that `predict` runs. Anything else that can be called is a simulator."""
    if (backend := _opened(model)) is None and callable(model):
        return resolve_name(FUNCTION)(model)
    return backend or backend_of(model, "For any other, give a function simulate(draws, noise).")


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
