"""Run a PyTensor graph at each point, with the noise of its outcomes spread over the points."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.pytensorf import compile as compiled
from pytensor.graph import FunctionGraph, ancestors
from pytensor.graph.replace import clone_replace
from pytensor.graph.rewriting.utils import rewrite_graph
from pytensor.tensor.basic import infer_shape_db
from pytensor.tensor.rewriting.shape import ShapeFeature

from sp_thin.models.pymc import plain_tensor
from sp_thin.prediction.cells import Cells
from sp_thin.prediction.outcomes import Outcomes
from sp_thin.prediction.stages import Stage, stages_of
from sp_thin.runtime import progress
from sp_thin.types import Array

# The bytes that the first stage may leave for later ones. A large covariance matrix would pass it.
HELD_BYTES = 2**29

Values = dict[Any, Sequence[Array] | Array]  # each tensor's value at each point


class Simulation:
    """The graph of `outputs`, whose variables `given` have (point, ...) values."""

    def __init__(
        self, outputs: Sequence[Any], given: Mapping[Any, Array], n: int, rng: np.random.Generator
    ) -> None:
        self.n, self.rng = n, rng
        roots, plain = _plain_graph(outputs, list(given))
        self.values: Values = dict(zip(roots, given.values(), strict=True))
        self._plan(plain, roots, early=True)
        first = self._at(self.stages[0], self.values, 0)
        if n * self._held(first) > HELD_BYTES:
            self._plan(plain, roots, early=False)
            first = self._at(self.stages[0], self.values, 0)
        self.values |= self._everywhere(self.stages[0], self.values, first)
        self.first_cells = [Cells(outcome, self.values) for outcome in self.stages[0].outcomes]
        later = self._needed_later() | set(self.graph.outputs)
        self.values = {own: values for own, values in self.values.items() if own in later}
        self.width = 0  # the values that a run makes for each point, once there has been one

    def _plan(self, outputs: list[Any], roots: list[Any], early: bool) -> None:
        self.graph = Outcomes(outputs, frugal=not early)
        self.early, self.stages = early, stages_of(self.graph, roots, early)
        self._functions: dict[int, Any] = {}

    def _needed_later(self) -> set[Any]:
        """Return what the stages after the first compute or draw from."""
        outcomes = (outcome for stage in self.stages[1:] for outcome in stage.outcomes)
        inputs = (own for stage in self.stages[1:] for own in stage.inputs)
        return {*inputs, *(own for outcome in outcomes for own in outcome.needs())}

    def _held(self, first: Sequence[Array]) -> int:
        """Return the bytes that the first stage leaves for later ones at one point."""
        pairs, later = zip(self.stages[0].outputs, first, strict=True), self._needed_later()
        return sum(np.asarray(value).nbytes for own, value in pairs if own in later)

    def _at(self, stage: Stage, values: Values, point: int) -> Sequence[Array]:
        if not stage.outputs:
            return []
        if id(stage) not in self._functions:
            with progress.stage("compiling the model"):
                self._functions[id(stage)] = compiled(
                    stage.inputs,
                    stage.outputs,
                    random_seed=int(self.rng.integers(2**31)),
                    accept_inplace=True,
                    on_unused_input="ignore",
                )
        inputs = (np.asarray(values[own][point], own.dtype, order="C") for own in stage.inputs)
        return self._functions[id(stage)](*inputs)

    def _everywhere(self, stage: Stage, values: Values, first: Sequence[Array]) -> Values:
        """Return a stage's outputs at all the points, given those at the first."""
        rest = progress.track(range(1, self.n), "running the model")
        rows = [first, *(self._at(stage, values, point) for point in rest)]
        return dict(zip(stage.outputs, zip(*rows, strict=True), strict=True))

    def run(self, draw: Callable[[Cells], Array]) -> list[Array]:
        """Return each output as (point, ...), with the outcomes as `draw` gives them.

        The first stage is not run again.
        """
        values, waiting, self.width = dict(self.values), self.first_cells, 0
        for stage in self.stages[1:]:
            values |= {cells.outcome.draw: draw(cells) for cells in waiting}
            self.width += max(sum(cells.count for cells in waiting), stage.largest())
            values |= self._everywhere(stage, values, self._at(stage, values, 0))
            waiting = [Cells(outcome, values) for outcome in stage.outcomes]
        return [np.asarray(values[own]) for own in self.graph.outputs]

    def is_last(self, cells: Cells) -> bool:
        """Tell whether nothing is computed from an outcome's draws."""
        return cells.outcome.draw not in self._needed_later()

    def has_spread_noise(self) -> list[bool]:
        """Tell which outputs depend on an outcome."""
        draws = self.graph.of_draw.keys()
        return [not draws.isdisjoint(ancestors([own])) for own in self.graph.outputs]


def _plain_graph(outputs: Sequence[Any], given: list[Any]) -> tuple[list[Any], list[Any]]:
    """Return roots for the given variables, and a copy of the outputs as plain tensors of them.

    Shapes are inferred, so that no random variable is drawn for its shape alone.
    """
    roots = [pt.TensorType(own.dtype, own.type.shape)(own.name) for own in given]
    labelled = any(hasattr(own.type, "dims") for own in ancestors(outputs))
    stand_ins = {own: _like(own, root) for own, root in zip(given, roots, strict=True)}
    plain = [plain_tensor(own) for own in outputs]
    copies = clone_replace(plain, stand_ins)
    graph = FunctionGraph(outputs=copies, clone=True, copy_inputs=False, copy_orphans=False)
    if labelled:
        rewrite_graph(graph, include=("lower_xtensor",))
    graph.attach_feature(ShapeFeature())
    infer_shape_db.default_query.rewrite(graph)
    return roots, list(graph.outputs)


def _like(variable: Any, root: Any) -> Any:
    """Give a root the named dims of a variable from `pymc.dims`."""
    if isinstance(variable, pt.TensorVariable):
        return root
    from pytensor.xtensor import as_xtensor

    return as_xtensor(root, dims=variable.type.dims)
