"""The variables behind the columns of a Stan CSV file."""

import re
from collections.abc import Hashable

import xarray as xr

# The attribute with the run's seed, from which Stan draws any noise in `transformed data`.
SEED = "stan_seed"


def declared_name(name: Hashable) -> str:
    """Return the variable that a column, an element or a tuple's slot is part of."""
    return re.split(r"[.:\[]", str(name), maxsplit=1)[0]


def stored_columns(posterior: xr.Dataset) -> list[str]:
    """Return the header of the Stan CSV file that the draws were read from, if they were."""
    return list(filter(None, str(posterior.attrs.get("stan_columns", "")).split(",")))


def column_count(variable: xr.Variable) -> int:
    """Return how many columns a variable takes. A complex number takes two."""
    draws = variable.sizes.get("chain", 1) * variable.sizes.get("draw", 1)
    return variable.size // draws * (1 + (variable.dtype.kind == "c"))
