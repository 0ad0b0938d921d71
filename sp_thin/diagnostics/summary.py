"""`summary` and `describe`: what a result's record says, as a table and in words."""

import html
import json
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import stdtrit

from sp_thin.data.containers.container import Groups
from sp_thin.data.containers.tied_groups import PREDICTIVE, tied_groups
from sp_thin.data.io.read import opened
from sp_thin.data.record import (
    STATISTICS,
    THINNING,
    held_points,
    measured_points,
    output_ratios,
    ratios_of_result,
    stored_ratios,
    stored_record,
)
from sp_thin.diagnostics.loo.stored import kept_loo
from sp_thin.runtime.exceptions import encodable, printable

METHODS = {"support": "support points", "draws": "real draws"}
UNSEEN = {"quantiles": "other quantiles"}
NAMES_SHOWN = 12
# A typical error ratio below this is no gain to speak of.
NO_GAIN = 1.2
# A larger ratio only says that a statistic was fitted all but exactly.
LARGEST_RATIO = 100
# For a thinned sample, 1 / ratio is Student's t with a degree of freedom for each offset, of which
# there are about this many. A worst ratio is shown if it would be so low with at most this chance.
OFFSETS, CHANCE = 20, 0.01


class Description:
    """Lines of a heading and a text. It prints as text, and shows as a table in a notebook."""

    def __init__(self, lines: list[tuple[str, str]]) -> None:
        self.lines = [(heading, printable(text)) for heading, text in lines]

    def __repr__(self) -> str:
        return encodable("\n".join(f"{heading:<9} {text}" for heading, text in self.lines))

    def _repr_html_(self) -> str:
        cell = 'style="text-align: left; white-space: pre-wrap"'
        rows = "".join(
            f"<tr><th {cell}>{html.escape(heading)}</th><td {cell}>{html.escape(text)}</td></tr>"
            for heading, text in self.lines
        )
        # The classes keep a notebook from typesetting a name such as $\alpha$.
        return f'<table class="tex2jax_ignore mathjax_ignore">{rows}</table>'


def summary(compacted: Any) -> pd.DataFrame:
    """Return the error ratios of a result of `compact`, for each parameter.

    These are the statistics that the method fits. `describe` adds a check on others.

    Parameters
    ----------
    compacted : InferenceData, DataTree or path

    Returns
    -------
    DataFrame
        One row for each element of each variable, and then of each output of `funcs`, with the
        columns mean, sd, var, q5 and q95. A cell is thinning's error divided by the result's, each
        with the source's Monte Carlo error added: above 1, the result is the more accurate.
    """
    with opened(compacted, "posterior") as groups:
        return ratios_of_result(groups)


def describe(compacted: Any) -> Description:
    """Say in about ten lines what a result of `compact` is worth, and how it was made.

    Parameters
    ----------
    compacted : InferenceData, DataTree or path

    Returns
    -------
    Description
        Print it, or let a notebook show it.

    Examples
    --------
    >>> from sp_thin import compact
    >>> draws = {"mu": np.random.default_rng(0).normal(size=(4, 1000))}
    >>> print(str(describe(compact(draws, n=100))).splitlines()[2])
    Size      100 points for 4,000 draws in 4 chains
    """
    with opened(compacted, "posterior") as groups:
        return description_of(groups)


def description_of(groups: Groups, with_warnings: bool = True) -> Description:
    """Describe the groups of a result, whichever release wrote them."""
    record = stored_record(groups)
    attrs, is_measured = record.attrs, "ratio" in record
    n, measured = held_points(groups, record), measured_points(groups, record)
    made = f"the {measured:,} points" if measured else "all the points"
    held = "this point is" if n == 1 else f"these {n:,} points are"
    lines = _worth(record, held if measured == n else f"{made} were")
    if measured != n:
        note = f"the figures are for {made} that compact returned, not for the {n:,} held here"
        lines.append(("Changed", note))
    method = "thinned draws" if attrs["solver"] == THINNING else METHODS[attrs["method"]]
    lines += [
        ("Size", f"{_counted(n, 'point')} for {_source(record)}"),
        ("Method", f"{method}: {attrs['reason']}"),
        *_gradients(record),
        *(
            [
                *_ratios(record),
                *_outputs(record),
                *_predictions(groups, record),
                ("R-hat", _r_hat(record)),
            ]
            if is_measured
            else []
        ),
    ]
    if count := attrs.get("divergences"):
        lines.append(("Diverged", f"{count:,} of the source's draws, so it may miss a region"))
    warned = [("Warned", text) for text in json.loads(attrs.get("warnings", "[]"))]
    lines += _loo(record)
    return Description([*lines, *_computed(attrs), *_left_out(attrs), *warned * with_warnings])


def _worth(record: xr.Dataset, subject: str) -> list[tuple[str, str]]:
    if "ratio" not in record:
        return [("Worth", "not measured, as diagnostics were turned off")]
    if "worth" not in record:
        return [("Worth", "not measured by the release that made this; compact again to see it")]
    ours, thinning = record["worth"].loc["unseen", ["result", "thinning"]].values
    fitted = record["worth"].loc["fitted", "result"].item()
    return [
        (
            "Worth",
            f"{subject} worth about {_rounded(ours)} independent draws, where thinning gives "
            f"{_rounded(thinning)}",
        ),
        (
            "",
            f"(about {_rounded(fitted)} for the parameters' own means, sds and tails; none of this "
            "holds for simulated noise: see estimate)",
        ),
    ]


def _source(record: xr.Dataset) -> str:
    attrs = record.attrs
    chains, size = int(record["source_chains"].item()), int(record["source_draws"].item())
    source = f"{size:,} {'weighted ' * int(attrs['weighted'])}draws"
    if attrs.get("rows") != "unordered":
        source += f" in {_counted(chains, 'chain')}"
    if burn_in := attrs.get("burn_in"):
        source += ", after a burn-in of " + (
            f"{burn_in:,}" if burn_in >= 1 else f"{100 * burn_in:g}%"
        )
    if earlier := attrs.get("earlier_points"):
        source += f", by way of an earlier result's {earlier:,} points"
    return source


def _gradients(record: xr.Dataset) -> list[tuple[str, str]]:
    if not (use := record.attrs.get("gradients")):
        return []
    if "gradient_gain" in record and (record["gradient_gain"] <= 1).all():
        use += " are used, but no gain is claimed for them"
    elif "gradient_gain" in record:
        mean, sd, _, *tails = record["gradient_gain"].sel(statistic=list(STATISTICS)).values
        use += (
            f" divide the source's error by {_capped(mean)} for means, {_capped(sd)} for sds and "
            f"{_capped(np.mean(tails))} for 5% and 95% quantiles"
        )
    return [("Gradients", use)]


def _ratios(record: xr.Dataset) -> list[tuple[str, str]]:
    """Give the ratios on held-out functions, and then those on the fitted statistics."""
    lines = [("Ratios", "thinning's error divided by the result's: above 1, the result is better")]
    if "unseen_ratio" in record:
        unseen = record["unseen_ratio"].to_series().rename(UNSEEN)
        kinds = ", ".join(f"{kind} {_capped(ratio)}" for kind, ratio in unseen.items())
        lines.append((" held-out", f"on functions that were not fitted: {kinds}"))
    if not len(fitted := stored_ratios(record, varying_only=True)):
        return lines
    for name, ratios in fitted[["mean", "sd", "q5", "q95"]].items():
        worst = f", worst {_capped(ratios.min())} ({ratios.idxmin()})" * (
            not _loses_by_chance(ratios)
        )
        lines.append((f" {name}", f"typical {_capped(_typical(ratios))}{worst}"))
    if _typical(fitted[["sd", "q5", "q95"]]) < NO_GAIN:
        lines.append(("No gain", "for sds and tails these points are about as good as thinning"))
    return lines


def _outputs(record: xr.Dataset) -> list[tuple[str, str]]:
    if "output_ratio" not in record:
        return []
    ratios = output_ratios(record)
    names = dict.fromkeys(label.partition("[")[0] for label in ratios.index)
    return [(" funcs", f"{_by_statistic(ratios)}, of {_some(list(names))}")]


def _predictions(groups: Groups, record: xr.Dataset) -> list[tuple[str, str]]:
    """Say what the stored predictions gain, which is less than the parameters do."""
    attrs, lines = record.attrs, []
    balanced = json.loads(attrs.get("predictions_balanced", "[]"))
    if balanced:
        ratios = record["prediction_ratio"].to_series().to_frame().T
        lines.append(f"{_by_statistic(ratios)}, of {_some(balanced)}")
    others = [
        f"{group}/{name}"
        for group in filter(PREDICTIVE.search, tied_groups(groups.datasets, attrs["group"]))
        for name in groups.datasets[group].data_vars
        if attrs["method"] == "draws" and f"{group}/{name}" not in balanced
    ]
    if others:
        lines.append(f"the noise in {_some(others)} gains nothing on thinning")
    advice = "; sp_thin.predict draws better predictions"
    return [(" stored", "; ".join(lines) + advice)] if lines else []


def _by_statistic(ratios: pd.DataFrame) -> str:
    mean, sd, tails = (_capped(_typical(ratios[k])) for k in ("mean", "sd", ["q5", "q95"]))
    return f"{mean} for means, {sd} for sds and {tails} for tails"


def _some(names: list[str]) -> str:
    more = f" and {len(names) - NAMES_SHOWN} more" * (len(names) > NAMES_SHOWN)
    return ", ".join(names[:NAMES_SHOWN]) + more


def _loses_by_chance(ratios: pd.Series) -> bool:
    """Tell whether the least ratio is a loss that thinning would show too, among so many."""
    return bool(-1 / stdtrit(OFFSETS, CHANCE / 2 / len(ratios)) < ratios.min() < 1)


def _typical(ratios: pd.Series | pd.DataFrame) -> float:
    """Return mean(ratio^-2)^(-1/2), an average that a few large ratios cannot inflate."""
    return float(np.mean(ratios.to_numpy() ** -2.0) ** -0.5)


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def _rounded(value: float) -> str:
    """Write two significant figures, as in 0.87, 1.0, 13 and 3,100."""
    rounded = float(f"{value:.2g}")
    return f"{rounded:,.0f}" if rounded >= 10 else f"{rounded:#.2g}"


def _capped(ratio: float) -> str:
    return f"over {LARGEST_RATIO}" if ratio > LARGEST_RATIO else _rounded(ratio)


def _r_hat(record: xr.Dataset) -> str:
    r_hat, rows = record["r_hat"].to_series().dropna(), record.attrs.get("rows")
    if rows == "unordered":
        return "none: the source's rows are no Markov chain, and were scored as unordered draws"
    if r_hat.empty:
        return "none: the chains are too short"
    basis = ", from the two halves of the pooled chains" if rows == "pooled" else ""
    return f"at worst {r_hat.max():.3f} in the source ({r_hat.idxmax()}){basis}"


def _loo(record: xr.Dataset) -> list[tuple[str, str]]:
    kept = kept_loo(record)
    lines = [
        f"{found.name}: elpd {found.elpd.values.sum():,.1f} from "
        f"{found.draws:,} draws; Pareto k is bad for {found.bad:,} of "
        f"{_counted(found.elpd.size, 'observation')}"
        for found in kept.variables
    ]
    lines += [f"not kept: {kept.cause}"] * bool(kept.cause)
    return [("LOO", line) for line in lines]


def _computed(attrs: dict[Any, Any]) -> list[tuple[str, str]]:
    names = _names(attrs, "computed_anew")
    return [("Computed", f"anew by the model: {', '.join(names)}")] if names else []


def _names(attrs: dict[Any, Any], fate: str) -> list[str]:
    """Return the groups that the record lists under one heading, and then its variables."""
    names = json.loads(attrs.get(f"groups_{fate}", "[]"))
    if variables := json.loads(attrs.get(f"variables_{fate}", "[]")):
        names.append(f"the variables {_some(variables)}")
    return names


def _left_out(attrs: dict[Any, Any]) -> list[tuple[str, str]]:
    names = _names(attrs, "left_out")
    if attrs.get("weights_name"):
        names.append(f"the weights {attrs['weights_name']}, which have been applied")
    dropped = ", ".join(_names(attrs, "dropped"))
    lines = [("Dropped", dropped)] * bool(dropped)
    lines.append(("Left out", ", ".join(names) or "nothing" + " else" * bool(dropped)))
    roles: dict[str, list[str]] = {}
    for header, role in json.loads(attrs.get("not_parameters", "{}")).items():
        roles.setdefault(role, []).append(header)
    if roles:
        columns = "; ".join(f"{', '.join(headers)} ({role})" for role, headers in roles.items())
        lines.append(("Columns", f"not taken as parameters: {columns}"))
    return lines
