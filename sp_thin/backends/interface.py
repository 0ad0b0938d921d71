"""All that `compact` and `predict` know of a user's model.

A kind of model is a `Backend`. What it cannot do it leaves out, and the call then goes on without
that, or is refused in a sentence.
"""

from collections.abc import Collection
from typing import Any, NamedTuple, Protocol

import xarray as xr

from sp_thin.backends.density import Density
from sp_thin.backends.prediction import Asked, Scenario
from sp_thin.data.containers.container import Groups


class Blocks(NamedTuple):
    """Which variables a program declares as parameters, and which as generated quantities."""

    parameters: Collection[str]
    generated: Collection[str]


class Backend(Protocol):
    """One of a user's models. Opening it must be quick, and must leave the model as it was."""

    model: Any  # the user's own object

    def __init__(self, model: Any) -> None:
        self.model = model

    def draws(self) -> Groups | None:
        """Return the draws that the object holds too, as a sampler that has run does."""
        return None

    def density(self) -> Density | None:
        """Return the posterior density, if the model can evaluate it."""
        return None

    def generated(self) -> Collection[str]:
        """Return the generated quantities that are known before any draw is read."""
        return ()

    def blocks(self, draws: xr.Dataset, count: int | None) -> Blocks | None:
        """Return the blocks of a program that may store noise among its parameters.

        `count` is the sampler's number of parameters, if that is known.
        """
        return None

    def scenarios(self, result: Groups, asked: Asked) -> list[Scenario]:
        """Return the model ready to predict at a result's points, once for each set of data."""
        raise TypeError(
            f"predict cannot run this {type(self.model).__name__}. Give it a function "
            "simulate(draws, noise) that computes the predictions."
        )
