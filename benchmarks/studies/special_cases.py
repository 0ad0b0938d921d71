"""The scorecard's rows for parts of the method that the usual statistics do not show.

A ratio is thinning's root mean square error divided by the method's, both against all the draws.
"""

import numpy as np
from models.scores import Scores, varying
from models.trials import Setting, Trials
from parallel import Row
from scoring import UNSEEN, Scorer

import sp_thin
from studies import joint
from studies.through_models import against_draws

N = Setting().n
# Models with a few scalars beside a long vector, and narrow ones that also get a long run.
WIDE = ("linear, stored fit", "centered, 60 groups", "state space", "non-centered, 40 groups")
NARROW = ("linear", "logistic", "GARCH")
LONG_RUN = 40_000


def of_unseen(trials: Trials) -> Row:
    """Functions that no method fits: what the energy distance and the third moments are for."""
    columns, ours, theirs = varying(trials.scores[0].truth), [], []
    for run, result in zip(trials.runs, trials.results(Setting()), strict=True):
        scorer = Scorer(run.draws.values[:, columns], N)
        ours.append(scorer.errors([result.points.values[:, columns]]))
        theirs.append(scorer.thinning)
    sums = [{k: sum(one[k] ** 2 for one in sample) for k in UNSEEN} for sample in (theirs, ours)]
    return {name: np.sqrt(sums[0][name] / sums[1][name]) for name in UNSEEN}


def of_wide(trials: Trials) -> Row:
    """What the weights by size, the stand-in for a log density and the order are for."""
    scalars = [k for k, name in enumerate(trials.fitted.names) if "." not in name]
    ours = theirs = 0
    for run, result in zip(trials.runs, trials.results(Setting(method="draws")), strict=True):
        draws, points = (
            x._replace(values=x.values[:, scalars]) for x in (run.draws, result.points)
        )
        scores = Scores(draws)
        ours, theirs = ours + scores.squares([points])[0], theirs + scores.thinning(N)[0]
    bare, first = Setting(method="draws", density=False), Setting(400, first=100)
    return {
        "scalars' means": np.sqrt(theirs / ours),
        "unstored density: sd": joint.of_model(trials, bare)["log density: sd"],
        "first 100: sds": against_draws(trials, first)["sds"],
        "first 100: density sd": joint.of_model(trials, first)["log density: sd"],
    }


def of_long_run(trials: Trials) -> Row:
    """What the energy distance's larger share in a long run is for, and what it costs."""
    draws = trials.fitted.reference()[:LONG_RUN]
    seeds = (np.random.default_rng([trials.seed, index]) for index in range(len(trials.runs)))
    rows = (sp_thin.select_draws(draws, N, calibrate=True, random_seed=rng) for rng in seeds)
    ratios = Scorer(draws, N).ratios([draws[row] for row in rows])
    return {"long run": np.sqrt(ratios["sd"] * ratios["products"])}
