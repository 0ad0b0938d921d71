"""Variables on disk as one, with a first dim `chain`. `xarray.concat` would read them whole."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing  # as xarray's guide to backends prescribes

from sp_thin.types import Array


def stacked(chains: Sequence[xr.Variable]) -> xr.Variable:
    """Return the chains as one variable, of which only what is indexed is read."""
    first, data = chains[0], indexing.LazilyIndexedArray(_Stack(chains))
    encoding = {"preferred_chunks": first.encoding.get("preferred_chunks", {})}
    return xr.Variable(("chain", *first.dims), data, first.attrs, encoding)


class _Stack(BackendArray):
    def __init__(self, chains: Sequence[xr.Variable]) -> None:
        self.chains, self.shape = chains, (len(chains), *chains[0].shape)
        self.dtype = np.result_type(*(chain.dtype for chain in chains))

    def __getitem__(self, key: Any) -> Array:
        support = indexing.IndexingSupport.OUTER
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._read)

    def _read(self, key: tuple) -> Array:
        numbers = np.arange(len(self.chains))[key[0]]
        values = np.empty((*numbers.shape, *self.chains[0][key[1:]].shape), self.dtype)
        for place, number in np.ndenumerate(numbers):
            values[place] = self.chains[number][key[1:]].values
        return values
