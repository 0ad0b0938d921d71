"""The stored results bear out what the README and the manual say of them in words.

Each case quotes a page, so that neither the words nor the results can change alone.
"""

import pytest
from report.markdown import typical
from report.store import ROOT, load
from report.tables import COLUMNS


def models(against, setting):
    results = load("through_models").query("against == @against").set_index("case")
    return results[results["setting"].str.startswith(setting)]


def beats_thinning_against_the_truth():
    ours, theirs = (models("truth", f"200 {kind}")[COLUMNS] for kind in ("points", "thinned"))
    return (ours < theirs).all(axis=None)


def beats_thinning_against_the_draws():
    default = models("draws", "Default")
    no_bad_point = not default[["strays", "rejected"]].any(axis=None)
    return no_bad_point and (default[[*COLUMNS, "log density"]] > 1).all(axis=None)


def loses_only_where_listed():
    others = load("downstream")["ratio"]
    orange = load("orange_peers").iloc[-1][["exp", "products", "indicators", "predictions"]]
    hard = load("hard_cases").query("default")[["mean", "sd", "tails", "unseen"]]
    return min(others.min(), orange.min(), hard.min(axis=None)) > 1


def source_and_funcs_gain():
    smooth = load("emulated").query("kind == 'smooth' and points == 200")
    decisions = load("decisions").set_index(["sample", "case"])[["budget", "value", "quantiles"]]
    is_aimed_better = (decisions.loc["aimed"] > decisions.loc["plain"]).all(axis=None)
    return is_aimed_better and typical(smooth["quantiles source"]) > 3.3


def paper(method, column="R_"):
    table = load("paper_table").set_index(["method", "parameter"]).loc[method].iloc[:4]
    return table.filter(like=column)


def falls_by_root_two():
    table = paper("default")
    falls = table.filter(like="375").values / table.filter(like="750").values
    return falls == pytest.approx(2**0.5, rel=0.1)


def calibrated_integrals_win():
    errors = load("integration")
    largest = errors.query("n == 1024")
    beats_sobol = len(largest) and (largest["calibrated"] < largest["Sobol'"]).all()
    return beats_sobol and (errors["calibrated"] < errors["Monte Carlo"]).all()


def predicted(contender):
    results = load("predictions").query(
        "contender.str.startswith(@contender) and case != 'Bernoulli'"
    )
    return results[~results["contender"].str.endswith("fresh noise") | (contender == "All")]


def predictions_meet_the_headline():
    chain = predicted("All")["means"].values
    methods = predicted("Real draws"), predicted("Support points")
    return all(
        (results["means"].values > chain).all() and typical(results["limits"]) > 2
        for results in methods
    )


def thinned_draws_get_most_of_the_gain():
    ours, thinned = (
        predicted(prefix)[["sds", "limits"]].agg(typical) for prefix in ("Real", "Thinned")
    )
    return (thinned > 0.8 * ours).all()


def forced_points_have_the_largest_error_bars():
    largest = load("predictions").nlargest(2, "reported")
    return set(largest["contender"]) == {"Support points"} and all(
        "groups" in c for c in largest["case"]
    )


def loo_is_poor_with_any_method():
    counts = load("loo").groupby(["sample", "observations"])["flagged"].mean().unstack()
    return (counts.drop("All 4,000 draws") > 3 * counts.loc["All 4,000 draws"] + 1).all(axis=None)


def a_wide_group_costs_no_more_for_more_draws():
    first = load("wide_groups").query("group == 'log_likelihood' and width == 20_000 and n == 200")
    # At their peak, support points also hold the held-out functions of every draw, group or not.
    beside = first["MB without"].where(first["method"] == "support", 0)
    costs = first.assign(MB=first["MB with"] - beside)
    memory = costs.pivot(index="method", columns="draws", values="MB")
    return (memory[16_000] < 1.2 * memory[4000]).all() and (first["MB with"] < 640 / 4).all()


def gradients_do_no_harm():
    errors = load("divergences").query("allowed").groupby(["model", "program"])[COLUMNS[:3]].sum()
    return (errors.loc[True] < errors.loc[False]).all(axis=None)


def the_loo_takes_no_more_memory_for_more():
    large = load("kept_loo").query("observations >= 5000").groupby("held")["MB with"]
    return (large.max() < 1.3 * large.min()).all()


def wide_models_gain_from_the_model():
    results = load("wide_models").set_index("case")
    ours, real = (results[results["sample"] == k][COLUMNS] for k in ("With `model=`", "Without"))
    return len(ours) == 6 and (ours > 1.4 * real).all(axis=None) and (real < 3).all(axis=None)


CLAIMS = {
    "docs/comparing.md": {
        "the memory does not grow with their number": the_loo_takes_no_more_memory_for_more,
        "is poor with any method": loo_is_poor_with_any_method,
        "above 0.7 for 4,000 draws, and above 0.57 for 200": lambda: (
            set(load("loo")["limit"].round(2)) == {0.7, 0.57}
        ),
    },
    "docs/groups.md": {
        "however many draws the source has": a_wide_group_costs_no_more_for_more_draws,
    },
    "docs/predictions.md": {
        "Each of 14 PyMC models": lambda: load("predictions")["case"].nunique() == 14,
        "thinned draws get it too": thinned_draws_get_most_of_the_gain,
        "forced on a hierarchical model": forced_points_have_the_largest_error_bars,
    },
    "README.md": {
        "that [were never tuned on]": lambda: load("untuned")["case"].nunique() >= 10,
        "more accurate than all the draws": lambda: (
            load("gradients").query("model and diverged == 0")["means"].min() > 1
        ),
        "half of thinning's error on their 90% limits": predictions_meet_the_headline,
        "the points can lose to thinning": loses_only_where_listed,
    },
    "docs/accuracy.md": {
        "no choice of real draws can gain much": wide_models_gain_from_the_model,
        "the 23 models whose chains can mix": lambda: len(models("truth", "All")) == 23,
        "`compact` beat thinning on every model": beats_thinning_against_the_truth,
        "The 25 models": lambda: len(models("draws", "Real draws")) == 25,
        "Each is run 8 times": lambda: set(load("gradients")["runs"]) == {8},
        "The default beats thinning on every model": beats_thinning_against_the_draws,
        "Forcing support points can do great harm": lambda: (
            models("draws", "Support")["sds"].min() < 0.2
        ),
        "real draws are hardly better than thinning": lambda: (
            load("hard_cases").query("method == 'draws'")["unseen"].iloc[-1] < 1.2
        ),
    },
    "docs/decisions.md": {"Two arguments narrow that gap": source_and_funcs_gain},
    "docs/error-model.md": {
        "made to catch an error bar that is too sure": lambda: (
            load("hard_error_bars")[["means", "sds"]].min(axis=None) >= 0.88
        ),
    },
    "docs/gradients.md": {
        "If at most 1 draw in 200 diverged, the gradients are used": gradients_do_no_harm,
    },
    "docs/paper.md": {
        "sampled by CmdStanPy": lambda: load("paper_table")["replicates"].min() >= 10,
        "the default reaches the ceiling": lambda: (
            paper("default").values == pytest.approx(paper("full chain").values, rel=0.02)
        ),
        "by about √2": falls_by_root_two,
        "sp.ccp stays under the ceiling on variances": lambda: (
            paper("sp.ccp", "sigma2") < paper("full chain", "sigma2")
        ).all(axis=None),
        "beat Monte Carlo in every row, and Sobol' points at n = 1,024": calibrated_integrals_win,
    },
}


@pytest.mark.parametrize(("page", "words"), [(page, k) for page in CLAIMS for k in CLAIMS[page]])
def test_the_results_bear_out_a_claim(page, words):
    assert words in " ".join((ROOT / page).read_text(encoding="utf-8").split())
    assert CLAIMS[page][words]()
