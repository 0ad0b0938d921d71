import filecmp
import shutil
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def compiled(pytestconfig):
    """Compile a Stan file of this folder once, and keep it. Use it in the xdist group "stan"."""
    cmdstanpy = pytest.importorskip("cmdstanpy")
    try:
        cmdstanpy.cmdstan_path()
    except ValueError:
        pytest.skip("needs CmdStan: set CMDSTAN to its folder")

    def model(name, *included):
        for file in *included, name:
            source, kept = Path(__file__).with_name(file), pytestconfig.cache.mkdir("stan") / file
            if not (kept.exists() and filecmp.cmp(source, kept)):
                shutil.copy(source, kept)
        return cmdstanpy.CmdStanModel(stan_file=kept, cpp_options={"O": 1})

    return model


@pytest.fixture(scope="session")
def stan_model(compiled):
    return compiled("regression.stan")
