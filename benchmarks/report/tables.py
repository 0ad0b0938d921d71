"""Each measured table of the README and the manual, from the stored results."""

from collections.abc import Iterable, Iterator
from typing import Any

import pandas as pd

from report.markdown import capitalized, ratio, table, typical, typical_and_least
from report.store import load, provenance

COLUMNS = ["means", "sds", "tails", "other quantiles"]
DENSITY = ["log density: sd", "outside 90%", "tempered"]
ACROSS = ["sd across", "range", "largest", "band"]
DISCRETE = ["Poisson", "negative binomial", "zero-inflated Poisson", "ordinal"]
UNTUNED = {
    "thinned": "200 thinned draws",
    "default": "200 points from `compact`",
    "with model": "200 points with `model=`",
    "all": "All 4,000 draws",
}
METHODS = {"support": "Support points", "draws": "Real draws"}


def _by(results: pd.DataFrame, key: str | list[str]) -> Iterable[tuple[Any, pd.DataFrame]]:
    """Group rows in the order in which they were measured."""
    return results.groupby(key, sort=False)


def _spreads(results: pd.DataFrame, columns: list[str]) -> list[str]:
    return [typical_and_least(results[column]) for column in columns]


def readme_example() -> str:
    return "\n".join(["```text", *load("readme_example")["line"], "```"])


def machine() -> str:
    made = provenance()["everyday"]
    return (
        f"Unless a table names another, all times are for sp_thin {made['version']} on one "
        f"machine: {made['machine']}."
    )


def _other_machine(part: str) -> str:
    """Return a sentence for a part that was not timed where the others were."""
    machine = provenance()[part]["machine"]
    is_other = machine != provenance()["everyday"]["machine"]
    return f"\n\nThis table is from another machine: {machine}." * is_other


def headline() -> str:
    results, rows = load("untuned"), []
    errors = results.groupby("sample")[[*COLUMNS[:3], "derived"]].agg(typical)
    for sample, label in UNTUNED.items():
        bold = "**" * ("points" in label)
        cells = label, *(f"{error:.3f}" for error in errors.loc[sample])
        rows.append([bold + cell + bold for cell in cells])
    head = [f"Error on {results['case'].nunique()} posteriors", "Means", "Sds"]
    return table([*head, "Limits of parameters", "Limits of derived outputs"], rows)


def untuned() -> str:
    results = dict(iter(_by(load("untuned").set_index("case"), "sample")))
    labels, sentences = ("default", "with model"), []
    kinds = [*COLUMNS, "derived"]
    gains = [results["thinned"][kinds] / results[label][kinds] for label in labels]
    rows = (
        [f"`{case}`", f"{columns:,}"]
        + [" / ".join(ratio(gain.loc[case, name]) for gain in gains) for name in kinds]
        for case, columns in results["thinned"]["columns"].items()
    )
    for label, start in zip(labels, ("Without `model=`", "With it"), strict=True):
        covered = results[label].filter(like="covered")
        shares = (f"{covered[k].mean():.0%} ({covered[k].min():.0%})" for k in covered)
        sentences.append(
            "{}, two MCSEs covered {} of the means, {} of the sds and {} of the tails.".format(
                start, *shares
            )
            + f" There were {results[label]['bad points'].sum():.0f} rejected points or strays."
            + f" {results[label]['support'].mean():.0%} of the results were support points."
        )
    head = ["Ratio without / with `model=`", "Columns", *capitalized(kinds)]
    least = "The figures in brackets are the least for any posterior."
    return "\n".join([table(head, rows), "", *sentences, least])


def against_truth() -> str:
    results = load("through_models").query("against == 'truth'").set_index("case")
    errors, rows = {label: of_setting[COLUMNS] for label, of_setting in _by(results, "setting")}, []
    for label, of_setting in errors.items():
        cells = [f"{error:.3f}" for error in of_setting.agg(typical)]
        if "compact" in label:
            gains = (errors[f"{label.split()[0]} thinned draws"] / of_setting).min()
            cells = [f"{cell} ({ratio(gain)})" for cell, gain in zip(cells, gains, strict=True)]
        rows.append([label, *cells])
    return table(["Error (least ratio)", *capitalized(COLUMNS)], rows)


def against_draws() -> str:
    results, columns = load("through_models").query("against == 'draws'"), [*COLUMNS, "log density"]
    rows = (
        [label, *_spreads(of_setting, columns)]
        + [f"{of_setting[count].sum():,.0f}" for count in ("rejected", "strays")]
        + [f"{of_setting['support'].mean():.0%}"]
        for label, of_setting in _by(results, "setting")
    )
    head = ["Typical ratio (least)", *capitalized(columns), "Rejected", "Strays", "Support points"]
    return table(head, rows)


def joint() -> str:
    rows = (
        [f"{len(of_family)} {family} posteriors", *_spreads(of_family, DENSITY + ACROSS)]
        for family, of_family in _by(load("joint"), "family")
    )
    return table(["Typical ratio (least)", *capitalized(DENSITY + ACROSS)], rows)


def _wide_results() -> pd.DataFrame:
    return load("wide_models").dropna(subset="sample")


def wide_models() -> str:
    rows = (
        [label, *_spreads(of_sample, COLUMNS)]
        for label, of_sample in _by(_wide_results(), "sample")
    )
    return table(["Typical ratio (least)", *capitalized(COLUMNS)], rows)


def wide_summaries() -> str:
    results = _wide_results().dropna()
    names = [name.removesuffix(": mean") for name in results.filter(like=": mean")]
    rows = ([*capitalized([k]), *_spreads(results, [f"{k}: mean", f"{k}: std"])] for k in names)
    covered = (f"{share:.0%}" for share in results.filter(like="covered").mean())
    support = load("wide_models")["support"].dropna()
    return (
        f"{table(['Typical ratio (least)', 'Its mean', 'Its sd'], rows)}\n\n"
        f"None of these was ever off by more than {results['largest gap'].max():.2f} of its sd. "
        f"There were {results['bad points'].sum():.0f} rejected points or strays.\n"
        "Two MCSEs covered {} of the means, {} of the sds and {} of the tails.\n".format(*covered)
        + f"Over all the benchmark's {len(support)} models, {support.mean():.0%} of the results "
        "with `model=` were support points."
    )


def wide_predictions() -> str:
    results = load("wide_predictions").set_index("sample")
    rows = ([label, *(f"{error:.3f}" for error in errors)] for label, errors in results.iterrows())
    return table(["Error", "Means", "Sds", "90% limits"], rows)


def stored_predictions() -> str:
    rows = (
        [count, f"{product:.2f}", f"{ours:.2f}", ratio(ours / product)]
        for count, ours, product in load("stored_predictions").itertuples(index=False)
    )
    head = ["Coefficients", "The product, seconds", "`compact`, seconds", "Ratio"]
    return table(head, rows) + _other_machine("stored_predictions")


def wide_speed() -> str:
    rows = (
        [f"{timed.groups:,}", f"{timed.size} {'binary' if timed.binary else 'normal'}"]
        + [f"{value:.1f}" for value in (timed.sampler, timed.compact)]
        + [f"{timed.compact / timed.sampler:.2f}"]
        for timed in load("wide_speed").itertuples()
    )
    head = ["Groups", "Observations in each", "`pm.sample`, seconds", "`compact`, seconds", "Ratio"]
    return table(head, rows) + _other_machine("wide_speed")


def kept_loo() -> str:
    def cells(row: pd.Series) -> Iterator[str]:
        for unit, form in ("seconds", ".1f"), ("MB", ",.0f"):
            values = (row[f"{unit} {name}"] for name in ("without", "with", "az.loo"))
            yield from ("" if pd.isna(value) else format(value, form) for value in values)

    rows = (
        [f"{row['observations']:,}", f"{row['source MB']:,.0f}", row["held"], *cells(row)]
        for _, row in load("kept_loo").iterrows()
    )
    calls = ["without", "with the LOO", "of `az.loo`"]
    head = [f"{unit} {call}" for unit in ("Seconds", "MB") for call in calls]
    return table(["Observations", "Source, MB", "Held in", *head], rows) + _other_machine(
        "kept_loo"
    )


def downstream() -> str:
    rows = (
        [
            quantity,
            *(typical_and_least(of_quantity["ratio"][of_quantity["method"] == k]) for k in METHODS),
        ]
        for quantity, of_quantity in _by(load("downstream"), "quantity")
    )
    return table(["Typical ratio (least)", *METHODS.values()], rows)


def hard_cases() -> str:
    columns = ["mean", "sd", "tails", "unseen"]
    rows = (
        [case["case"], METHODS[case["method"]] + ", asked for" * (not case["default"])]
        + [ratio(case[column]) for column in columns]
        for _, case in load("hard_cases").iterrows()
    )
    return table(["Ratio, n = 200", "Method", "Means", "Sds", "Tails", "Held-out"], rows)


def orange() -> str:
    results = load("orange").set_index("method")
    rows = ([label, *(f"{value:.2f}" for value in found)] for label, found in results.iterrows())
    return table(["Error over the whole chain's", *capitalized(results)], rows)


def orange_peers() -> str:
    columns = ["exp", "products", "indicators", "predictions", "log-likelihood"]
    rows = (
        [
            peer["method"],
            *(ratio(peer[column]) for column in columns),
            f"{1000 * peer['E']:.1f}",
            f"{peer['seconds']:.2f}" if pd.notna(peer["seconds"]) else "",
        ]
        for _, peer in load("orange_peers").iterrows()
    )
    return table(["Ratio, n = 256", *capitalized(columns), "E x 1,000", "Seconds"], rows)


def worth() -> str:
    labels, rows = {"n": "What `describe` reports", "ess": "What `ess=` asks for"}, []
    for given, of_input in _by(load("worth").eval("share = true / claimed"), "given"):
        shares = (of_input["share"][of_input["method"] == method] for method in METHODS)
        cells = (f"{typical(k):.2f} ({k.min():.2f} to {k.max():.2f})" for k in shares)
        rows.append([labels[given], *cells])
    return table(["The true worth, divided by", *METHODS.values()], rows)


def error_bars() -> str:
    rows = []
    for (outputs, setting), of_outputs in _by(load("error_bars"), ["outputs", "setting"]):
        shares = of_outputs[["means", "sds", "quantiles", "warned"]].mean()
        cells = [f"{share:.0%}" if pd.notna(share) else "" for share in shares]
        reported = (
            f"{typical(of_outputs['reported']):.2f} ({of_outputs['least reported'].min():.2f})"
        )
        rows.append([outputs, setting, *cells, reported])
    head = ["Outputs", "Points", "Means", "Sds", "Quantiles", "Warned of", "MCSE over error"]
    return table(head, rows)


def hard_error_bars() -> str:
    rows = (
        [
            *capitalized([case["case"]]),
            *(f"{case[name]:.0%}" for name in ("means", "sds")),
            f"{case['reported']:.2f}",
        ]
        for _, case in load("hard_error_bars").iterrows()
    )
    return table(["Case", "Means", "Sds", "MCSE over error"], rows)


def simulators() -> str:
    kinds = ["means", "sds", "limits"]
    rows = (
        [
            *capitalized([found["case"], found["output"]]),
            ", ".join(ratio(found[kind]) for kind in kinds),
            ", ".join(f"{found[f'covered {kind}']:.0%}" for kind in kinds),
            ", ".join(f"{found[f'reported {kind}']:.1f}" for kind in kinds),
        ]
        for _, found in load("simulators").iterrows()
    )
    return table(["Simulator", "Output", "Gain", "Within two MCSEs", "MCSE over error"], rows)


def output_alarms() -> str:
    fits, refused = load("output_alarms")[["fits", "refused"]].sum()
    return (
        f"Of {fits:,} [awkward but good fits](choosing.md#when-the-input-can-be-read-two-ways), "
        "each with a smooth output, a heavy-tailed one and an event, `compact(funcs=)` and "
        f"`estimate(source=)` together refused {refused}."
    )


def prediction_alarms() -> str:
    rows = (
        [row["case"], *(f"{row[name]:,}" for name in ("calls", "refused", "wrong"))]
        for _, row in load("prediction_alarms").iterrows()
    )
    return table(["Input", "Calls", "Refused", "Wrong"], rows)


def totals() -> str:
    statistics = ["means", "sds", "tails"]
    rows = (
        [
            *capitalized([design["case"], design["outputs"]]),
            *(ratio(design[name]) for name in statistics),
            ", ".join(f"{design[f'covered {name}']:.0%}" for name in statistics),
            f"{design['reported means']:.2f}",
        ]
        for _, design in load("totals").iterrows()
    )
    head = ["Design", "Outputs", "Means", "Sds", "Tails", "Within two MCSEs", "MCSE over error"]
    return table(head, rows)


def _gains(results: pd.DataFrame) -> list[str]:
    """Return one contender's cells. A count's HDI has no one definition to be scored by."""
    others = results.query("case != 'Bernoulli'")
    return [
        *_spreads(others, ["means", "sds", "limits"]),
        typical_and_least(others.query("case not in @DISCRETE")["HDI"]),
        typical_and_least(others["test quantities"]),
        ratio(results.query("case == 'Bernoulli'")["means"].item()),
    ]


def predictions() -> str:
    results = load("predictions")
    labels = {
        "Real draws, fresh noise": "200 real draws, fresh noise",
        "Thinned draws, spread noise": "200 thinned draws, spread noise",
        "Real draws": "**200 real draws, spread noise**",
        "Support points": "**200 support points, spread noise**",
        "All 4,000 draws, fresh noise": "All 4,000 draws, fresh noise",
    }
    rows = (
        [label, *_gains(results[results["contender"] == contender])]
        for contender, label in labels.items()
    )
    head = ["", "Means", "Sds", "Limits", "HDI", "Test quantities", "Bernoulli means"]
    return table(head, rows)


def predictions_by_model() -> str:
    results = load("predictions").query("contender == 'Real draws' and case != 'Bernoulli'")
    names, ratios = capitalized(results["case"]), results[["means", "sds", "limits"]].values
    rows = ([name, *map(ratio, of_name)] for name, of_name in zip(names, ratios, strict=True))
    return table(["Outcome", "Means", "Sds", "Limits"], rows)


def prediction_error_bars() -> str:
    rows = []
    for label, of_contender in _by(load("predictions").dropna(subset="reported"), "contender"):
        shares, reported = of_contender.filter(like="covered").mean(), of_contender["reported"]
        spread = f"{typical(reported):.2f} ({reported.min():.2f} to {reported.max():.2f})"
        rows.append([label, *(f"{share:.0%}" for share in shares), spread])
    return table(["Points", "Means", "Sds", "Limits", "HDI", "MCSE over error"], rows)


def scenarios() -> str:
    rows = []
    for statistic, of_statistic in _by(load("scenarios"), "statistic"):
        reported = of_statistic["reported"]
        spread = f"{typical(reported):.2f} ({reported.min():.2f} to {reported.max():.2f})"
        rows.append([*capitalized([statistic]), f"{of_statistic['covered'].mean():.0%}", spread])
    return table(["", "Within two MCSEs", "MCSE over error"], rows)


def prediction_memory() -> str:
    rows = (
        [
            call.case,
            f"{call.result / 1e6:,.0f}",
            f"{call.peak / 1e6:,.0f}",
            f"{call.peak / call.result:.1f}",
        ]
        for call in load("prediction_memory").itertuples()
    )
    return table(["Outcome", "Result, MB", "Peak, MB", "Ratio"], rows)


def prediction_speed() -> str:
    results = load("prediction_speed").eval("share = ours / reference")
    rows = (
        [call.case, f"{call.reference:.2f}", f"{call.ours:.2f}", f"{call.share:.2f}"]
        for call in results.query("call == 'predict'").itertuples()
    )
    head = ["Outcome", "PyMC on 4,000 draws, seconds", "`predict` on 200 points, seconds", "Ratio"]
    (noise,) = results.query("call == 'noise'").itertuples()
    return (
        f"{table(head, rows)}\n\n`noise` takes {noise.reference:.2f} seconds for as many cells, "
        f"and {noise.share:.1f} times that for ten times as many."
    )


def intervals() -> str:
    results = load("intervals").set_index(["case", "method"])
    rows = (
        [
            name,
            *(ratio(of_case["ratio"].xs(method, level="method").item()) for method in METHODS),
            f"{of_case['covered'].mean():.0%}",
            ratio(typical(of_case["reported"])),
        ]
        for name, of_case in _by(results, "case")
    )
    return table(["Shape", *METHODS.values(), "Within two MCSEs", "MCSE over error"], rows)


def gradients() -> str:
    results = load("gradients")
    with_model, without = results.query("model"), results.query("not model")
    sets = {
        "With `model=`": with_model,
        "The same, on models that never diverged": with_model.query("diverged == 0"),
        "The same, on models that did": with_model.query("diverged > 0"),
        "Without": without,
    }
    rows = (
        [label, len(of_set), *_spreads(of_set, COLUMNS)]
        + [f"{of_set[share].mean():.0%}" for share in ("diverged", "used")]
        for label, of_set in sets.items()
    )
    head = ["Models", *capitalized(COLUMNS), "Runs that diverged", "Runs that used gradients"]
    return table(["Typical gain (least)", *head], rows)


def divergences() -> str:
    results, errors, rows = load("divergences").set_index(["case", "run"]), COLUMNS[:3], []
    plain, used = results.query("not model"), results.query("used")
    for (program, allowed), of_program in used.groupby(["program", "allowed"]):
        theirs = plain.loc[of_program.index, errors]
        pooled, each = (
            (theirs.sum() / of_program[errors].sum()) ** 0.5,
            (theirs / of_program[errors]) ** 0.5,
        )
        gains = (f"{ratio(pooled[k])} ({ratio(each[k].min())})" for k in errors)
        label = "Centered" if program == "centered" else "Non-centered"
        rows.append([label, "At most 1 in 200" if allowed else "More", len(of_program), *gains])
    return table(["Model", "Divergences", "Runs", *capitalized(errors)], rows)


def gradient_peers() -> str:
    rows = (
        [package, len(of_package), *_spreads(of_package, COLUMNS)]
        for package, of_package in _by(load("gradient_peers"), "package")
    )
    return table(["Typical gain (least)", "Models", *capitalized(COLUMNS)], rows)


def everyday() -> str:
    seconds = load("everyday")
    shares = seconds.div(seconds["pm.sample"], axis=0).median()
    labels = {
        "pm.sample": "`pm.sample`",
        "nutpie.sample": "Of that, nutpie's sampling",
        "compact": "`compact`",
        "compact(model=)": "`compact` with `model=`, repeated",
    }
    rows = ([labels[k], f"{seconds[k].median():.2f}", f"{shares[k]:.2f}"] for k in labels)
    return table(["Call", "Seconds", "Over `pm.sample`'s time"], rows)


def first_call() -> str:
    seconds = load("first_call").min()
    return (
        f"The first call ever compiles the package's code, and on 4,000 x 10 draws takes "
        f"{seconds['ever']:.1f} seconds. A later process loads that code from disk, and takes "
        f"{seconds['later']:.1f}."
    )


def script_calls() -> str:
    def cell(timed: pd.Series) -> str:
        again = "" if pd.isna(timed["again"]) else f" ({timed['again']:.2f})"
        return f"{timed['first']:.2f}{again}"

    rows = (
        [call, *(cell(timed) for _, timed in sizes.iterrows())]
        for call, sizes in load("script_calls").groupby("call", sort=False)
    )
    return table(["Seconds of the first call (and of a second)", "Small", "Large"], rows)


def speed() -> str:
    rows = []
    for _, timed in load("speed").iterrows():
        cells = [f"{timed['N']:,.0f} x {timed['p']:,.0f}", f"{timed['MB']:,.1f}"]
        for method in METHODS:
            cells += [f"{timed[method]:.2f} ({timed[method] / timed['np.quantile']:.1f})"]
            cells += [f"{timed[f'{method} MB']:,.0f}"]
        rows.append(cells)
    head = [cell for name in METHODS.values() for cell in (f"{name}: seconds (units)", "Extra MB")]
    return table(["Draws x parameters", "MB", *head], rows)


def loo() -> str:
    rows = []
    for observations, results in _by(load("loo"), "observations"):
        elpd = results.pivot(index="run", columns="sample", values="elpd")
        errors = elpd.sub(elpd["All 4,000 draws"], axis=0).pow(2).mean().pow(0.5)
        for name, of_sample in _by(results, "sample"):
            counts = (f"{of_sample[count].mean():.1f}" for count in ("flagged", "bad"))
            rows.append(
                [observations, name, *counts, f"{errors[name]:.1f}" if errors[name] else ""]
            )
    return table(["Observations", "Sample", "Bad k", "k above 0.7", "Error of the elpd"], rows)


def wide_groups() -> str:
    def costs(timed: pd.Series) -> list[str]:
        return [
            f"{timed['seconds with']:.2f} ({timed['seconds without']:.2f})",
            f"{timed['MB with']:.0f} ({timed['MB without']:.0f})",
        ]

    rows = []
    for (group, draws, width, n), of_shape in _by(
        load("wide_groups"), ["group", "draws", "width", "n"]
    ):
        size, by_method = f"{of_shape['source MB'].iloc[0]:,.0f}", of_shape.set_index("method")
        cells = (cell for method in METHODS for cell in costs(by_method.loc[method]))
        rows.append([f"`{group}`", f"{draws:,} x {width:,}", size, n, *cells])
    head = (cell for name in METHODS.values() for cell in (f"{name}: seconds", "Extra MB"))
    return table(["Group", "Draws x observations", "MB", "n", *head], rows)


def large_files() -> str:
    rows = (
        [
            case["case"],
            f"{case['GB']:.1f}",
            METHODS[case["method"]],
            f"{case['seconds']:.0f}",
            f"{case['peak GB']:.2f}",
        ]
        for _, case in load("large_files").iterrows()
    )
    return table(["Input", "GB on disk", "Method", "Seconds", "Peak GB in memory"], rows)


def paper_table() -> str:
    results = load("paper_table")
    ratios, made = results.set_index(["method", "parameter"]), results.iloc[0]
    methods = ["published", "sp.ccp", "default", "full chain"]
    parts = [f"{made['replicates']} replicates, sampled by {made['sampler']}:"]
    for title, statistic in ("Mean of", "mu"), ("Variance of", "sigma2"):
        sizes = {n: ratios[f"R_{statistic}({n})"] for n in (375, 750)}
        rows = (
            [parameter, n, *(f"{of_size[method, parameter]:.2f}" for method in methods)]
            for n, of_size in sizes.items()
            for parameter in of_size["published"].dropna().index
        )
        parts.append(table([title, "n", "Published", "sp.ccp", "Default", "Full chain"], rows))
    return "\n\n".join(parts)


def integration() -> str:
    results = load("integration").set_index(["integrand", "p", "n"])
    rows = (
        [*case, *(f"{error:#.2g}" for error in of_case)] for case, of_case in results.iterrows()
    )
    return table(["Integrand", "p", "n", "Calibrated", "sp.sccp", "Monte Carlo", "Sobol'"], rows)


def false_alarms() -> str:
    results = load("false_alarms")
    rows = [[case, f"{fits:,}", refused] for case, fits, refused in results.itertuples(index=False)]
    rows.append(["**All**", f"**{results['fits'].sum():,}**", f"**{results['refused'].sum()}**"])
    return table(["Good draws", "Fits", "Refused"], rows)


def burn_ins() -> str:
    results = load("burn_ins")
    rows = (
        [case, *(f"{share:.0%}" for share in of_case["caught"] / of_case["runs"])]
        for case, of_case in _by(results, "case")
    )
    head = ["Chains x draws", *(f"{size:,} sds" for size in results["size"].unique())]
    enough, caught = results["enough"].sum(), results["caught"].sum()
    advice = f"The advised `burn_in` was enough in {enough:,} of these {caught:,} refusals."
    return f"{table(head, rows)}\n\n{advice}"


def twins() -> str:
    columns = ["means", "sds", "tails"]
    rows = (
        [row["case"], row["model"], *map(ratio, row[columns])]
        for _, row in load("twins").iterrows()
    )
    return table(["Model", "Written in", *capitalized(columns)], rows)


def _kinds_of_output(results: pd.DataFrame) -> Iterator[tuple[list[str], pd.DataFrame]]:
    for (points, kind, is_tuned), rows in results.groupby(["points", "kind", "tuned"]):
        yield [f"{len(rows)} {kind}, {'tuned' if is_tuned else 'untuned'}", points], rows


def emulated() -> str:
    columns = [f"quantiles {k}" for k in ("plain", "source", "process", "all")]
    columns += ["HDI source", "chances plain", "chances source"]
    rows = [[*head, *_spreads(x, columns)] for head, x in _kinds_of_output(load("emulated"))]
    head = [
        "Quantiles",
        "With `source`",
        "Gaussian process",
        "All 4,000 draws",
        "HDI with `source`",
    ]
    return table(["Outputs", "Points", *head, "Chances", "With `source`"], rows[::-1])


def emulated_error_bars() -> str:
    results = load("emulated")

    def row(label: str, kind: str, given: str) -> list[str]:
        covered, reported = (results[f"{kind} {k} {given}"] for k in ("covered", "reported"))
        return [label, f"{covered.mean():.0%} ({covered.min():.0%})", ratio(reported.median())]

    rows = [
        row(f"{capitalized([k])[0]} with `source`", k, "source")
        for k in ("quantiles", "HDI", "chances")
    ]
    rows.append(row("Chances without it", "chances", "plain"))
    shares = (results["seconds source"] / results["seconds process"]).groupby(results["points"])
    times = " and ".join(f"{x.median():.2f} for {n} points" for n, x in shares)
    text = table(["Statistic", "Within two MCSEs", "MCSE over error"], rows)
    return f"{text}\n\n`estimate`'s median time, over the Gaussian process's, is {times}."


def decisions() -> str:
    labels = {
        "plain": "The default",
        "aimed": "With `funcs`",
        "aimed draws": "Real draws, with `funcs`",
        "all": "All 4,000 draws",
    }
    rows = (
        [
            row["case"] + " (tuned)" * row["tuned"] if row["sample"] == "plain" else "",
            labels[row["sample"]],
            *map(ratio, row[["budget", "value", "quantiles"]]),
            "" if pd.isna(row["covered"]) else f"{row['covered']:.0%} ({ratio(row['reported'])})",
        ]
        for _, row in load("decisions").iterrows()
    )
    head = ["The best budget", "Its CVaR", "Quantiles nearby", "Their error bars"]
    return table(["Decision", "Sample", *head], rows)


def fitted_values() -> str:
    labels = {"plain": "Without `model=`", "model": "With it", "all": "All 4,000 draws"}

    def cells(rows: pd.DataFrame) -> Iterator[str]:
        for label in labels:
            yield " / ".join(map(ratio, rows.set_index("sample").loc[label, ["sds", "tails"]]))

    rows = ([case, *cells(rows)] for case, rows in _by(load("fitted_values"), "case"))
    return table(["Sds / tails of a new case", *labels.values()], rows)
