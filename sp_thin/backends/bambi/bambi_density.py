"""A Bambi model. Its draws are not those of its PyMC model, and are turned back into them."""

import copy
from collections.abc import Callable, Collection, Hashable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from bambi.utils import get_aliased_name
from pytensor.graph import ancestors

from sp_thin.backends.density import Density, Formula, Values, by_draw, needed
from sp_thin.backends.pymc.model_data import arranged
from sp_thin.backends.pymc.pymc_density import PyMCDensity
from sp_thin.data.containers.container import Groups, unpack
from sp_thin.data.containers.row_table import Inner
from sp_thin.types import Array

OFFSET = "_offset"
# Bambi's methods whose values are not those of its PyMC model: an ordinal response's `p` is the
# chance of each level, and an intercept's prior is taken without centering the predictors.
OWN_METHODS = {None: "predict", "log_prior": "compute_log_prior"}


@dataclass(frozen=True)
class BambiDensity(PyMCDensity):
    """Bambi drops the offsets of group effects, and stores an intercept for raw predictors."""

    bambi: Any  # the built model, of which `model` is the PyMC one

    @classmethod
    def of(cls, bambi: Any) -> "BambiDensity":
        """Wrap a Bambi model, built or not."""
        if bambi.backend is None:
            bambi = copy.copy(bambi)  # the user's stays unbuilt
            bambi.build()
        return cls(bambi.backend.model, tuple(bambi.backend.model.free_RVs), bambi)

    @property
    def free_names(self) -> list[str]:
        """The free variables of the PyMC model."""
        return super().names

    @property
    def names(self) -> list[str]:
        """The free variables, and the group effects that may be stored in place of offsets."""
        free = self.free_names
        return [*free, *(name.removesuffix(OFFSET) for name in free if name.endswith(OFFSET))]

    def as_sampled(self, present: Collection[Hashable]) -> Density:
        """Return the model itself, to which nothing can be added."""
        return self

    def sampled(self, present: Collection[Hashable]) -> list[str]:
        """Return the free variables, with a group effect in place of offsets that were dropped."""
        return [name if name in present else name.removesuffix(OFFSET) for name in self.free_names]

    def arrays(self, values: Values) -> dict[str, Array]:
        """Return the free variables of the PyMC model."""
        arrays = {}
        for name in self.free_names:
            if name.endswith(OFFSET) and name not in values:
                effect = name.removesuffix(OFFSET)
                array = needed(values, effect) / needed(values, self._scale(effect))
            else:
                array = needed(values, name)
            arrays[name] = arranged(self.model, array, name)
        return arrays | {name: arrays[name] + shift for name, shift in self._centering(arrays)}

    def parameters_at(self, where: Array, names: Collection[str]) -> dict[str, Array]:
        """Return the variables as Bambi stores them."""
        arrays = super().parameters_at(where, names)
        for effect in set(names) - set(arrays):
            offsets, scale = arrays[effect + OFFSET], arrays[self._scale(effect)]
            arrays[effect] = offsets * self._along(self._scale(effect), scale, effect + OFFSET)
        return arrays | {name: arrays[name] - shift for name, shift in self._centering(arrays)}

    def formulas(self, group: str | None) -> list[Formula]:
        """Try the PyMC model's, and then Bambi's own method for the group."""
        method = getattr(self.bambi, OWN_METHODS.get(group, ""), None)
        return [*super().formulas(group), *([partial(_by_method, method, group)] if method else [])]

    def _along(self, name: str, values: Array, other: str) -> Array:
        """Return a variable's (row, ...) values with an axis for each dim of the `other`."""
        dims, wanted = (self.model.named_vars_to_dims.get(k, ()) for k in (name, other))
        variable = xr.Variable((Inner.ROW, *dims), values)
        return variable.set_dims((Inner.ROW, *wanted)).values

    def _centering(self, arrays: dict[str, Array]) -> Iterator[tuple[str, Array]]:
        """Yield each intercept's name, and what centering the predictors adds to it."""
        components = self.bambi.backend.distributional_components.values()
        for built in components if self.bambi.center_predictors else ():
            terms = built.component
            if terms.intercept_term and terms.common_terms:
                intercept = arrays[name := get_aliased_name(terms.intercept_term)]
                slopes = [arrays[get_aliased_name(term)] for term in terms.common_terms.values()]
                shape = len(intercept), -1, *intercept.shape[1:]
                stacked = np.concatenate([slope.reshape(shape) for slope in slopes], axis=1)
                means = built.design_matrix_without_intercept.mean(axis=0)
                yield name, np.tensordot(stacked, means, (1, 0))

    def _scale(self, effect: str) -> str:
        """Return the name of the sd that multiplies an effect's offsets."""
        free = [rv for rv in ancestors([self.model[effect]]) if rv in self.model.free_RVs]
        others = [str(rv.name) for rv in free if rv.name != effect + OFFSET]
        return min(others, key=len, default=f"{effect}_sigma")


def _by_method(
    method: Callable[[Any], None], group: str | None, names: Sequence[str], draws: xr.Dataset
) -> dict[str, Array]:
    # What is asked for must not be found among what was given.
    given = draws.drop_vars(names if group is None else [], errors="ignore")
    method(container := Groups({"posterior": given}).packed())
    return by_draw(unpack(container, "posterior").datasets[group or "posterior"], names)
