"""The backend of a `pymc.Model`."""

from sp_thin.backends.density import Density
from sp_thin.backends.interface import Backend
from sp_thin.backends.prediction import Asked, Scenario
from sp_thin.backends.pymc.pymc_density import PyMCDensity
from sp_thin.data.containers.container import Groups


class PyMC(Backend):
    """A model of PyMC 5 or 6."""

    def density(self) -> Density:
        """Return the density of all its free variables."""
        return PyMCDensity(self.model, tuple(self.model.free_RVs))

    def scenarios(self, result: Groups, asked: Asked) -> list[Scenario]:
        """Return its graph under each set of data."""
        from sp_thin.backends.pymc.pymc_predictions import from_pymc  # which is slow to import

        return [from_pymc(result, self.model, asked, data) for data in asked.tables()]
