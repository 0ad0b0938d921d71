"""The groups of a Bambi model: stored ones by their labels, and new ones with effects of their own.

Bambi reads the groups and their dims by position, and gives one effect to all groups that are new.
So the groups' part of each linear predictor is computed here.
"""

import copy
from collections.abc import Hashable, Iterable
from functools import partial
from typing import Any

import formulae
import numpy as np
import pandas as pd
import xarray as xr

from sp_thin.backends.bambi.bambi_density import BambiDensity
from sp_thin.backends.bambi.own_graph import new_effects
from sp_thin.data.containers.label_order import order_of
from sp_thin.runtime.exceptions import listed
from sp_thin.types import Array

CASES = "__obs__"


def in_models_order(model: Any, draws: xr.Dataset) -> xr.Dataset:
    """Return the draws with the labels of each dim in the order of the built PyMC `model`."""
    for dim, labels in model.coords.items():
        if dim == CASES or labels is None or dim not in draws.indexes:
            continue
        ours, theirs = draws.indexes[dim].astype(str), pd.Index(list(labels)).astype(str)
        if (order := order_of(theirs, ours)) is not None:
            draws = draws.isel({dim: order})
        elif not draws.indexes[dim].equals(pd.RangeIndex(len(theirs))):
            others = listed(sorted({*ours} ^ {*theirs}))
            raise ValueError(
                f"The result and the model differ in the labels {others} of {dim!r}. Give the "
                "model that was sampled, and all of its groups."
            )
    return draws


def with_group_effects(density: BambiDensity, data: Any, seed: int) -> tuple[Any, list[str]]:
    """Return a copy of the model that gives each new label its own effects, and those labels."""
    model, found = copy.copy(density.bambi), dict[str, None]()
    held_as = "_components" if "_components" in vars(model) else "components"  # by version
    setattr(model, held_as, components := dict(getattr(model, held_as)))
    for name, component in components.items():
        terms = list(getattr(component, "group_specific_terms", {}).values())
        factors = {term.term.factor.name: term.term.factor for term in terms}
        rows = {key: _GroupOfEachRow(factor, model.data, data) for key, factor in factors.items()}
        found |= {
            f"{key} = {label}": None
            for key, of_factor in rows.items()
            for label in of_factor.shown()
        }
        components[name] = component = copy.copy(component)
        component.predict_group_specific = partial(_effects, density, terms, rows, seed)
        if offsets := getattr(component, "offset_terms", None):
            # Bambi deletes their columns one by one, which is right only from the last backwards.
            others = {key: term for key, term in component.terms.items() if key not in offsets}
            component.terms = others | dict(reversed(offsets.items()))
    return model, list(found)


class _GroupOfEachRow:
    """The group of each row of new `data`, or else of the `fitted` data, for one factor."""

    def __init__(self, factor: Any, fitted: pd.DataFrame, data: Any) -> None:
        before = formulae.config["EVAL_UNSEEN_CATEGORIES"]
        formulae.config["EVAL_UNSEEN_CATEGORIES"] = "silent"
        try:
            indicators = _design(factor, data)
        finally:
            formulae.config["EVAL_UNSEEN_CATEGORIES"] = before
        self.known, self.count = indicators.argmax(axis=1), indicators.shape[1]
        rows = np.flatnonzero(~indicators.any(axis=1))
        cases = fitted if data is None else data
        table = cases[sorted(factor.var_names & {*cases.columns})].iloc[rows]
        for column in table:
            _refuse_misspelled(column, table[column].dropna().unique(), fitted[column].unique())
        # The rows of each new label. A row without a label is a group by itself.
        self.new: dict[tuple[str, int | None], list[int]] = {}
        labels, gaps = table.itertuples(index=False), table.isna().any(axis=1)
        for row, label, gap in zip(rows.tolist(), labels, gaps, strict=True):
            self.new.setdefault((":".join(map(str, label)), row if gap else None), []).append(row)

    def shown(self) -> list[str]:
        return [label for label, _ in self.new]

    def groups(self) -> Array:
        """Return each row's group. The new ones are numbered on from the known ones."""
        groups = self.known.copy()
        for number, rows in enumerate(self.new.values(), self.count):
            groups[rows] = number
        return groups


def _design(part: Any, data: Any) -> Array:
    """Return the (row, column) design of either side of a term such as `x|g`."""
    values = np.asarray(part.data if data is None else part.eval_new_data(data))
    return values.reshape(len(values), -1)


def _refuse_misspelled(column: str, labels: Iterable[Hashable], known: Iterable[Hashable]) -> None:
    def plain(label: Hashable) -> str:
        return "".join(str(label).casefold().split())

    known = set(known)
    spellings = {plain(label): label for label in known}
    for label in labels:
        if label not in known and plain(label) in spellings:
            raise ValueError(
                f"The column {column!r} has {label!r}, and the model knows "
                f"{spellings[plain(label)]!r}. Write it as the model does, or, if it is a new "
                "group, give it a label that differs in more than case, spaces or type."
            )


def _effects(
    density: BambiDensity,
    terms: list[Any],
    rows: dict[str, _GroupOfEachRow],
    seed: int,
    posterior: xr.Dataset,
    data: Any,
    **_: Any,
) -> xr.DataArray:
    """Return the sum over the terms of x' u[group], the groups' part of the linear predictor."""
    total: Any = 0
    for term in terms:
        effects = posterior[term.alias or term.name].drop_vars(["chain", "draw"], errors="ignore")
        (factor,) = (dim for dim in effects.dims if str(dim).endswith("__factor_dim"))
        slopes = [dim for dim in effects.dims if str(dim).endswith("__expr_dim")]
        if (of_rows := rows[term.term.factor.name]).new:
            new = new_effects(density, str(effects.name), posterior, [*of_rows.new], seed)
            effects = xr.concat([effects.drop_vars(factor, errors="ignore"), new], factor)
        taken = effects.isel({factor: xr.Variable(CASES, of_rows.groups())})
        x = _design(term.term.expr, data)
        design = xr.DataArray(x if slopes else x[:, 0], dims=(CASES, *slopes))
        total = total + (taken.drop_vars(factor, errors="ignore") * design).sum(
            slopes, skipna=False
        )
    return total
