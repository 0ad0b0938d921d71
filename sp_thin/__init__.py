"""Compact an MCMC posterior to a few hundred points that stand for the whole chain."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from sp_thin.runtime.exceptions import SpThinWarning
from sp_thin.runtime.version import __version__ as __version__

if TYPE_CHECKING:
    from sp_thin.arrays import energy_distance, select_draws, support_points
    from sp_thin.compaction.compact import compact
    from sp_thin.data.io.stan.stan_writer import to_stan_csv
    from sp_thin.diagnostics.error_ratios import error_ratios
    from sp_thin.diagnostics.loo.loo import loo
    from sp_thin.diagnostics.summary import describe, summary
    from sp_thin.estimation.estimate import estimate
    from sp_thin.methods.support.sccp import sample_support_points
    from sp_thin.plots.plot_points import plot_points
    from sp_thin.plots.plot_ratios import plot_error_ratios
    from sp_thin.prediction.noise import noise
    from sp_thin.prediction.predict import predict

__all__ = [
    "SpThinWarning",
    "compact",
    "describe",
    "energy_distance",
    "error_ratios",
    "estimate",
    "loo",
    "noise",
    "plot_error_ratios",
    "plot_points",
    "predict",
    "sample_support_points",
    "select_draws",
    "summary",
    "support_points",
    "to_stan_csv",
]

# Each function's module loads on first use, so that array users never import xarray.
_MODULES = {
    "compact": "compaction.compact",
    "describe": "diagnostics.summary",
    "energy_distance": "arrays",
    "error_ratios": "diagnostics.error_ratios",
    "estimate": "estimation.estimate",
    "loo": "diagnostics.loo.loo",
    "noise": "prediction.noise",
    "plot_error_ratios": "plots.plot_ratios",
    "plot_points": "plots.plot_points",
    "predict": "prediction.predict",
    "sample_support_points": "methods.support.sccp",
    "select_draws": "arrays",
    "summary": "diagnostics.summary",
    "support_points": "arrays",
    "to_stan_csv": "data.io.stan.stan_writer",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'sp_thin' has no attribute {name!r}")
    return getattr(import_module(f"sp_thin.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
