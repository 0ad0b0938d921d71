"""Which class serves a user's model. A package is imported only for a model of its own."""

from typing import Any

from sp_thin.models.interface import Model


def open_model(model: Any) -> Model:
    """Wrap a model, or refuse it."""
    kinds = {(base.__module__.partition(".")[0], base.__name__) for base in type(model).__mro__}
    if ("bridgestan", "StanModel") in kinds:
        from sp_thin.models.stan import StanModel

        return StanModel(model)
    if ("pymc", "Model") in kinds:
        from sp_thin.models.pymc import PyMCModel

        return PyMCModel(model)
    if ("bambi", "Model") in kinds:
        from sp_thin.models.bambi import BambiModel

        return BambiModel(model)
    raise TypeError(
        "model must be a pymc.Model, a bambi.Model or a bridgestan.StanModel, not "
        f"{type(model).__name__}. For a Stan program use BridgeStan; for anything else pass "
        "gradients=(where, slope)."
    )
