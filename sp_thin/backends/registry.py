"""Which class serves a user's model. A package is imported only for a model of its own."""

from typing import Any

from sp_thin.backends.interface import Model
from sp_thin.runtime.foreign import is_instance

CLASSES = {
    "bridgestan": ["StanModel"],
    "cmdstanpy": ["CmdStanModel"],
    "pymc": ["Model", "BaseModel"],
    "bambi": ["Model"],
}


def package_of(model: Any) -> str | None:
    """Return the package that a model is from, if it is one of those that are known."""
    return next((name for name in CLASSES if is_instance(model, name, *CLASSES[name])), None)


def open_model(model: Any) -> Model:
    """Wrap a model that can evaluate its density, or refuse it."""
    package = package_of(model)
    if package == "bridgestan":
        from sp_thin.backends.stan.bridgestan_density import StanModel

        return StanModel(model)
    if package == "pymc":
        from sp_thin.backends.pymc.pymc_density import PyMCModel

        return PyMCModel(model, tuple(model.free_RVs))
    if package == "bambi":
        from sp_thin.backends.bambi.bambi_density import BambiModel

        return BambiModel.of(model)
    raise TypeError(
        "model must be a pymc.Model, a bambi.Model, a cmdstanpy.CmdStanModel or a "
        f"bridgestan.StanModel, not {type(model).__name__}. For anything else pass "
        "gradients=(where, slope)."
    )
