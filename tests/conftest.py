import asyncio
import ctypes
import os
import sys
from pathlib import Path

import numpy as np
import pytest

os.environ["MPLBACKEND"] = "Agg"
# PyMC takes longer to compile these small models than to run them.
os.environ.setdefault("PYTENSOR_FLAGS", "gcc__cxxflags=-O0")


def _keep_awake(loop):
    loop.call_later(0.02, _keep_awake, loop)
    return loop


# Under Wine an event loop can miss a wake-up, which would leave Zarr waiting for ever.
if sys.platform == "win32" and hasattr(ctypes.windll.ntdll, "wine_get_version"):
    asyncio.new_event_loop = lambda new=asyncio.new_event_loop: _keep_awake(new())


def pytest_collection_modifyitems(items):
    """Start the slowest tests first, so that no worker is left alone with them at the end."""
    items.sort(key=lambda item: {"backends", "workflows"}.isdisjoint(item.path.parts))


@pytest.fixture
def rng():
    """No test may hang on this seed: SP_THIN_TEST_SEED tries others."""
    return np.random.default_rng(int(os.environ.get("SP_THIN_TEST_SEED", 2018)))


@pytest.fixture(scope="session")
def corpus():
    """Return the folder of real data, which holds:

    - `orange/orange.npz`: 75,000 `draws` of the orange tree model; `ref_mean`, `ref_cov` and
      `ref_q5_q95` from an independent run of 600,000; and `r_support_375` from R's `support`.
    - `posteriordb/*.npz`: `draws`, as (chain, draw, column).
    - `files/`: sample netCDF and Stan CSV files.
    """
    folder = os.environ.get("SP_THIN_CORPUS")
    if not folder:
        pytest.skip("SP_THIN_CORPUS is not set")
    return Path(folder)


@pytest.fixture(scope="session")
def orange(corpus):
    return {name: values for name, values in np.load(corpus / "orange/orange.npz").items()}


@pytest.fixture(params=["diamonds", "eight", "garch", "gp_pois", "hmm", "hudson", "kidiq"])
def posteriordb(corpus, request):
    (path,) = corpus.glob(f"posteriordb/{request.param}*.npz")
    return np.load(path)["draws"]


@pytest.fixture
def uncompiled():
    """Let PyTensor interpret graphs, which is quicker for these small ones than to compile them."""
    with pytest.importorskip("pytensor").config.change_flags(mode="FAST_COMPILE"):
        yield
