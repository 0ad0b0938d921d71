"""One Poisson regression with clinics' effects, sampled by each package as a user's script would.

Each function imports only its own package, since imports are part of what is timed.
"""

import json
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

PROGRAM = Path(__file__).with_suffix(".stan")
PREDICTING = """generated quantities {
  array[N] int y_new = poisson_log_rng(a + x * b + tau * z[clinic]);
}"""


class Size(NamedTuple):
    clinics: int
    observations: int
    draws: int  # in each of four chains

    def data(self) -> dict[str, Any]:
        rng, clinic = np.random.default_rng(0), np.arange(self.observations) % self.clinics
        x = rng.normal(size=(self.observations, 3))
        y = rng.poisson(np.exp(x @ [0.3, -0.2, 0.1] + rng.normal(0, 0.3, self.clinics)[clinic]))
        return {"N": len(y), "J": self.clinics, "x": x, "clinic": clinic + 1, "y": y}


class Fit(NamedTuple):
    draws: Any
    model: Any
    options: dict[str, Any] | None = None  # of `predict`, if it takes the model


def with_pymc(size: Size, _: Path) -> Fit:
    import pymc as pm

    data = size.data()
    with pm.Model() as model:
        effect = pm.HalfNormal("tau") * pm.Normal("z", shape=size.clinics)
        eta = pm.Normal("a", 0, 2) + data["x"] @ pm.Normal("b", shape=3)
        pm.Poisson("y", pm.math.exp(eta + effect[data["clinic"] - 1]), observed=data["y"])
        draws = pm.sample(size.draws, chains=4, target_accept=0.9, random_seed=0, progressbar=False)
    return Fit(draws, model, {})


def with_bambi(size: Size, _: Path) -> Fit:
    import bambi as bmb
    import pandas as pd

    data = size.data()
    table = pd.DataFrame(data["x"], columns=[*"uvw"]).assign(y=data["y"], clinic=data["clinic"])
    model = bmb.Model("y ~ u + v + w + (1|clinic)", table, family="poisson")
    draws = model.fit(size.draws, chains=4, target_accept=0.95, random_seed=0, progressbar=False)
    return Fit(draws, model, {})


def with_numpyro(size: Size, _: Path) -> Fit:
    import jax
    from numpyro import distributions as dist
    from numpyro import infer, sample

    def model(x: Any, clinic: Any, y: Any, **_: int) -> None:
        effect = sample("tau", dist.HalfNormal()) * sample(
            "z", dist.Normal().expand([size.clinics])
        )
        eta = sample("a", dist.Normal(0, 2)) + x @ sample("b", dist.Normal().expand([3]))
        sample("y", dist.Poisson(jax.numpy.exp(eta + effect[clinic - 1])), obs=y)

    options = {"num_chains": 4, "chain_method": "sequential", "progress_bar": False}
    nuts = infer.NUTS(model, target_accept_prob=0.9)
    mcmc = infer.MCMC(nuts, num_warmup=1000, num_samples=size.draws, **options)
    mcmc.run(jax.random.key(0), **size.data())
    jax.block_until_ready(mcmc.get_samples())
    return Fit(mcmc, mcmc)


def compiled(folder: Path) -> Any:
    from cmdstanpy import CmdStanModel

    if not (path := folder / PROGRAM.name).exists():
        path.write_text(PROGRAM.read_text() + PREDICTING)
    return CmdStanModel(stan_file=path)


def with_cmdstanpy(size: Size, folder: Path) -> Fit:
    model, options = compiled(folder), {"adapt_delta": 0.9, "seed": 1, "show_progress": False}
    draws = model.sample(size.data(), iter_sampling=size.draws, **options)
    return Fit(draws, model, {"data": size.data()})


def with_bridgestan(size: Size, _: Path) -> Fit:
    import pandas as pd
    import stanli

    given = {"stan_code": PROGRAM.read_text()}
    given["data"] = json.dumps(size.data(), default=np.ndarray.tolist)
    run = stanli.Model(**given).sample(chains=4, samples=size.draws, seed=1, refresh=0)
    model, rows = stanli.bridgestan_model(**given), 4 * size.draws
    table = pd.DataFrame(run.draws().reshape(rows, -1), columns=model.param_names())
    return Fit(table.assign(chain=np.arange(rows) // size.draws), model)


SAMPLERS = {
    "PyMC": with_pymc,
    "Bambi": with_bambi,
    "NumPyro": with_numpyro,
    "CmdStanPy": with_cmdstanpy,
    "BridgeStan": with_bridgestan,
}
