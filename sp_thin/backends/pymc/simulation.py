"""Run a PyTensor graph at each point, with the noise of its outcomes spread over the points."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.pytensorf import compile as compiled
from pytensor.compile import SharedVariable
from pytensor.graph import FunctionGraph, ancestors
from pytensor.graph.replace import clone_replace
from pytensor.graph.rewriting.utils import rewrite_graph
from pytensor.tensor.basic import infer_shape_db
from pytensor.tensor.random.type import RandomType
from pytensor.tensor.rewriting.shape import ShapeFeature

from sp_thin.backends.prediction import LESS_MEMORY, Simulator
from sp_thin.backends.pymc.graph_stages import Stage, stages_of
from sp_thin.backends.pymc.graphs import plain_tensor
from sp_thin.backends.pymc.outcomes import Outcomes
from sp_thin.methods.noise.cells import Cells, Outcome, Place, has_random_size, shape_of
from sp_thin.methods.noise.distributions import ParameterError
from sp_thin.runtime import memory, progress
from sp_thin.runtime.exceptions import listed
from sp_thin.types import Array

# The bytes that the first stage may leave for later ones. A large covariance matrix would pass it.
HELD_BYTES = 2**29
# A drawn value takes 8 bytes, and its rank and its expected value take the rest.
DRAWN_BYTES = 14

# Each tensor as (point, ...). One whose shape differs between the points is an array of arrays.
TensorValues = dict[Any, Array]


class Simulation(Simulator):
    """The graph of `outputs`, whose variables `given` have (point, ...) values.

    The `seed` is for ordinary noise. The model's data are read now, and may be changed afterwards.
    """

    def __init__(
        self, outputs: Sequence[Any], given: Mapping[Any, Array], n: int, seed: int
    ) -> None:
        self.n, self._seed, self._ordinary = n, seed, set[Place]()
        roots, self._outputs = _plain_graph(outputs, list(given))
        self._given: TensorValues = dict(zip(roots, given.values(), strict=True))
        self.width = 0  # the values that a run makes for each point, once there has been one
        self._run_first_stage()

    def take_ordinary_noise(self, outcome: Outcome) -> None:
        """Leave an outcome to PyMC from now on."""
        self._ordinary.add(outcome.place)
        self._run_first_stage()

    def _run_first_stage(self) -> None:
        self.values, self._first_cells = dict(self._given), list[Cells]()
        self._plan(early=True)
        first = self._at(self.stages[0], self.values, 0)
        if self.n * self._held(first) > HELD_BYTES:
            self._plan(early=False)
            first = self._at(self.stages[0], self.values, 0)
        self.values |= self._everywhere(self.stages[0], self.values, first)

    def _plan(self, early: bool) -> None:
        self.graph = Outcomes(self._outputs, not early, self._ordinary)
        self.early, self.stages = early, stages_of(self.graph, list(self._given), early)
        self._functions: dict[int, Any] = {}
        self._generators: dict[int, list[Any]] = {
            id(stage): [x for x in ancestors(stage.outputs) if x in self.graph.ordinary]
            for stage in self.stages
        }
        self._trails: dict[str, int] = {}
        self._later = self._needed_later()
        self._feeding = {
            tensor.key for tensor in self.graph.of_draw.values() if tensor.draw in self._later
        }

    def _needed_later(self) -> set[Any]:
        """Return what the stages after the first compute or draw from."""
        outcomes = (outcome for stage in self.stages[1:] for outcome in stage.outcomes)
        inputs = (tensor for stage in self.stages[1:] for tensor in stage.inputs)
        return {*inputs, *(tensor for outcome in outcomes for tensor in outcome.needs())}

    def _held(self, first: Sequence[Array]) -> int:
        """Return the bytes that the first stage leaves for later ones at one point."""
        pairs = zip(self.stages[0].outputs, first, strict=True)
        return sum(np.asarray(value).nbytes for tensor, value in pairs if tensor in self._later)

    def _at(self, stage: Stage, values: TensorValues, point: int) -> Sequence[Array]:
        if not stage.outputs:
            return []
        if id(stage) not in self._functions:
            with progress.stage("compiling the model"):
                self._functions[id(stage)] = compiled(
                    stage.inputs,
                    stage.outputs,
                    random_seed=self._seed + len(self._functions),
                    accept_inplace=True,
                    on_unused_input="ignore",
                )
        inputs = (
            np.asarray(values[tensor][point], tensor.dtype, order="C") for tensor in stage.inputs
        )
        try:
            found = self._functions[id(stage)](*inputs)
        except ValueError as error:
            if not self._ordinary:
                raise
            raise ParameterError(
                f"{listed(sorted({name for name, _ in self._ordinary}))} cannot be drawn: "
                f"{str(error).splitlines()[0]}. Check the data, and that this is the model that "
                "was sampled. If the points are support points, compact with method='draws'."
            ) from error
        for generator in self._generators[id(stage)]:
            name = self.graph.ordinary[generator] or "unnamed"
            state = generator.get_value(borrow=True).bit_generator.state
            self._trails[name] = hash((self._trails.get(name), repr(state)))
        return found

    def _everywhere(
        self, stage: Stage, values: TensorValues, first: Sequence[Array]
    ) -> TensorValues:
        """Return a stage's outputs at all the points, given those at the first."""
        rows = {
            tensor: np.array(row)[None] for tensor, row in zip(stage.outputs, first, strict=True)
        }
        varying = [row_values for row_values in rows if _varies(row_values, stage)]
        cells = sum(_size(outcome, values | rows) for outcome in stage.outcomes)
        held = sum(rows[tensor].nbytes for tensor in varying)
        memory.require(self.n * (held + DRAWN_BYTES * cells), LESS_MEMORY)

        found = {
            tensor: np.broadcast_to(row, (self.n, *row.shape[1:])) for tensor, row in rows.items()
        }
        found |= {tensor: found[tensor].copy() for tensor in varying}
        for point in progress.track(range(1, self.n), "running the model") if varying else ():
            at = dict(zip(stage.outputs, self._at(stage, values, point), strict=True))
            for tensor in varying:
                if found[tensor].dtype != object and found[tensor].shape[1:] != np.shape(
                    at[tensor]
                ):
                    found[tensor] = np.fromiter(found[tensor], object, self.n)
                found[tensor][point] = (
                    np.array(at[tensor]) if found[tensor].dtype == object else at[tensor]
                )
        return found

    def run(self, draw: Callable[[Cells], Array]) -> list[Array]:
        """Return each output as (point, ...), with the outcomes as `draw` gives them.

        The first stage is not run again.
        """
        values, self.width = dict(self.values), 0
        waiting = self._first_cells or [
            Cells(outcome, values) for outcome in self.stages[0].outcomes
        ]
        self._first_cells = waiting
        for stage in self.stages[1:]:
            values |= {cells.outcome.draw: draw(cells) for cells in waiting}
            self.width += max(sum(cells.count for cells in waiting), stage.largest())
            values |= self._everywhere(stage, values, self._at(stage, values, 0))
            waiting = [Cells(outcome, values) for outcome in stage.outcomes]
        outputs: list[Array] = []
        for tensor in self.graph.outputs:
            if values[tensor].dtype == object:
                raise ValueError(
                    "A variable to be returned has a size that differs between the points. Leave "
                    "it out of var_names, and return a pm.Deterministic of it, such as its sum."
                )
            is_held = tensor in self._given or any(values[tensor] is other for other in outputs)
            outputs.append(
                values[tensor].copy() if is_held else np.require(values[tensor], None, ("C", "W"))
            )
        return outputs

    def is_last(self, cells: Cells) -> bool:
        """Tell whether nothing is computed from an outcome's draws."""
        return cells.outcome.key not in self._feeding

    def is_repeatable(self) -> bool:
        """Tell whether the stages after the first have no costly operation."""
        return self.early and all(later.is_plain() for later in self.stages[1:])

    def ordinary_noise(self) -> Mapping[str, Any]:
        """Return a hash of each variable's generators' states after every point so far.

        They start alike in each scenario. The last states alone would not show that they have kept
        in step, since two streams that have parted often meet again.
        """
        return self._trails

    def has_spread_noise(self) -> list[bool]:
        """Tell which outputs depend on an outcome."""
        draws = self.graph.of_draw.keys()
        return [not draws.isdisjoint(ancestors([tensor])) for tensor in self.graph.outputs]


def _varies(tensor: Any, stage: Stage) -> bool:
    """Tell whether one of a stage's outputs can differ between the points."""
    sources = ancestors([tensor], stage.inputs)
    return any(tensor in stage.inputs or isinstance(tensor.type, RandomType) for tensor in sources)


def _size(outcome: Outcome, values: TensorValues) -> int:
    """Return an outcome's number of cells, or 0 if that is random."""
    return 0 if has_random_size(outcome, values) else math.prod(shape_of(outcome, values))


def _plain_graph(outputs: Sequence[Any], given: list[Any]) -> tuple[list[Any], list[Any]]:
    """Return roots for the given variables, and a copy of the outputs as plain tensors of them.

    Shapes are inferred, so that no random variable is drawn for its shape alone.
    """
    roots = [pt.TensorType(tensor.dtype, tensor.type.shape)(tensor.name) for tensor in given]
    labelled = any(hasattr(tensor.type, "dims") for tensor in ancestors(outputs))
    stand_ins = {tensor: _like(tensor, root) for tensor, root in zip(given, roots, strict=True)}
    stand_ins |= {
        tensor: _detached(tensor) for tensor in ancestors(outputs, given) if _is_data(tensor)
    }
    plain = [plain_tensor(output) for output in outputs]
    copies = clone_replace(plain, stand_ins)
    graph = FunctionGraph(outputs=copies, clone=True, copy_inputs=False, copy_orphans=False)
    if labelled:
        rewrite_graph(graph, include=("lower_xtensor",))
    graph.attach_feature(ShapeFeature())
    infer_shape_db.default_query.rewrite(graph)
    return roots, list(graph.outputs)


def _is_data(variable: Any) -> bool:
    return isinstance(variable, SharedVariable) and hasattr(variable.type, "dtype")


def _detached(data: Any) -> Any:
    """Return a container of the same values, which `pm.set_data` does not reach."""
    return type(data)(type=data.type, value=data.get_value(), strict=False, name=data.name)


def _like(variable: Any, root: Any) -> Any:
    """Give a root the named dims of a variable from `pymc.dims`."""
    if isinstance(variable, pt.TensorVariable):
        return root
    from pytensor.xtensor import as_xtensor

    return as_xtensor(root, dims=variable.type.dims)
