"""The checked arguments of `compact`."""

import numbers
from dataclasses import dataclass
from typing import Any

import numpy as np

from sp_thin.backends.registry import backend_of
from sp_thin.data.containers.funcs import Funcs, require_funcs
from sp_thin.data.io.tables.options import ReadOptions
from sp_thin.methods.support.solve import SOLVERS
from sp_thin.runtime import argument_checks
from sp_thin.runtime.spelling import option
from sp_thin.types import Seed, VarNames

METHODS = ("auto", "support", "draws")
DEFAULT_POINTS = 400


@dataclass
class Request:
    """What the user asked for. `compact` documents the fields."""

    n: int | None = None
    factor: int | None = None
    ess: float | None = None
    method: str = "auto"
    group: str = "posterior"
    var_names: VarNames = None
    filter_vars: str | None = None
    drop: Any = None
    weights: Any = None
    log_weights: Any = None
    burn_in: float | None = None
    independent: bool = False
    funcs: Funcs | None = None
    model: Any = None
    gradients: Any = None
    calibrate: bool = True
    solver: str = "fast"
    diagnostics: bool = True
    record: bool = True
    loo: bool | None = None
    random_seed: Seed = None
    threads: int | None = None
    chain: str | None = None  # the command's own: the columns of a table that these are
    draw: str | None = None

    def __post_init__(self) -> None:
        argument_checks.one_of(self.method, "method", METHODS)
        argument_checks.one_of(self.solver, "solver", SOLVERS)
        sizes = [option(name) for name in ("n", "factor", "ess") if getattr(self, name) is not None]
        if len(sizes) > 1:
            raise ValueError(f"Give {sizes[0]} or {sizes[1]}, not both.")
        if self.ess is not None:
            if isinstance(self.ess, bool) or not isinstance(self.ess, numbers.Real):
                raise TypeError(f"{option('ess')} must be a number, not {self.ess!r}.")
            if not 1 <= self.ess < float("inf"):
                raise ValueError(f"{option('ess')} must be finite and at least 1, not {self.ess}.")
        if self.n is not None:  # no source can make it right, so none need be read
            argument_checks.whole_number(self.n, "n")
        if self.factor is not None:
            argument_checks.whole_number(self.factor, "factor")
        if not (self.var_names is None or isinstance(self.var_names, str)):
            self.var_names = list(self.var_names)  # it is read more than once
        if not isinstance(self.independent, bool | np.bool_):
            raise TypeError(f"independent must be True or False, not {self.independent!r}.")
        words = (
            [self.drop] if isinstance(self.drop, str) else () if self.drop is None else self.drop
        )
        self.drop = [str(word) for word in words]
        if not (self.loo is None or isinstance(self.loo, bool | np.bool_)):
            raise TypeError(f"loo must be True, False or None, not {self.loo!r}.")
        self.loo = None if self.loo is None else bool(self.loo)
        if self.loo and not self.record:
            raise ValueError("loo=True needs the record, which holds it. Leave out record=False.")
        if self.funcs is not None:
            require_funcs(self.funcs)
        if self.funcs and not self.calibrate:
            raise ValueError("funcs are matched by calibration. Leave out calibrate=False.")
        self.burn_in = _burn_in(self.burn_in)
        if self.weights is False and self.log_weights is not None:
            self.weights = None
        remedy = "For any other, pass gradients=(where, slope)."
        self.backend = None if self.model is None else backend_of(self.model, remedy)
        self.density = self.backend.density() if self.backend else None
        self._check_gradients()
        self.rng = argument_checks.generator(self.random_seed)
        self.threads = argument_checks.thread_count(self.threads)

    def _check_gradients(self) -> None:
        if isinstance(self.gradients, bool | np.bool_):
            self.gradients = bool(self.gradients) or None
        pair = isinstance(self.gradients, tuple | list) and len(self.gradients) == 2
        if not (self.gradients is None or self.gradients is True or pair):
            raise TypeError(
                "gradients must be True, or (where, slope): the unconstrained draws and the log "
                "density's gradient there, each as (chain, draw, d)."
            )
        if self.density and self.gradients is not None:
            raise ValueError("Give model or gradients, not both: a model supplies the gradients.")
        if self.has_gradients and self.is_weighted:
            raise ValueError(
                "Importance weights cannot be combined with model or gradients, since the "
                "gradients could be of either distribution. Leave out one of the two."
            )

    @property
    def has_gradients(self) -> bool:
        """Whether a model or gradients were given."""
        return self.density is not None or self.gradients is not None

    @property
    def is_weighted(self) -> bool:
        """Whether importance weights were given."""
        return self.log_weights is not None or not (self.weights is None or self.weights is False)

    @property
    def is_forced(self) -> bool:
        """Whether the user chose the method."""
        return self.method != "auto"

    @property
    def may_make_points(self) -> bool:
        """Whether the result may be support points."""
        return self.method != "draws"

    @property
    def insists_on_points(self) -> bool:
        """Whether it must be, whatever that loses."""
        return self.method == "support"

    @property
    def as_in_the_paper(self) -> bool:
        """Whether this is the paper's algorithm, to which nothing is added."""
        return self.insists_on_points and self.solver == "ccp" and not self.calibrate

    def wanted(self) -> ReadOptions:
        """Return the options with which a table is read."""
        given = [value for value in (self.weights, self.log_weights) if value is not None]
        name = given[0] if given and isinstance(given[0], str) else None
        wanted = ReadOptions(self.var_names, self.filter_vars, name, bool(given), to_compact=True)
        needed = self.density.names if self.density else ()
        wanted = wanted._replace(
            drop=self.drop, along=self.backend.generated() if self.backend else ()
        )
        return wanted._replace(
            chain=self.chain, draw=self.draw, needed=needed, points=self.n, burn_in=self.burn_in
        )

    def points(self, size: int) -> int:
        """Return the number of points for `size` draws. With `ess` it is only a likely bound."""
        if self.ess is not None:
            if not self.has_gradients and self.ess > size * max(np.log10(size), 1):
                raise ValueError(
                    f"{option('ess', self.ess)} is more than all the draws are worth: there are "
                    f"{size:,} of them. Ask for fewer, or sample for longer."
                )
            return min(int(self.ess), size, 2000)
        if self.factor is None:
            default = max(min(DEFAULT_POINTS, size // 4), 1)
            return argument_checks.point_count(default if self.n is None else self.n, size)
        if argument_checks.whole_number(self.factor, "factor") > size:
            raise ValueError(
                f"{option('factor', self.factor)} leaves none of the {size} draws; use at most "
                f"{size}."
            )
        return argument_checks.point_count(size // self.factor, size)


def _burn_in(value: Any) -> float | None:
    """Return a count of draws as an int, and a share as a float."""
    if value is None:
        return None
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{option('burn_in')} must be a number, not {value!r}.")
    number = float(value)
    if 0 < number < 1:
        return number
    # 1.0 could be one draw or all of them.
    if number >= 0 and number % 1 == 0 and (number != 1 or isinstance(value, numbers.Integral)):
        return int(number)
    raise ValueError(
        f"{option('burn_in')} must be a whole number of draws, or a share below 1 such as 0.1, "
        f"not {value}."
    )
