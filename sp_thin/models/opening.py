"""Which class serves a user's model. A package is imported only for a model of its own."""

from typing import Any

from sp_thin.models.interface import Model

CLASSES = (
    ("bridgestan", "StanModel"),
    ("cmdstanpy", "CmdStanModel"),
    ("pymc", "Model"),
    ("pymc", "BaseModel"),
    ("bambi", "Model"),
)


def package_of(model: Any) -> str | None:
    """Return the package that a model is from, if it is one of those that are known."""
    kinds = {(base.__module__.partition(".")[0], base.__name__) for base in type(model).__mro__}
    return next((package for package, name in CLASSES if (package, name) in kinds), None)


def open_model(model: Any) -> Model:
    """Wrap a model that can evaluate its density, or refuse it."""
    package = package_of(model)
    if package == "bridgestan":
        from sp_thin.models.stan import StanModel

        return StanModel(model)
    if package == "pymc":
        from sp_thin.models.pymc import PyMCModel

        return PyMCModel(model, tuple(model.free_RVs))
    if package == "bambi":
        from sp_thin.models.bambi import BambiModel

        return BambiModel.of(model)
    raise TypeError(
        "model must be a pymc.Model, a bambi.Model, a cmdstanpy.CmdStanModel or a "
        f"bridgestan.StanModel, not {type(model).__name__}. For anything else pass "
        "gradients=(where, slope)."
    )
