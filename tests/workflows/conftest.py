import filecmp
import shutil
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def stan_model(pytestconfig):
    """`regression.stan`, compiled once and kept. Its tests belong in the xdist group "stan"."""
    cmdstanpy = pytest.importorskip("cmdstanpy")
    try:
        cmdstanpy.cmdstan_path()
    except ValueError:
        pytest.skip("needs CmdStan: set CMDSTAN to its folder")
    source = Path(__file__).with_name("regression.stan")
    kept = pytestconfig.cache.mkdir("stan") / source.name
    if not (kept.exists() and filecmp.cmp(source, kept)):
        shutil.copy(source, kept)
    return cmdstanpy.CmdStanModel(stan_file=kept, cpp_options={"O": 1})
