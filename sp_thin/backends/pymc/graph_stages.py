"""Cut a graph at its outcomes, so that each operation runs once a point.

Stage 0 needs only a point's own values. It gives the parameters of the first outcomes, which are
then drawn for all the points. Stage 1 needs those draws, and so on.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import pytensor.tensor as pt
from pytensor.graph import FunctionGraph, ancestors
from pytensor.tensor.random.type import RandomType

from sp_thin.backends.pymc.outcomes import Outcomes
from sp_thin.methods.noise.cells import Outcome

# Operations from these modules take about as long as it does to read their inputs.
PLAIN = tuple(
    f"pytensor.{module}"
    for module in (
        *("tensor.basic", "tensor.elemwise", "tensor.extra_ops", "tensor.math", "tensor.random"),
        *("tensor.reshape", "tensor.shape", "tensor.special", "tensor.subtensor"),
        *("compile.ops", "raise_op", "scalar", "xtensor.basic"),
    )
)


@dataclass
class Stage:
    """What is computed point by point, and the outcomes that can be drawn after it."""

    inputs: list[Any] = field(default_factory=list)
    outputs: list[Any] = field(default_factory=list)
    outcomes: list[Outcome] = field(default_factory=list)

    def _computed(self) -> list[Any]:
        return [
            tensor for tensor in ancestors(self.outputs, self.inputs) if tensor not in self.inputs
        ]

    def is_plain(self) -> bool:
        """Tell whether it has no loop, solver or operation of the user's, which may be costly."""
        ops = (tensor.owner.op for tensor in self._computed() if tensor.owner)
        return all(type(getattr(op, "core_op", op)).__module__.startswith(PLAIN) for op in ops)

    def largest(self) -> int:
        """Return the size of its largest tensor, as far as the graph states the shapes."""
        shapes = (getattr(tensor.type, "shape", ()) for tensor in self._computed())
        return max((math.prod(filter(None, shape)) for shape in shapes), default=0)


def stages_of(graph: Outcomes, given: Sequence[Any], early: bool) -> list[Stage]:
    """Plan the stages for a graph whose roots `given` are a point's values.

    If `early`, all is computed as soon as it can be, which leaves the later stages cheap to repeat.
    Otherwise it is computed as late as it can be, which leaves little to hold between stages.
    """
    outcomes = _reachable(graph)
    known = dict.fromkeys(given, 0)  # the first stage that has each root
    for outcome in outcomes:
        parents = ancestors(outcome.needs())
        known[outcome.draw] = 1 + max(known.get(tensor, 0) for tensor in parents)
    stages = [Stage() for _ in range(1 + max(known.values(), default=0))]
    wanted = [(len(stages) - 1, tensor) for tensor in graph.outputs]
    for outcome in outcomes:
        stages[known[outcome.draw] - 1].outcomes.append(outcome)
        wanted += [(known[outcome.draw] - 1, tensor) for tensor in outcome.needs()]

    made = _schedule(wanted, known, early)
    for number, tensor in wanted:
        if tensor not in known:
            stages[made.get(tensor, number)].outputs.append(tensor)
    for number, stage in reversed(list(enumerate(stages))):
        stage.outputs = list(dict.fromkeys(stage.outputs))
        earlier = {tensor for tensor, when in made.items() if when < number} | set(known)
        stage.inputs = [tensor for tensor in ancestors(stage.outputs, earlier) if tensor in earlier]
        for tensor in stage.inputs:
            if tensor not in known:
                stages[made[tensor]].outputs.append(tensor)
    return stages


def _reachable(graph: Outcomes) -> list[Outcome]:
    """Return the outcomes that the outputs depend on, parents first."""
    needed, found = set(ancestors(graph.outputs)), []
    for draw, outcome in reversed(graph.of_draw.items()):
        if draw in needed:
            found.append(outcome)
            needed.update(ancestors(outcome.needs()))
    return found[::-1]


def _schedule(wanted: list[tuple[int, Any]], known: dict[Any, int], early: bool) -> dict[Any, int]:
    """Return the stage that makes each tensor that differs between points.

    Anything else, such as a function of the data alone, is made wherever it is needed.
    """
    nodes = FunctionGraph(outputs=[tensor for _, tensor in wanted], clone=False).toposort()
    first = dict(known)
    for node in nodes:
        stages = [first[tensor] for tensor in node.inputs if tensor in first]
        if stages or any(isinstance(tensor.type, RandomType) for tensor in node.inputs):
            first.update(dict.fromkeys(node.outputs, max(stages, default=0)))
    last: dict[Any, int] = {}
    for number, tensor in wanted:
        last[tensor] = min(last.get(tensor, number), number)
    for node in reversed(nodes):
        number = min(last[tensor] for tensor in node.outputs if tensor in last)
        last.update(
            {tensor: min(last.get(tensor, number), number) for tensor in node.inputs + node.outputs}
        )
    stage_of = first if early else last
    return {
        tensor: stage_of[tensor]
        for tensor in first
        if tensor.owner and isinstance(tensor.type, pt.TensorType)
    }
