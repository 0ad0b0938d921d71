"""Find the random variables of a PyTensor graph whose noise can be spread.

Each becomes an *outcome*: a root of the graph, which is drawn outside it for all points at once.
Any other random variable stays in the graph, and gets ordinary noise.
"""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt
from pymc.distributions import continuous
from pymc.distributions.censored import CensoredRV
from pymc.distributions.distribution import SymbolicRandomVariable
from pymc.distributions.truncated import TruncatedRV
from pytensor.graph import FunctionGraph, ancestors
from pytensor.graph.replace import clone_replace
from pytensor.raise_op import CheckAndRaise
from pytensor.scan.op import Scan
from pytensor.tensor.random import basic
from pytensor.tensor.random.op import RandomVariable
from pytensor.tensor.random.type import RandomType

from sp_thin.backends.pymc.named_distributions import DISTRIBUTIONS
from sp_thin.backends.pymc.symbolic_distributions import symbolic_distribution
from sp_thin.methods.noise import distributions
from sp_thin.methods.noise.cells import Outcome, Place
from sp_thin.methods.noise.compound_distributions import (
    Censored,
    Mixture,
    MixtureOfOneKind,
    Truncated,
)
from sp_thin.methods.noise.distributions import Distribution, DistributionWithCdf, ParameterError


class Outcomes:
    """A copy of a graph, in which outcomes have taken the place of random variables.

    If `frugal`, a multivariate normal's noise needs none of its parameters, so that its covariance
    need not be held at every point. The variables at the `ordinary` places stay in the graph.
    """

    def __init__(self, outputs: Sequence[Any], frugal: bool, ordinary: Collection[Place]) -> None:
        self.frugal, self._ordinary, self._seen = frugal, ordinary, Counter[str]()
        self.of_draw: dict[Any, Outcome] = {}  # parents first
        self.ordinary: dict[Any, str] = {}  # the generator of each node that draws, and its name
        self.outputs = self._copied(outputs, {}, "")

    def _copied(self, outputs: Sequence[Any], copies: dict[Any, Any], within: str) -> list[Any]:
        """Copy the graph down to the keys of `copies`. `within` names what it is a part of."""
        graph = FunctionGraph(outputs=list(outputs), clone=False)
        needed = {
            tensor.owner for tensor in ancestors(outputs, list(copies)) if tensor not in copies
        }
        for node in (node for node in graph.toposort() if node in needed):
            # A generator to each node, so that none is the user's, or is passed between stages.
            inputs = [
                pytensor.shared(np.random.default_rng())
                if isinstance(tensor.type, RandomType)
                else copies.get(tensor, tensor)
                for tensor in node.inputs
            ]
            copy = node.clone_with_new_inputs(inputs)
            name = next((tensor.name for tensor in node.outputs if tensor.name), within)
            self.ordinary |= {x: name for x in inputs if isinstance(x.type, RandomType)}
            copies.update(zip(node.outputs, self._spread(copy, name), strict=True))
        return [copies.get(tensor, tensor) for tensor in outputs]

    def _spread(self, node: Any, name: str) -> list[Any]:
        """Return the tensors that replace a node's outputs, with outcomes for its noise."""
        op = node.op
        if not isinstance(op, RandomVariable | SymbolicRandomVariable):
            return list(node.outputs)
        self._seen[name] += 1
        if (place := (name, self._seen[name])) in self._ordinary:
            return list(node.outputs)
        values = [tensor for tensor in node.outputs if not isinstance(tensor.type, RandomType)]
        if len(values) == 1 and (draw := self._draw(node, values[0], place)) is not None:
            return [draw if tensor is values[0] else tensor for tensor in node.outputs]
        if isinstance(op, RandomVariable) or _has_loop(op):
            return list(node.outputs)
        # It is made of simpler random variables, which may be spread themselves.
        return self._copied(_inlined(node), {tensor: tensor for tensor in node.inputs}, name)

    def _draw(self, node: Any, value: Any, place: Place) -> Any:
        if isinstance(node.op, basic.MvNormalRV):
            needs_its_parameters = None in value.type.shape
            return None if self.frugal and needs_its_parameters else self._correlated(node, place)
        if isinstance(node.op, basic.BetaBinomialRV):
            trials, *both = node.op.dist_params(node)
            extents = (trials, *_sized(node))
            chance = Outcome(DISTRIBUTIONS[basic.BetaRV], tuple(both), extents, part=1)
            p = self._added(chance, pt.tensor(dtype="float64", shape=value.type.shape), place)
            return self._added(Outcome(distributions.BINOMIAL, (trials, p)), value.type(), place)
        outcome = self._univariate(node, value.ndim)
        return outcome and self._added(outcome, value.type(), place)

    def _added(self, outcome: Outcome, draw: Any, place: Place) -> Any:
        self.of_draw[draw] = replace(outcome, draw=draw, place=place)
        return draw

    def _correlated(self, node: Any, place: Place) -> Any:
        """Return mu + L z for a multivariate normal, where L L' is its covariance."""
        mu, covariance = node.op.dist_params(node)
        if getattr(node.op, "method", "svd") == "cholesky":
            root = pt.linalg.cholesky(covariance)  # which is NaN if it fails
            label = re.sub(r"[^\w :-]", "_", place[0])  # the message may become part of C code
            message = f"'{label}' cannot be drawn: its covariance is not positive definite."
            root = CheckAndRaise(ParameterError, message)(root, ~pt.isnan(root).any())
        else:  # it may be singular
            left, values, right = pt.linalg.svd(covariance)
            root = (left * pt.sqrt(values)[..., None, :]) @ right
        kind, zero = node.default_output().type, pt.zeros((1,) * mu.ndim)
        scores = Outcome(DISTRIBUTIONS[basic.NormalRV], (zero, zero + 1))
        if self.frugal:
            scores = replace(scores, extents=(pt.zeros(kind.shape, "int8"),))
        else:
            extents = [pt.zeros(shape, "int8") for shape in (mu.shape, covariance.shape[:-1])]
            extents += [size[..., None] for size in _sized(node)]
            scores = replace(scores, extents=tuple(extents), guide=mu)
        z = self._added(scores, kind(), place)
        return kind.filter_variable((mu + (root @ z[..., None])[..., 0]).astype(kind.dtype))

    def _univariate(self, node: Any, ndim: int) -> Outcome | None:
        op = node.op
        if op.ndim_supp:
            return None
        if isinstance(op, TruncatedRV):
            base = self._univariate(op.base_rv_op.make_node(*node.inputs[:-2]), ndim)
            if base is None or not isinstance(base.distribution, DistributionWithCdf):
                return None
            return _bounded(Truncated(base.distribution), base, node.inputs[-2:], ndim)
        if isinstance(op, continuous.TruncatedNormalRV):
            mu, sigma, *bounds = op.dist_params(node)
            normal = Outcome(distributions.Normal(), (mu, sigma), _sized(node))
            return _bounded(Truncated(distributions.Normal()), normal, bounds, ndim)
        if isinstance(op, CensoredRV):
            base = self.of_draw.get(node.inputs[0])
            return base and _bounded(Censored(base.distribution), base, node.inputs[1:], ndim)
        if type(op).__module__ == "pymc.distributions.mixture":  # the classes' names have changed
            return self._mixture(*node.inputs[1:], ndim=ndim)
        if getattr(op, "signature", None) is None or getattr(op, "inline_logprob", False):
            return None
        given, cores = op.dist_params(node), op.ndims_params
        if not given:
            return None
        distribution = DISTRIBUTIONS.get(type(op)) or (
            None if any(cores) else symbolic_distribution(node)
        )
        padded = (
            _padded(parameter, ndim + core) for parameter, core in zip(given, cores, strict=True)
        )
        return None if distribution is None else Outcome(distribution, tuple(padded), _sized(node))

    def _mixture(self, weights: Any, *components: Any, ndim: int) -> Outcome | None:
        if not all(component in self.of_draw for component in components):
            return None
        parts = [self.of_draw[component] for component in components]
        counts = [len(part.parameters) for part in parts]
        distribution = Mixture([part.distribution for part in parts], counts)
        return Outcome(
            MixtureOfOneKind(parts[0].distribution) if len(parts) == 1 else distribution,
            (
                _padded(weights, ndim + 1),
                *(parameter for part in parts for parameter in part.parameters),
            ),
            tuple(extent for part in parts for extent in part.extents),
        )


def _bounded(
    distribution: Distribution, base: Outcome, bounds: Sequence[Any], ndim: int
) -> Outcome:
    return Outcome(
        distribution, (*(_padded(bound, ndim) for bound in bounds), *base.parameters), base.extents
    )


def _padded(tensor: Any, ndim: int) -> Any:
    return pt.shape_padleft(tensor, ndim - tensor.ndim) if tensor.ndim < ndim else tensor


def _sized(node: Any) -> tuple[Any, ...]:
    """Return a tensor of a random variable's stated size, if it has one."""
    size = node.op.size_param(node)
    if not isinstance(size, pt.TensorVariable) or not (length := pt.get_vector_length(size)):
        return ()
    return (pt.zeros([size[axis] for axis in range(length)], "int8"),)


def _inlined(node: Any) -> list[Any]:
    """Return a symbolic random variable's inner graph, applied to the node's inputs."""
    op = node.op
    if hasattr(op.fgraph, "bind"):  # PyTensor 3 freezes inner graphs
        return list(op.fgraph.bind(node.inputs))
    return clone_replace(op.inner_outputs, dict(zip(op.inner_inputs, node.inputs, strict=True)))


def _has_loop(op: Any) -> bool:
    return any(
        tensor.owner and isinstance(tensor.owner.op, Scan) for tensor in ancestors(op.inner_outputs)
    )
