"""Stan's diagnostic files: after the sampler's columns come positions, momenta and gradients."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from sp_thin.types import Array

REMEDY = "Sample again with save_diagnostics=True (save_latent_dynamics=True in CmdStanPy 1)."


def read_gradients(paths: Sequence[Path], energy: Array) -> list[Array]:
    """Return the unconstrained draws and the log density's gradients, as (stored row, coordinate).

    `energy` is the fit's own `energy__`, by which the files are known to be of the same run.
    """
    if gone := [path for path in paths if not path.exists()]:
        raise FileNotFoundError(f"The fit's diagnostic file {gone[0]} is gone. {REMEDY}")
    draws = len(energy) // len(paths)  # any saved warmup comes before them
    frame = pd.concat(pd.read_csv(path, comment="#").tail(draws) for path in paths)
    stored = frame.get("energy__", np.empty(0))
    if len(stored) != len(energy) or not np.allclose(stored, energy, 1e-9, 0):
        raise ValueError(f"The diagnostic file {paths[0]} is not that of these draws. {REMEDY}")
    latent = frame[[name for name in frame if not name.endswith("__")]].to_numpy(np.float64)
    where, _, of_potential = np.hsplit(latent, 3)
    return [where, -of_potential]
