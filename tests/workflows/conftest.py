from importlib.util import find_spec
from pathlib import Path

import pytest


@pytest.fixture(scope="module")
def stan_model():
    """The compiled CmdStan model that the prophet wheel ships."""
    cmdstanpy = pytest.importorskip("cmdstanpy")
    spec = find_spec("prophet") or pytest.skip("needs the prophet wheel")
    folder = Path(spec.origin).parent / "stan_model"
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("CMDSTAN", str(next(folder.glob("cmdstan-*"))))
        yield cmdstanpy.CmdStanModel(exe_file=folder / "prophet_model.bin")
