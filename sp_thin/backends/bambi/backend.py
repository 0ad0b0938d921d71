"""The backend of a `bambi.Model`."""

from sp_thin.backends.bambi.bambi_density import BambiDensity
from sp_thin.backends.density import Density
from sp_thin.backends.interface import Backend
from sp_thin.backends.prediction import Asked, Scenario
from sp_thin.data.containers.container import Groups


class Bambi(Backend):
    """A Bambi model, built or not."""

    def density(self) -> Density:
        """Return the density of its PyMC model."""
        return BambiDensity.of(self.model)

    def scenarios(self, result: Groups, asked: Asked) -> list[Scenario]:
        """Return its response under each table of predictors."""
        from sp_thin.backends.bambi.bambi_predictions import from_bambi  # which is slow to import

        asked.refuse_sample_vars("in data")
        return from_bambi(result, self.model, asked)
