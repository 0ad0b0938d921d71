"""What `predict` asks of a backend, and the scenarios that it gets back."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from sp_thin.data.containers.container import Groups
from sp_thin.methods.noise.cells import Cells, Outcome
from sp_thin.types import Array

LESS_MEMORY = "Predict fewer cases or variables in each call, or at fewer points."
# What the sampling conditioned on. New data must never take their place.
SAMPLED_DATA = ("observed_data", "constant_data")

Simulated = dict[str, Array]  # (point, ...) values by name


class Asked(NamedTuple):
    """The arguments of `predict` that concern the model."""

    names: Sequence[str] | None
    group: str
    seed: int  # for noise that is not spread
    data: Any = None
    scenarios: Sequence[Any] | None = None  # the data of each
    sample_vars: Sequence[str] | None = None

    def tables(self) -> Sequence[Any]:
        """Return the data of each scenario, for a model whose scenarios share none."""
        if self.scenarios is not None and self.data is not None:
            raise ValueError(
                "Give data or scenarios, not both: each scenario has all of its new data."
            )
        return [self.data] if self.scenarios is None else self.scenarios

    def refuse_sample_vars(self, place: str) -> None:
        """Refuse them, for a model that takes new groups in another `place`."""
        if self.sample_vars is not None:
            raise ValueError(f"sample_vars is for a PyMC model. Give new groups {place}.")


class Simulator(Protocol):
    """A model at n points, which leaves the drawing of its outcomes to the caller."""

    n: int
    width: int  # the values that a run makes for each point, once there has been one

    @abstractmethod
    def run(self, draw: Callable[[Cells], Array]) -> list[Array]:
        """Return each output as (point, ...), with the outcomes as `draw` gives them."""

    @abstractmethod
    def has_spread_noise(self) -> list[bool]:
        """Tell which outputs depend on an outcome."""

    @abstractmethod
    def is_last(self, cells: Cells) -> bool:
        """Tell whether nothing is computed from an outcome's draws."""

    @abstractmethod
    def is_repeatable(self) -> bool:
        """Tell whether a further run costs about as much as the values that it makes."""

    @abstractmethod
    def take_ordinary_noise(self, outcome: Outcome) -> None:
        """Draw an outcome without `draw` from now on."""


class Scenario(NamedTuple):
    """A model with one set of data. `names` are those of the simulation's outputs.

    `labelled` puts outputs into the groups to be returned, with anything that is not simulated.
    """

    simulation: Simulator | None
    names: Sequence[str]
    labelled: Callable[[Simulated], Groups]

    @classmethod
    def done(cls, groups: Groups) -> "Scenario":
        """Return a scenario whose values the model has drawn already."""
        return cls(None, [], lambda _: groups)


def hollow(values: Array) -> Array:
    """Return zeros of the same shape and dtype, which take no memory."""
    return np.broadcast_to(np.zeros((), values.dtype), values.shape)
