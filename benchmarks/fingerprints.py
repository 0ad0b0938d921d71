"""Hash seeded results: python benchmarks/fingerprints.py

On one machine, a change that is meant to keep behaviour must leave the output as it was.
"""

import hashlib
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import sp_thin


def cases(folder: Path) -> Iterator[tuple[str, object, dict]]:
    rng = np.random.default_rng(0)
    x = rng.normal(size=(2, 600, 60))
    narrow, tau = {"x": x[..., :4] + x[..., 4:5]}, np.exp(x[..., 0])
    yield "normal", narrow, {}
    yield "more columns than points", {"x": x}, {}
    yield "funnel", {"tau": tau, "theta": tau[..., None] * x[..., 1:]}, {}
    yield "simplex", {"p": rng.dirichlet([20, 30, 40], (2, 600))}, {}
    yield "more columns than draws", {"x": rng.normal(size=(2, 150, 1500))}, {}
    yield "weights", narrow, {"log_weights": x[..., 0] / 2}
    yield "gradients", {"x": x[..., :5]}, {"gradients": (x[..., :5], -x[..., :5])}
    yield "sp.ccp", narrow, {"method": "support", "solver": "ccp", "calibrate": False}
    yield "exchange", narrow, {"method": "draws", "calibrate": False}
    yield "ess", narrow, {"n": None, "ess": 300}
    yield "a result again", sp_thin.compact(narrow, 200, random_seed=0), {}
    yield "long run", {"x": rng.normal(size=(2, 140_000, 2))}, {}
    frame = pd.DataFrame(x[0, :, :3], rng.permutation(600), ["a", "b[1]", "b[2]"])
    yield "frame", frame, {"method": "draws", "independent": True}
    frame.to_csv(folder / "draws.csv", index=False)
    yield "file", folder / "draws.csv", {"burn_in": 0.1}
    frame.assign(who="me").to_csv(folder / "more.csv", index=False)
    yield "unread columns", folder / "more.csv", {"var_names": "a"}


def models() -> Iterator[tuple[str, xr.DataTree, object]]:
    """Yield a model of each kind, with draws and a log-likelihood."""
    import bambi
    import pymc as pm
    from models.fitted import Fitted

    stan = Fitted("non-centered, 8 groups")
    yield "BridgeStan", stan.run().with_log_likelihood(), stan.model
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"x": rng.normal(size=40), "y": rng.normal(size=40)})
    quick = {"draws": 300, "chains": 2, "cores": 1, "random_seed": 0, "progressbar": False}
    with pm.Model() as model:
        mu = pm.Deterministic("mu", pm.Normal("a") + pm.Normal("b") * table["x"].values)
        pm.Normal("y", mu, pm.HalfNormal("sigma"), observed=table["y"])
        fit = pm.compute_log_likelihood(pm.sample(**quick), progressbar=False)
    yield "PyMC", fit, model
    model = bambi.Model("y ~ x", table)
    yield "Bambi", model.fit(**quick), model


def fingerprint(*parts: object) -> str:
    digest = hashlib.sha256()
    for part in parts:
        array = np.asarray(part)
        digest.update(array.tobytes() if array.dtype.kind in "biuf" else repr(part).encode())
    return digest.hexdigest()[:16]


def of_result(data: object, options: dict) -> str:
    small = sp_thin.compact(data, **{"n": 50, **options}, random_seed=0)
    names = [name for name in ("posterior", "compaction", "log_likelihood") if name in small]
    groups: list[xr.Dataset] = [small[name] for name in names]
    stored = [group[name].values for group in groups for name in sorted(group.variables)]
    attrs = {k: v for k, v in groups[1].attrs.items() if k != "sp_thin_version"}
    outputs = np.exp(np.tanh(next(iter(groups[0].data_vars.values())).values[0]))
    tables = sp_thin.estimate(small), sp_thin.estimate(small, outputs)
    if not isinstance(data, Path) and not options:
        tables += (sp_thin.error_ratios(data, small),)
    return fingerprint(*stored, str(sorted(attrs.items())), str(sp_thin.describe(small)), *tables)


if __name__ == "__main__":
    warnings.simplefilter("ignore", sp_thin.SpThinWarning)
    with tempfile.TemporaryDirectory() as scratch:
        for label, source, arguments in cases(Path(scratch)):
            print(of_result(source, arguments), label)
    for label, fit, model in models():
        for method in "auto", "draws":
            print(of_result(fit, {"model": model, "method": method}), label, method)
        if label != "BridgeStan":
            small = sp_thin.compact(fit, 50, random_seed=0)
            predicted = sp_thin.predict(small, model, random_seed=0)
            print(fingerprint(sp_thin.estimate(small, predicted)), label, "predictions")
    draws = np.random.default_rng(0).normal(size=(1000, 3))
    for function in sp_thin.support_points, sp_thin.select_draws:
        print(fingerprint(function(draws, 30, random_seed=0)), function.__name__)
    normal = sp_thin.sample_support_points(
        lambda rng, size: rng.normal(size=(size, 3)), 30, calibrate=True, random_seed=0
    )
    print(fingerprint(normal), "sample_support_points")
