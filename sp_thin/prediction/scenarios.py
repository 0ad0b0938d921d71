"""Run a model under each scenario with the same noise, and apply the user's functions."""

import json
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from sp_thin.backends.prediction import LESS_MEMORY, ORDINARY, Scenario, Simulated, hollow, unshared
from sp_thin.data.containers.container import Groups
from sp_thin.data.containers.row_table import SAMPLE_DIMS
from sp_thin.methods.noise.cells import Cells
from sp_thin.runtime import memory
from sp_thin.runtime.exceptions import listed
from sp_thin.types import Array

DIM = "scenario"

Funcs = Mapping[str, Callable[[xr.Dataset], Any]]


class Scenarios:
    """The scenarios of one call. Without `labels` there is one, and no dim for it."""

    def __init__(
        self,
        each: Sequence[Scenario],
        group: str,
        labels: Sequence[Hashable] | None = None,
        funcs: Funcs | None = None,
    ) -> None:
        self.each, self.group, self.labels, self.funcs = each, group, labels, funcs or {}
        self.simulations = [scenario.simulation for scenario in each if scenario.simulation]
        self._frames: list[Groups] = []  # each scenario's groups, with hollow outputs
        self._frame: Groups | None = None  # the same for all together

    def run(self, draw: Callable[[Cells], Array]) -> Simulated:
        """Return the simulated outputs, with the outcomes as `draw` gives them."""
        outputs: Simulated = {}
        for place, scenario in enumerate(self.each):
            simulation = scenario.simulation
            found = simulation.run(draw) if simulation else []
            simulated = dict(zip(scenario.names, found, strict=True))
            if place == len(self._frames):
                self._add_frame(
                    scenario.labelled({name: hollow(simulated[name]) for name in simulated})
                )
            if self.labels is None:
                return simulated
            for name, values in simulated.items():
                if not place:
                    memory.require(len(self.each) * values.nbytes, LESS_MEMORY)
                    shape = len(values), len(self.each), *values.shape[1:]
                    outputs[name] = np.empty(shape, values.dtype)
                dtype = np.result_type(outputs[name], values)
                outputs[name] = outputs[name].astype(dtype, copy=False)
                outputs[name][:, place] = values
        self._require_shared_noise()
        return outputs

    def _require_shared_noise(self) -> None:
        each = [simulation.ordinary_noise() for simulation in self.simulations]
        names = dict.fromkeys(name for noise in each for name in noise)
        if other := [k for k in names if any(noise.get(k) != each[0].get(k) for noise in each)]:
            raise unshared(other)

    def _ordinary_noise(self) -> list[str]:
        drawn = (name for scenario in self.each for name in scenario.drawn)
        simulated = (name for one in self.simulations for name in one.ordinary_noise())
        return sorted({*drawn, *simulated})

    def _add_frame(self, frame: Groups) -> None:
        if self.labels is not None:
            latest, first = (one.datasets[self.group] for one in (frame, [*self._frames, frame][0]))
            if DIM in latest.dims or DIM in latest.variables:
                raise ValueError(f"The model has a {DIM!r} of its own. Rename it to use scenarios.")
            other = {*latest.data_vars} ^ {*first.data_vars} | {*latest.dims} ^ {*first.dims}
            if other := other or {k for k in first.dims if not latest[k].equals(first[k])}:
                raise ValueError(
                    f"The scenarios {self.labels[0]!r} and {self.labels[len(self._frames)]!r} "
                    f"differ in the length or labels of {listed(sorted(other, key=str))}. "
                    "Give each the same cases, or predict them in separate calls."
                )
        self._frames.append(frame)

    def _joined(self) -> Groups:
        if self.labels is None:
            return self._frames[0]
        datasets = [frame.datasets[self.group] for frame in self._frames]
        index = pd.Index(list(self.labels), name=DIM, tupleize_cols=False)
        joined = datasets[0].expand_dims({DIM: len(index)}).assign_coords({DIM: index})
        for name in set(joined.data_vars) - set(self.each[0].names):
            joined[name] = joined[name].copy(data=np.stack([dataset[name] for dataset in datasets]))
        return Groups({self.group: joined.transpose(*SAMPLE_DIMS, DIM, ...)})

    def groups(self, outputs: Simulated) -> Groups:
        """Return the outputs with their labels, beside the data that are stored with them."""
        self._frame = frame = self._frame or self._joined()
        dataset = frame.datasets[self.group].copy()
        for name in outputs.keys() & dataset.data_vars.keys():
            dataset[name] = dataset[name].copy(False, outputs[name].reshape(dataset[name].shape))
        return Groups({**frame.datasets, self.group: dataset}, kind=frame.kind)

    def with_derived(self, outputs: Simulated) -> Groups:
        """Return the labelled outputs together with the values of the user's functions."""
        groups, derived = self.groups(outputs), self.derived(outputs)
        groups.datasets[self.group].update({name: found.copy() for name, found in derived.items()})
        if ordinary := self._ordinary_noise():
            groups.datasets[self.group].attrs[ORDINARY] = json.dumps(ordinary)
        return groups

    def derived(self, outputs: Simulated) -> dict[str, xr.DataArray]:
        """Return what the user's functions make of the outputs."""
        if not self.funcs:
            return {}
        locked = {name: np.broadcast_to(values, values.shape) for name, values in outputs.items()}
        dataset = self.groups(locked).datasets[self.group]
        return {name: _checked(name, f(dataset.copy()), dataset) for name, f in self.funcs.items()}


def spread_noise(rng: np.random.Generator) -> Callable[[Cells], Array]:
    """Return the function that draws one run's outcomes.

    Every scenario gets the same uniforms, stratified by the first one's expected values.
    """
    designs: dict[Hashable, tuple[Array, int]] = {}

    def draw(cells: Cells) -> Array:
        if (key := (cells.outcome.key, cells.shape)) not in designs:
            designs[key] = cells.order, int(rng.integers(2**63))
        return cells.spread_draws(*designs[key])

    return draw


def _checked(name: str, found: Any, dataset: xr.Dataset) -> xr.DataArray:
    """Return a function's value, ready to be added to the dataset that it was given."""
    if name in dataset.variables or name in dataset.dims:
        raise ValueError(f"funcs has the name {name!r}, which the predictions use. Choose another.")
    is_array = isinstance(found, xr.DataArray) and found.dtype.kind in "biuf"
    if not is_array or any(found.sizes.get(dim) != dataset.sizes[dim] for dim in SAMPLE_DIMS):
        raise ValueError(
            f"funcs[{name!r}] must return a DataArray of numbers that keeps the dims chain and "
            "draw whole. Sum or average over other dims only, as in d['y'].sum('unit')."
        )
    found = found.reset_coords(drop=True).transpose(*SAMPLE_DIMS, ...)
    shared = [dim for dim in found.dims if dim in dataset.dims]
    if other := [dim for dim in shared if not found.get_index(dim).equals(dataset.get_index(dim))]:
        # Under the old name, xarray would pad a selection of the cells with NaN.
        if any(dim in SAMPLE_DIMS for dim in other):
            raise ValueError(f"funcs[{name!r}] must keep the chains and draws in their order.")
        found = found.rename({dim: f"{name}_{dim}" for dim in other})
    return found
