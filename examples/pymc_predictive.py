"""Run PyMC's posterior predictive on compacted points: the time saved, and the error."""

import time
import warnings
from typing import Any

import numpy as np
import pymc as pm

import sp_thin

POINTS, GROUPS = 200, 8


def growth_model() -> pm.Model:
    """Return a hierarchical regression, with a forecast that is costly for each draw."""
    rng = np.random.default_rng(0)
    group, x = rng.integers(GROUPS, size=240), rng.uniform(-1, 1, 240)
    y = rng.normal(rng.normal(1, 0.7, GROUPS)[group] + 0.5 * x, 0.6)
    with pm.Model(coords={"group": range(GROUPS)}) as model:
        mu, tau = pm.Normal("mu", 0, 2), pm.HalfNormal("tau", 1)
        level = pm.Normal("level", mu, tau, dims="group")
        pm.Deterministic("contrast", level - mu, dims="group")
        slope, sigma = pm.Normal("slope", 0, 1), pm.HalfNormal("sigma", 1)
        pm.Normal("y", level[group] + slope * x, sigma, observed=y)
    return model


def forecast(model: pm.Model, idata: Any) -> tuple[np.ndarray, float]:
    """Return each draw's simulated mean of exp(y) in each group, and the seconds it took."""
    start = time.perf_counter()
    with model:
        drawn = pm.sample_posterior_predictive(
            idata, var_names=["total"], progressbar=False, random_seed=1
        )
    return drawn.posterior_predictive["total"].values.reshape(
        -1, GROUPS
    ), time.perf_counter() - start


def main() -> None:
    with growth_model() as model:
        idata = pm.sample(2000, chains=4, progressbar=False, random_seed=0)
        future = pm.Normal(
            "future", model["level"] + model["slope"], model["sigma"], shape=(10_000, GROUPS)
        )
        pm.Deterministic("total", pm.math.exp(future).mean(axis=0))
    forecast(model, idata.isel(draw=slice(1)))  # compile before timing
    full, seconds = forecast(model, idata)
    truth, stride = full.mean(axis=0), len(full) // POINTS

    def error(*samples: np.ndarray) -> float:
        return float(np.sqrt(np.mean([np.square(one.mean(axis=0) / truth - 1) for one in samples])))

    print(f"{'':16}{'seconds':>8}{'error of the forecast mean':>30}")
    print(f"{len(full)} draws".ljust(16) + f"{seconds:8.2f}")
    print(f"{'thinning':16}{'':8}{error(*(full[start::stride] for start in range(stride))):30.3%}")
    # The default is cautious about this mild funnel. Both methods are run, to compare them.
    warnings.filterwarnings("ignore", "Support points may be", sp_thin.SpThinWarning)
    for method in ("support", "draws"):  # compile before timing
        sp_thin.compact(idata, 20, method=method)
    for method in ("support", "draws"):
        start = time.perf_counter()
        small = sp_thin.compact(idata, POINTS, method=method, random_seed=0)
        predicted, _ = forecast(model, small)
        print(f"{method:16}{time.perf_counter() - start:8.2f}{error(predicted):30.3%}")


if __name__ == "__main__":
    main()
