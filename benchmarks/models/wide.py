"""Hierarchies of 500 to 1,000 free parameters. Two have real data, from a copy of posteriordb."""

import numpy as np
import pandas as pd

from models.catalog import Case, Data, Rng
from models.posteriordb import data_of


def radon(_: Rng) -> Data:
    """Return the radon levels of 12,573 homes in 386 counties (Gelman and Hill 2006)."""
    data = data_of("radon_all")
    homes = pd.DataFrame({k: data[k] for k in ("county_idx", "floor_measure", "log_radon")})
    by_cell = homes.groupby(["county_idx", "floor_measure"])["log_radon"]
    cells = by_cell.agg(["size", "mean"]).reset_index()
    scatter = float(np.square(homes["log_radon"] - by_cell.transform("mean")).sum())
    columns = zip(("group", "x", "count", "y"), cells, strict=True)
    sizes = {"J": data["J"], "C": len(cells), "N": len(homes), "scatter": scatter}
    return sizes | {name: cells[column].to_numpy() for name, column in columns}


def pupils(_: Rng) -> Data:
    """Return 500 pupils' answers in the First International Mathematics Study."""
    data = data_of("fims_Aus_Jpn_irt")
    y = np.zeros((data["I"], data["J"]), int)
    y[np.subtract(data["ii"], 1), np.subtract(data["jj"], 1)] = data["y"]
    return {"J": data["J"], "K": data["I"], "y": y}


def areas(rng: Rng, count: int = 1000) -> Data:
    x, exposure = rng.normal(size=count), rng.lognormal(1.5, 0.8, count)
    y = rng.poisson(exposure * np.exp(rng.normal(0.3 * x, 0.4)))
    return {"J": count, "x": x, "exposure": exposure, "y": y}


def lattice(rng: Rng, side: int = 20) -> Data:
    cells = 1 + np.arange(side**2).reshape(side, side)
    first = np.r_[cells[:-1].ravel(), cells[:, :-1].ravel()]
    second = np.r_[cells[1:].ravel(), cells[:, 1:].ravel()]
    east, north = np.indices(cells.shape).reshape(2, -1) / side
    exposure = rng.lognormal(2, 0.6, cells.size)
    risk = np.exp(rng.normal(0.5 * np.sin(6 * east) * np.cos(4 * north), 0.2))
    sizes = {"J": cells.size, "E": len(first), "first": first, "second": second}
    return sizes | {"exposure": exposure, "y": rng.poisson(exposure * risk)}


def volatile(rng: Rng) -> Data:
    return {"N": 500, "y": rng.normal(0, np.exp(np.cumsum(rng.normal(0, 0.12, 500)) / 2))}


def failures(rng: Rng) -> Data:
    exposure = rng.lognormal(0.5, 0.8, 700)
    return {"J": 700, "exposure": exposure, "y": rng.poisson(exposure * rng.gamma(1.2, 1, 700))}


REAL = {
    "varying slopes": Case("varying_slopes", radon),
    "500 pupils": Case("item_response", pupils),
}
SIMULATED = {
    "small areas": Case("small_areas", areas),
    "spatial field": Case("spatial_field", lattice),
    "stochastic volatility": Case("volatility", volatile),
    "skewed rates": Case("gamma_rates", failures),
}
WIDE = REAL | SIMULATED
