"""`drop=`: which variables and groups its words name, and datasets without them."""

import re
from collections.abc import Callable, Collection, Hashable, Mapping
from dataclasses import replace
from typing import NamedTuple

import xarray as xr

from sp_thin.data.containers.container import Groups
from sp_thin.data.containers.row_table import SAMPLE_DIMS
from sp_thin.data.containers.tied_groups import DATA_GROUPS
from sp_thin.data.record import GROUP


class Dropped(NamedTuple):
    """The groups and variables that the names in `drop=` match."""

    variables: Mapping[str, Collection[Hashable]] = {}  # by group, those of whole groups included
    groups: Collection[str] = ()
    unmatched: Collection[str] = ()  # the words that name nothing

    @classmethod
    def of(cls, names: Mapping[str, Collection[Hashable]], words: Collection[str]) -> "Dropped":
        """Match each word to a group, to `group/variable`, and to a variable of any group.

        PyMC calls the data, their predictions and their log-likelihood by one name. So a bare name
        spares the groups of data, unless only they have it.
        """
        groups, variables, unmatched = [], dict[str, dict[Hashable, None]](), []
        for word in words:
            whole = [group for group in names if f"{group}/".startswith(f"{word}/")]
            named = [
                (group, name)
                for group in names
                for name in names[group]
                if {word, word.removeprefix(f"{group}/")} & {str(name), _tuple_of(name)}
            ]
            named = [pair for pair in named if not DATA_GROUPS.fullmatch(pair[0])] or named
            named += [(group, name) for group in whole for name in names[group]]
            if "log_likelihood" in whole and "log_lik" in names["log_likelihood"]:
                named += [("posterior", "log_lik")] * ("log_lik" in names.get("posterior", ()))
            for group, name in named:
                variables.setdefault(group, {})[name] = None
            groups += whole
            unmatched += [word] * (not whole and not named)
        emptied = (group for group in variables if len(variables[group]) == len(names[group]))
        return cls(variables, [*dict.fromkeys([*groups, *emptied])], unmatched)

    @classmethod
    def among(cls, groups: Groups, words: Collection[str]) -> "Dropped":
        """Match the names against the variables of some datasets."""
        return cls.of({name: [*data.data_vars] for name, data in groups.datasets.items()}, words)

    def holds(self, group: str, name: Hashable) -> bool:
        """Tell whether a variable is dropped."""
        return name in self.variables.get(group, ())

    def but(self, is_needed: Callable[[str, Hashable], bool]) -> "Dropped":
        """Return what is dropped, less some variables that are needed and their groups."""
        variables = {
            group: {name for name in names if not is_needed(group, name)}
            for group, names in self.variables.items()
        }
        spared = [k for k in variables if len(variables[k]) < len(self.variables[k])]
        return Dropped(variables, [group for group in self.groups if group not in spared])

    def removed_from(self, groups: Groups) -> Groups:
        """Return the other groups and variables."""
        if not (self.variables or self.groups):
            return groups
        rest = {
            group: _without(dataset, self.variables.get(group, ()))
            for group, dataset in groups.datasets.items()
            if group not in self.groups
        }
        # Labels may be the cases' names, and a group can hold some that it does not use.
        orphans = _dims_in_use(groups.datasets) - _dims_in_use(rest) - set(SAMPLE_DIMS)
        rest = {k: d if k == GROUP else d.drop_dims(orphans & {*d.dims}) for k, d in rest.items()}
        kept = replace(groups, datasets=rest)
        kept.matches.update(groups.matches)
        return kept


def _tuple_of(name: Hashable) -> str:
    return re.sub(r"(:\d+)+$", "", str(name))


def _dims_in_use(datasets: Mapping[str, xr.Dataset]) -> set[Hashable]:
    users = (dataset for group, dataset in datasets.items() if group != GROUP)
    variables = (v for dataset in users for v in dataset.data_vars.variables.values())
    return {dim for variable in variables for dim in variable.dims}


def _without(dataset: xr.Dataset, names: Collection[Hashable]) -> xr.Dataset:
    """Remove the variables, the labels that only they used, and their part of Stan's header."""
    if not (present := [name for name in names if name in dataset.data_vars]):
        return dataset
    rest = dataset.drop_vars(present)
    used = {dim for name in rest.data_vars for dim in rest.variables[name].dims}
    unused = {dim for name in present for dim in dataset.variables[name].dims} - used
    rest = rest.drop_dims(unused.intersection(rest.dims) - set(SAMPLE_DIMS))
    if header := rest.attrs.get("stan_columns"):
        left = (k for k in header.split(",") if re.sub(r"\.\w+", "", k) not in names)
        rest = rest.assign_attrs(stan_columns=",".join(left))
    return rest
