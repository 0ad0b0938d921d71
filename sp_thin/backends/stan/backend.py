"""The backends of a Stan program: BridgeStan evaluates it, and CmdStan runs it."""

from collections.abc import Collection
from typing import Any

import xarray as xr

from sp_thin.backends.density import Density
from sp_thin.backends.interface import Backend, Blocks
from sp_thin.backends.prediction import Asked, Scenario
from sp_thin.backends.stan.bridgestan_density import StanDensity
from sp_thin.backends.stan.generated_quantities import from_stan
from sp_thin.backends.stan.program import StanProgram
from sp_thin.data.containers.container import Groups


class BridgeStan(Backend):
    """A `bridgestan.StanModel`, which holds its data."""

    def __init__(self, model: Any) -> None:
        self.model, self._density = model, StanDensity(model)

    def density(self) -> Density:
        """Return the density of its parameters."""
        return self._density

    def blocks(self, draws: xr.Dataset, count: int | None) -> Blocks | None:
        """Return its blocks, if the draws have its parameters. The density reports it if not."""
        names = self._density.names
        return Blocks(names, self._density.generated) if all(k in draws for k in names) else None


class CmdStan(Backend):
    """A `cmdstanpy.CmdStanModel`, which cannot evaluate a density."""

    def __init__(self, model: Any) -> None:
        self.model, self.program = model, StanProgram.of(model)

    def generated(self) -> Collection[str]:
        """Return the variables of its last block."""
        return self.program.generated

    def blocks(self, draws: xr.Dataset, count: int | None) -> Blocks:
        """Return its blocks, or refuse draws of another program."""
        if cause := self.program.mismatch(draws, count):
            raise ValueError(
                f"The model is not the fit's: {cause}. Pass the CmdStanModel that was sampled, or "
                "none."
            )
        return Blocks(self.program.parameters, self.program.generated)

    def scenarios(self, result: Groups, asked: Asked) -> list[Scenario]:
        """Return its generated quantities under each set of data."""
        asked.refuse_sample_vars("in the generated quantities")
        return from_stan(result, self.model, self.program, asked)
