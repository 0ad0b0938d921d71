"""The distribution of a random variable for which PyMC has a quantile function or a cdf."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.custom import CustomDistRV
from pymc.logprob.abstract import _icdf, _logcdf, _logprob
from pytensor.graph import Constant, FunctionGraph, ancestors
from pytensor.raise_op import CheckAndRaise
from pytensor.tensor.elemwise import DimShuffle, Elemwise
from pytensor.tensor.random.type import RandomType
from pytensor.tensor.type_other import NoneConst

from sp_thin.methods.noise.distributions import Distribution, DistributionWithCdf
from sp_thin.methods.noise.inversion import first_reaching
from sp_thin.types import Array

# Two quantiles are near if they hold this share of the smaller tail between them.
NEAR = 0.01


class ElementwiseGraph:
    """An elementwise graph of vectors. NumPy evaluates it: that needs no compiler, and no lock."""

    def __init__(self, inputs: list[Any], output: Any) -> None:
        self.inputs, self.output = inputs, output
        self.nodes = FunctionGraph(inputs, [output], clone=False).toposort()

    def __call__(self, *arguments: Array) -> Array:
        """Return the output, which is NaN throughout if PyMC refuses a parameter."""
        pairs = zip(self.inputs, arguments, strict=True)
        known = {variable: np.asarray(values, variable.dtype) for variable, values in pairs}
        for node in self.nodes:
            given = [
                tensor.data if isinstance(tensor, Constant) else known[tensor]
                for tensor in node.inputs
            ]
            if isinstance(node.op, CheckAndRaise) and not all(given[1:]):
                return np.full(len(arguments[0]), np.nan)
            found: list[list[Any]] = [[None] for _ in node.outputs]
            node.op.perform(node, given, found)
            known.update(zip(node.outputs, (values for (values,) in found), strict=True))
        return np.array(known[self.output], np.float64)


@dataclass
class FromQuantile(Distribution):
    """A distribution of which only the quantile function is known."""

    icdf: ElementwiseGraph
    log_density: ElementwiseGraph | None
    discrete: bool

    def quantile(self, u: Array, *parameters: Array) -> Array:
        return self.icdf(u, *parameters)

    def gives_back(self, u: Array, values: Array, *parameters: Array) -> bool:
        """Tell whether the density, for want of a cdf, gives the mass between near quantiles."""
        if self.discrete or not self.log_density:
            return True
        mass = NEAR * np.minimum(u, 1 - u)
        width = self.icdf(u + mass / 2, *parameters) - self.icdf(u - mass / 2, *parameters)
        found = width * np.exp(self.log_density(values, *parameters))
        return bool((np.abs(found - mass) <= mass / 10 + 1e-9).all())


@dataclass
class FromCdf(DistributionWithCdf):
    """A distribution with a log distribution function, and perhaps a quantile function."""

    log_cdf: ElementwiseGraph
    icdf: ElementwiseGraph | None
    discrete: bool
    log_mass: ElementwiseGraph | None = None

    def logcdf(self, y: Array, *parameters: Array) -> Array:
        return self.log_cdf(y, *parameters)

    def quantile(self, u: Array, *parameters: Array) -> Array:
        if not self.icdf:
            return super().quantile(u, *parameters)
        values = self.icdf(u, *parameters)
        if self.log_mass:  # a formula that is rounded may fall outside the support
            values[~(self.log_mass(values, *parameters) > -np.inf)] = np.nan
        return values


@dataclass
class FromUsersCdf(FromCdf):
    """A `CustomDist` with `random=`. Its dtype is float unless stated, even if it draws counts."""

    random: Callable[..., Array] = field(kw_only=True)

    def quantile(self, u: Array, *parameters: Array) -> Array:
        # The search starts from draws, since the cdf may hold only on the support.
        drawn = np.asarray(self.random(np.random.default_rng(0), *parameters, u.shape), float)
        whole = self.discrete or (bool(drawn.any()) and np.array_equal(drawn, drawn.round()))
        return first_reaching(self.logcdf, np.log(u), parameters, drawn, whole)

    def gives_back(self, u: Array, values: Array, *parameters: Array) -> bool:
        """Tell that they do: they were found from the cdf, which may hold only at whole numbers."""
        return True


def symbolic_distribution(node: Any) -> Distribution | None:
    """Return the distribution of a random variable with scalar parameters, if PyMC knows it."""
    discrete = not node.default_output().dtype.startswith("float")
    icdf, logcdf = (_formula(function, node) for function in (_icdf, _logcdf))
    if logcdf and isinstance(node.op, CustomDistRV):
        return FromUsersCdf(logcdf, None, discrete, random=node.op.rng_fn)
    if logcdf:
        return FromCdf(logcdf, icdf, discrete, _formula(_logprob, node) if discrete else None)
    return FromQuantile(icdf, _formula(_logprob, node), discrete) if icdf else None


def _formula(function: Any, node: Any) -> ElementwiseGraph | None:
    """Apply one of PyMC's functions to vectors that stand for the value and the parameters."""
    if type(node.op) not in function.registry:  # a subclass may draw otherwise than its parent
        return None
    value, size = pt.dvector(), node.op.size_param(node)
    vectors = [pt.dvector() for _ in node.op.dist_params(node)]
    waiting, inputs = iter(vectors), [value, *vectors]
    arguments = [
        NoneConst
        if tensor is size
        else tensor
        if isinstance(tensor.type, RandomType)
        else next(waiting)
        for tensor in node.inputs
    ]
    try:
        output = function(node.op, [value] if function is _logprob else value, *arguments)
    except (NotImplementedError, TypeError, ValueError):  # there is none, or none for vectors
        return None
    roots = (tensor for tensor in ancestors([output]) if tensor.owner is None)
    closed = all(
        tensor in inputs or (isinstance(tensor, Constant) and not np.ndim(tensor.data))
        for tensor in roots
    )
    return ElementwiseGraph(inputs, output) if closed and _is_elementwise(output) else None


def _is_elementwise(output: Any) -> bool:
    """Tell whether no element depends on another, as one may in a user's own function."""
    waiting, seen = [output], set()
    while waiting:
        if (node := waiting.pop().owner) is None or node in seen:
            continue
        if not isinstance(node.op, Elemwise | DimShuffle | CheckAndRaise):
            return False
        seen.add(node)
        waiting += node.inputs[:1] if isinstance(node.op, CheckAndRaise) else node.inputs
    return output.ndim == 1
