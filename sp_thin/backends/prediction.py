"""What `predict` asks of a backend, and the scenarios that it gets back."""

from abc import abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

import numpy as np

from sp_thin.data.containers.container import Groups
from sp_thin.runtime.exceptions import listed
from sp_thin.types import Array

if TYPE_CHECKING:  # these import scipy.stats, which takes longer than a small `compact`
    from sp_thin.methods.noise.cells import Cells, Outcome

LESS_MEMORY = "Predict fewer cases or variables in each call, or at fewer points."
# What the sampling conditioned on. New data must never take their place.
SAMPLED_DATA = ("observed_data", "constant_data")

# The attribute of a group of predictions that lists, as JSON, the outcomes with ordinary noise.
ORDINARY = "sp_thin_ordinary_noise"

Simulated = dict[str, Array]  # (point, ...) values by name


def unshared(names: Iterable[object]) -> ValueError:
    """Return the refusal of scenarios in which some outcomes have different noise."""
    return ValueError(
        f"The scenarios cannot share the noise of {listed(names)}, so their differences would be "
        "no effects. Give predict a function that draws all its noise with the `noise` that it is "
        "handed, from the model's expected values. Or predict each scenario in a call of its own."
    )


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
    is_opaque: bool = False  # whether an output may be any function of all the noise

    @abstractmethod
    def run(self, draw: Callable[["Cells"], Array]) -> list[Array]:
        """Return each output as (point, ...), with the outcomes as `draw` gives them."""

    @abstractmethod
    def has_spread_noise(self) -> list[bool]:
        """Tell which outputs depend on an outcome."""

    @abstractmethod
    def is_last(self, cells: "Cells") -> bool:
        """Tell whether nothing is computed from an outcome's draws."""

    @abstractmethod
    def is_repeatable(self) -> bool:
        """Tell whether a further run costs about as much as the values that it makes."""

    @abstractmethod
    def take_ordinary_noise(self, outcome: "Outcome") -> None:
        """Draw an outcome without `draw` from now on."""

    @abstractmethod
    def ordinary_noise(self) -> Mapping[str, Any]:
        """Name what the last run drew without `draw`.

        Two scenarios have shared that noise if they have equal values under its name.
        """


class Scenario(NamedTuple):
    """A model with one set of data. `names` are those of the simulation's outputs.

    `labelled` puts outputs into the groups to be returned, with anything that is not simulated.
    """

    simulation: Simulator | None
    names: Sequence[str]
    labelled: Callable[[Simulated], Groups]
    drawn: Sequence[str] = ()  # what has had ordinary noise already, the same in each scenario

    @classmethod
    def done(cls, groups: Groups, drawn: Sequence[str] = ()) -> "Scenario":
        """Return a scenario whose values the model has drawn already."""
        return cls(None, [], lambda _: groups, drawn)


def hollow(values: Array) -> Array:
    """Return zeros of the same shape and dtype, which take no memory."""
    return np.broadcast_to(np.zeros((), values.dtype), values.shape)
