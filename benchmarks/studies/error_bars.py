"""Whether `estimate` tells the truth about outputs of what the model makes of the points.

"Covered" is the share of errors within two MCSEs. "Reported" is the MCSE over the true error.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import stanli
from models.catalog import MIXING, POORLY_MIXED
from models.exact import EXACT
from models.outputs import COUNT, KINDS, LEVELS
from models.scores import varying
from models.trials import Setting, Trials
from parallel import Row, by_case
from scipy.stats import gmean

import sp_thin

BOUNDED = {
    "n = 50": Setting(50),
    "n = 200": Setting(200),
    "n = 1,000": Setting(1000),
    "Real draws, n = 200": Setting(200, "draws"),
    "The first 100 of 1,000": Setting(1000, first=100),
    "Weighted, n = 200": Setting(200, weighted=True),
}
# The runs of a posterior with exact draws, and the draws behind its outputs' truth.
EXACT_RUNS, TRUTH_DRAWS = 60, 10**6
TAILED = ("n = 50", "n = 200", "n = 1,000")


def _errors(table: pd.DataFrame, truth: np.ndarray) -> np.ndarray:
    """Return the true and the reported error, as (2, statistic, output) in the outputs' sds."""
    found, mcse = np.split(table.drop(columns="ess").to_numpy().T, 2)
    return np.array([np.abs(found - truth), mcse]) / truth[1]


def _covered(errors: np.ndarray) -> np.ndarray:
    return errors[0] <= 2 * errors[1] + 1e-12


def _reported(errors: np.ndarray, axis: int | tuple[int, ...]) -> np.ndarray:
    true, mcse = (np.square(of_run).mean(axis) for of_run in errors)
    return np.sqrt(mcse / true)


def of_bounded(trials: Trials, setting: Setting) -> Row:
    truth, rng = trials.truth, np.random.default_rng(trials.seed)
    known = truth.of_weighted_outputs if setting.weighted else truth.of_outputs
    tables = (
        sp_thin.estimate(small, truth.outputs(points.values, rng))
        for small, points in trials.results(setting)
    )
    errors = np.stack([_errors(table, known) for table in tables], axis=2)
    errors = errors.reshape(*errors.shape[:3], len(KINDS), COUNT)  # (2, statistic, run, kind, k)
    covered, reported = _covered(errors), _reported(errors[:, 0], (0, 2))
    continuous = np.array(KINDS) != "probability"  # whose quantiles are 0 and 1, with no error
    return {
        "means": covered[0].mean(),
        "sds": covered[1].mean(),
        "quantiles": covered[2:, :, continuous].mean(),
        "reported": gmean(reported),
        "least reported": reported.min(),
    }


def of_tailed(trials: Trials, setting: Setting) -> Row:
    """An MCSE that is NaN, beside a warning, counts as covered."""
    truth, errors = trials.truth, []
    for small, points in trials.results(setting):
        given = truth.tailed.named(points.values)
        errors.append(_errors(sp_thin.estimate(small, given, quantiles=LEVELS), truth.of_tailed))
    errors = np.stack(errors, axis=2)  # (2, statistic, run, output)
    warned, levels = np.isnan(errors[1]), np.array(LEVELS)
    covered, means = _covered(errors) | warned, np.where(warned[0], 0, errors[:, 0])
    reported = _reported(means.reshape(2, len(trials.runs), -1, COUNT), (0, 2))
    # A quantile beyond the points is always warned of, and an event has none of interest.
    within = 2 + np.flatnonzero(setting.n * np.minimum(levels, 1 - levels) > 0.99)
    return {
        "means": covered[0].mean(),
        "sds": covered[1].mean(),
        "quantiles": covered[within, :, :-COUNT].mean(),
        "reported": gmean(reported),
        "least reported": reported.min(),
        "warned": warned[0].mean(),
    }


def of_parameters(trials: Trials, setting: Setting) -> Row:
    """With gradients the points can rival the truth, whose own error is added to their MCSE."""
    known = trials.truth.columns, trials.truth.column_errors
    truth, of_chain = (values[:4, : len(trials.fitted.kept)] for values in known)
    columns = varying(truth)
    tables = (sp_thin.estimate(small)[columns] for small, _ in trials.results(setting))
    errors = np.stack([_errors(table, truth[:, columns]) for table in tables], axis=2)
    errors[1] = np.hypot(errors[1], (of_chain[:, columns] / truth[1, columns])[:, None])
    covered, reported = _covered(errors), _reported(errors[:, 0], (0, 1))
    return {
        "means": covered[0].mean(),
        "sds": covered[1].mean(),
        "quantiles": covered[2:].mean(),
        "reported": reported,
        "least reported": reported,
    }


def of_exact(name: str, runs: int = EXACT_RUNS, seed: int = 0) -> Iterator[Row]:
    """Yield the coverage of a hard case, with `model=` if it has a program."""
    case, rng = EXACT[name], np.random.default_rng(seed)
    if case.moments:
        truth = case.moments()
    else:
        many = case.outputs(case.draw(rng, TRUTH_DRAWS), rng)
        truth = np.array([many.mean(axis=0), many.std(axis=0)])
    model = case.program and stanli.bridgestan_model(stan_code=case.program, data="{}")
    errors = []
    for _ in range(runs):
        draws = {k: x.reshape(4, 1000, *x.shape[1:]) for k, x in case.draw(rng, 4000).items()}
        small = sp_thin.compact(draws, 200, model=model, random_seed=rng, progressbar=False)
        points = {k: small["posterior"][k].values[0] for k in draws}
        outputs = case.outputs(points, rng) if case.outputs else None
        table = sp_thin.estimate(small, outputs, quantiles=())
        errors.append(_errors(table, truth)[:, :, case.judged])
    errors = np.stack(errors, axis=2)  # (2, statistic, run, output)
    means, sds = (_covered(errors) | np.isnan(errors[1])).mean(axis=(1, 2))
    reported = np.nanmedian(errors[1, 0]) / np.sqrt(np.square(errors[0, 0]).mean())
    yield {"means": means, "sds": sds, "reported": reported}


def exact() -> pd.DataFrame:
    return by_case(of_exact, EXACT)


def _rows(name: str) -> Iterator[Row]:
    trials = Trials(name)
    for label, setting in BOUNDED.items():
        yield {"outputs": "Bounded", "setting": label, **of_bounded(trials, setting)}
    for label in TAILED:
        yield {"outputs": "With tails", "setting": label, **of_tailed(trials, BOUNDED[label])}
    found = of_parameters(trials, Setting(200, model=True))
    yield {"outputs": "Parameters", "setting": "`model=`, n = 200", **found}


def measure() -> pd.DataFrame:
    return by_case(_rows, [*MIXING, *POORLY_MIXED])
