"""The one rule by which two sets of labels along a dim are brought into one order."""

from collections.abc import Hashable, Iterable

import numpy as np
import pandas as pd

from sp_thin.types import Array


def order_of(wanted: Iterable[Hashable], stored: pd.Index) -> Array | None:
    """Return where `stored` has each wanted label, or None if the two are not the same labels.

    They are the same if they are equal as they stand, or are each there once in any order.
    """
    index = wanted if isinstance(wanted, pd.Index) else pd.Index(list(wanted))
    if index.equals(stored):
        return np.arange(len(index))
    if not (stored.is_unique and len(stored) == len(index) and {*stored} == {*index}):
        return None
    return stored.get_indexer(index)


def are_the_same(wanted: Iterable[Hashable], stored: pd.Index) -> bool:
    """Tell whether two sets of labels can be brought into one order."""
    return order_of(wanted, stored) is not None
