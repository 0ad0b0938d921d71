"""Prediction intervals from 200 points, beside those from 200 thinned draws and from all 4,000."""

import argparse
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pymc as pm

import sp_thin

POINTS, DOSES = 200, np.linspace(0, 10, 60)
STYLES = {"thinning": "C1", "sp_thin": "C0"}


def dose_response() -> pm.Model:
    rng = np.random.default_rng(0)
    dose = rng.uniform(0, 10, 80)
    with pm.Model() as model:
        x = pm.Data("dose", dose)
        mean = pm.LogNormal("top", 1.5, 0.5) * x / (x + pm.LogNormal("half", 0.5, 0.5))
        response = rng.normal(5 * dose / (dose + 2), 1)
        pm.Normal("response", mean, pm.HalfNormal("sigma", 2), observed=response, shape=x.shape)
    return model


def limits(predicted: Any) -> np.ndarray:
    """Return the 5% and 95% quantiles at each dose."""
    response = predicted.predictions["response"]
    return response.quantile([0.05, 0.95], ["chain", "draw"], method="hazen").values


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("picture", nargs="?", type=Path, default=Path("predictions.png"))
    picture, options = parser.parse_args().picture, {"progressbar": False, "random_seed": 0}

    with dose_response() as model:
        idata = pm.sample(chains=4, **options)
        small = sp_thin.compact(idata, POINTS, **options)
        pm.set_data({"dose": DOSES})
        chain = pm.sample_posterior_predictive(idata, predictions=True, **options)
        ours = sp_thin.predict(small, model, predictions=True, **options)
    whole = limits(chain)
    found = {"thinning": limits(chain.sel(draw=slice(None, None, 20))), "sp_thin": limits(ours)}

    figure, axes = plt.subplots(1, 2, figsize=(9, 3.4), sharey=True, layout="constrained")
    titles = f"{POINTS} thinned draws", f"{POINTS} points, with sp_thin.predict"
    for ax, title, (name, ends) in zip(axes, titles, found.items(), strict=True):
        ax.fill_between(DOSES, *whole, color="0.88", label="90% interval from all 4,000 draws")
        ax.plot(DOSES, ends.T, color=STYLES[name], linewidth=1.3)
        ax.set(title=title, xlabel="Dose")
        print(
            f"{name}: the limits are off the chain's by {np.sqrt(np.mean((ends - whole) ** 2)):.3f}"
        )
    axes[0].set_ylabel("Predicted response")
    axes[1].legend(loc="lower right", frameon=False)
    figure.savefig(picture, dpi=90)


if __name__ == "__main__":
    main()
