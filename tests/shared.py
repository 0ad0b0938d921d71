"""What the tests share: containers of the installed ArviZ, and plain statements of the measures."""

import warnings
from contextlib import contextmanager
from unittest.mock import patch

import numpy as np
import xarray as xr
from scipy.signal import lfilter
from scipy.spatial.distance import cdist
from scipy.stats import t as student

from sp_thin import SpThinWarning, compact
from sp_thin.compaction import pipeline
from sp_thin.data.io.read import opened

with warnings.catch_warnings():
    warnings.simplefilter("ignore", FutureWarning)
    import arviz as az

OLD_ARVIZ = az.__version__.startswith("0.")
# For the fixture `stan_model`.
_X = np.c_[np.sin(np.arange(40)), np.cos(np.arange(40))]
_Y = np.random.default_rng(0).normal(_X @ [0.5, -1], 0.2)
STAN_DATA = {"N": 40, "X": _X, "y": _Y, "tuples": 2}


def dataset(**arrays):
    """Label (chain, draw, ...) arrays."""
    data = xr.Dataset(
        {
            name: (("chain", "draw", *(f"{name}_{k}" for k in range(np.ndim(x) - 2))), x)
            for name, x in arrays.items()
        }
    )
    return data.assign_coords(chain=range(data.sizes["chain"]), draw=range(data.sizes["draw"]))


def container(**groups):
    return az.InferenceData(**groups) if OLD_ARVIZ else xr.DataTree.from_dict(groups)


def group(data, name):
    return data[name].to_dataset() if isinstance(data, xr.DataTree) else data[name]


def groups(data):
    return set(data.children if isinstance(data, xr.DataTree) else data.groups())


def read(paths, name="posterior"):
    """Return one group of some files, in memory."""
    with opened(paths, "posterior") as found:
        return found.datasets[name].compute()


def record(small):
    return small["compaction"].attrs


def decided(data, n=None, **options):
    """Return the result of `compact`, and the reasons for its method as values."""
    with patch.object(pipeline, "reported", wraps=pipeline.reported) as reported:
        small = compact(data, n, **options)
    return small, reported.call_args.args[1].reasons


def why(data, n=None, **options):
    """Return the kind of the first reason, and the variables that it names."""
    reason = decided(data, n, **options)[1][0]
    return reason.why, reason.names


def points(small, name="x"):
    return small["posterior"][name].values[0]


def rows_of(source, cut):
    """Return the draws of `source` that the coordinates of `cut` name."""
    at = {dim: xr.DataArray(cut[f"source_{dim}"].values, dims="row") for dim in ("chain", "draw")}
    return source.sel(at).transpose("row", ...)


@contextmanager
def quiet():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", SpThinWarning)
        yield


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


def clearly_above(values, limit):
    """Tell whether the mean of independent replicates passes `limit` by more than chance would.

    Student's t sets the margin, so that a mean at the limit fails about once in 2,000 tries.
    """
    values = np.asarray(values)
    error = values.std(axis=0, ddof=1) / np.sqrt(len(values))
    return values.mean(axis=0) - student.isf(5e-4, len(values) - 1) * error > limit


def plain_energy(x, y):
    return 2 * cdist(x, y).mean() - cdist(x, x).mean() - cdist(y, y).mean()


def standardized(values, draws):
    return (values - draws.mean(axis=0)) / draws.std(axis=0)


def statistics(x):
    """Return the means, sds and tail quantiles of (N, p) draws."""
    return x.mean(axis=0), x.std(axis=0), np.quantile(x, [0.05, 0.95], axis=0, method="hazen")


def gains(draws, small):
    """Return thinning's root mean square error over that of `small`, for each of `statistics`."""
    stride, z = len(draws) // len(small), standardized(draws, draws)
    truth, ours = statistics(z), statistics(standardized(small, draws))
    thinned = [statistics(z[start::stride][: len(small)]) for start in range(stride)]
    return np.array(
        [
            rms([t[k] - truth[k] for t in thinned]) / (rms(ours[k] - truth[k]) + 1e-300)
            for k in range(3)
        ]
    )


def axis_errors(draws, small):
    """Return the relative error of the spread along each principal axis."""
    z = standardized(draws, draws)
    _, spread, axes = np.linalg.svd(z / np.sqrt(len(z)), full_matrices=False)
    real = spread > 1e-5
    return np.abs((standardized(small, draws) @ axes[real].T).std(axis=0) / spread[real] - 1)


def ar1(rng, rho, shape):
    """Return stationary (chain, draw, ...) chains whose posterior is standard normal."""
    noise = rng.normal(size=shape)
    noise[:, 1:] *= np.sqrt(1 - rho**2)
    return lfilter([1], [1, -rho], noise, axis=1)
