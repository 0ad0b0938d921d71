import pytest


@pytest.fixture
def uncompiled():
    """Let PyTensor interpret graphs, which is quicker for these small ones than to compile them."""
    with pytest.importorskip("pytensor").config.change_flags(mode="FAST_COMPILE"):
        yield
