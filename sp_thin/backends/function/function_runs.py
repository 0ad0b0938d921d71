"""Run a user's function at all the points at once, and hand it its noise."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from copy import deepcopy
from itertools import count
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from sp_thin.backends.expected_values import shaped_like
from sp_thin.backends.prediction import Simulator, hollow
from sp_thin.methods.noise.cells import Cells, Outcome
from sp_thin.methods.noise.distributions import Uniform
from sp_thin.runtime.exceptions import listed
from sp_thin.types import Array

# Data of these types are copied for each call, since a loop is apt to update its state in place.
COPIED = np.ndarray, list, dict, pd.Series, pd.DataFrame, xr.DataArray, xr.Dataset
# With the same uniforms, an output without noise of its own repeats to within this many sds.
REPEATED = 1e-4


class FunctionRuns(Simulator):
    """`simulate` with one scenario's `data`. It returns the `wanted` outputs, or else all.

    The scenarios of a call share `calls`, which has the shape of each call of `noise`.
    """

    is_opaque = True

    def __init__(
        self,
        simulate: Callable[..., Any],
        draws: xr.Dataset,
        data: Mapping[str, Any],
        wanted: Sequence[str] | None,
        calls: list[tuple[int, ...]],
    ) -> None:
        self.simulate, self.draws, self.data, self.wanted = simulate, draws, data, wanted
        self.n, self.width, self.calls = draws.sizes["draw"], 0, calls
        # The first run fills these.
        self.names: list[str] = []
        self.frame = xr.Dataset()  # the outputs' dims and labels
        self._own_noise: list[str] = []

    def run(self, draw: Callable[[Cells], Array]) -> list[Array]:
        """Return the outputs. The first run is made twice, which shows any noise of its own."""
        outputs = self._called(draw)
        if not self.names:
            self.names += outputs
            self.frame = _frame(outputs)
            again = self._called(draw)
            self._own_noise = [k for k in outputs if _differ(outputs[k].values, again[k].values)]
        shapes = {name: array.shape for name, array in outputs.items()}
        if shapes != {name: self.frame[name].shape for name in self.names}:
            raise ValueError(
                "The function returns other names or shapes when its noise changes. Pad each "
                "output to a fixed size."
            )
        return [np.array(outputs[name].values, order="C") for name in self.names]

    def _called(self, draw: Callable[[Cells], Array]) -> dict[str, xr.DataArray]:
        numbers = count()

        def uniforms(expected: Array) -> Array:
            if len(expected) != self.n:
                raise ValueError(
                    f"noise needs a row for each of the {self.n} points, and was given the shape "
                    f"{expected.shape}. Call it for all the points at once, along the first axis."
                )
            if (number := next(numbers)) == len(self.calls):
                self.calls.append(expected.shape)
            if expected.shape != self.calls[number]:
                raise ValueError(
                    f"Call {number + 1} of noise has the shapes {self.calls[number]} and "
                    f"{expected.shape} in two runs. Make the same calls in each, and in each "
                    "scenario, even where some of the noise goes unused."
                )
            if not expected.size:
                return np.empty(expected.shape)
            kind = np.empty((0,) * (expected.ndim - 1))
            outcome = Outcome(Uniform(), ("expected",), draw=kind, place=("noise", number))
            return draw(Cells(outcome, {"expected": expected}))

        data = {k: deepcopy(x) if isinstance(x, COPIED) else x for k, x in self.data.items()}
        found = self.simulate(
            self.draws.copy(deep=True), lambda expected: shaped_like(expected, uniforms), **data
        )
        if not (isinstance(found, Mapping) and found):
            raise TypeError(
                "The function must return a dict of {name: values}, not "
                f"{'an empty one' if isinstance(found, Mapping) else type(found).__name__}."
            )
        if unknown := [name for name in self.wanted or () if name not in found]:
            raise ValueError(
                f"var_names has {listed(unknown)}, and the function returns only {listed(found)}."
            )
        return {str(name): self._by_point(name, found[name]) for name in self.wanted or found}

    def _by_point(self, name: Hashable, values: Any) -> xr.DataArray:
        """Return one output with `draw` as its first dim."""
        if not isinstance(values, xr.DataArray):
            dims = ["draw", *(f"{name}_dim_{axis}" for axis in range(np.ndim(values) - 1))]
            values = xr.DataArray(np.asarray(values), dims=dims[: np.ndim(values)])
        labels = values.indexes.get("draw", own := self.draws.get_index("draw"))
        is_by_point = values.sizes.get("draw") == self.n and labels.equals(own)
        if not is_by_point or "chain" in values.dims or values.dtype.kind not in "biuf":
            raise ValueError(
                f"The function's {name!r} must hold numbers for each of the {self.n} points in "
                f"their order, on its first axis or along a dim 'draw'. It has the shape "
                f"{values.shape} and the dtype {values.dtype}."
            )
        along = [key for key, coord in values.coords.items() if coord.dims in ((), ("draw",))]
        return values.drop_vars(along).transpose("draw", ...)

    def has_spread_noise(self) -> list[bool]:
        """Tell that any output may, if the function calls `noise` at all."""
        return [bool(self.calls)] * len(self.names)

    def is_last(self, cells: Cells) -> bool:
        """Tell that something is computed from each uniform."""
        return False

    def is_repeatable(self) -> bool:
        """Tell that it is: a costly part belongs outside the function."""
        return True

    def take_ordinary_noise(self, outcome: Outcome) -> None:
        """Refuse, since a uniform is never in doubt."""
        raise AssertionError(outcome)

    def ordinary_noise(self) -> Mapping[str, Any]:
        """Name the outputs that have noise of their own, which no other scenario shares."""
        return dict.fromkeys(self._own_noise, id(self))


def _frame(outputs: Mapping[str, xr.DataArray]) -> xr.Dataset:
    try:
        arrays = xr.align(*outputs.values(), join="exact", copy=False)
    except ValueError as error:
        raise ValueError(
            f"The function's outputs differ along a dim of one name. Rename it in one: {error}"
        ) from None
    pairs = zip(outputs, arrays, strict=True)
    return xr.Dataset({name: array.copy(data=hollow(array.values)) for name, array in pairs})


@np.errstate(all="ignore")
def _differ(first: Array, second: Array) -> bool:
    if first.shape != second.shape:
        return True
    first, second = first.astype(float), second.astype(float)
    slack = REPEATED * np.nan_to_num(first.std(axis=0), posinf=0)
    return not np.isclose(first, second, 1e-12, slack, equal_nan=True).all()
