"""`plot_error_ratios`."""

from typing import TYPE_CHECKING, Any

import numpy as np

from sp_thin.data.io.read import opened
from sp_thin.data.record import ratios_of_result
from sp_thin.plots.labels import LITERAL, pyplot, short_labels

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Quantities that still get a labelled row each.
LABELLED = 30
# var is left out, since its ratio follows sd's.
MARKERS = {"mean": "o", "sd": "s", "q5": "<", "q95": ">"}


def plot_error_ratios(compacted: Any) -> "Axes":
    """Plot `summary(compacted)` on a log axis. To the right of 1, the result beats thinning.

    Up to 30 quantities, be they parameters, deterministics or outputs, get a row each.
    With more, each statistic gets a row of dots, and its worst quantity is named.
    Constant ones are not shown.

    Returns
    -------
    matplotlib.axes.Axes
    """
    plt = pyplot()
    from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

    with opened(compacted, "posterior") as groups:
        table = ratios_of_result(groups, varying_only=True)
    few = len(table) <= LABELLED
    height = 1.8 + 0.3 * (len(table) if few else 8)
    _, ax = plt.subplots(figsize=(7.5, height), layout="constrained")
    for index, (name, marker) in enumerate(MARKERS.items()):
        if few:
            rows = np.arange(len(table)) + 0.14 * (index - 1.5)
            ax.scatter(table[name], rows, s=28, marker=marker, color=f"C{index}", label=name)
        else:
            rows = index + np.random.default_rng(0).uniform(-0.25, 0.25, len(table))
            alpha = min(0.6, 12 / len(table) ** 0.5)
            ax.scatter(table[name], rows, s=10, color=f"C{index}", alpha=alpha, linewidths=0)
    if few:
        labels = short_labels(table.index, 40)
        ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=4, frameon=False)
    else:
        worst = list(dict.fromkeys(table[name].idxmin() for name in MARKERS))
        short = dict(zip(worst, short_labels(worst, 32), strict=True))
        labels = [f"{name}\nworst: {short[table[name].idxmin()]}" for name in MARKERS]
        ax.set_title(f"{len(table):,} quantities")
    ink = plt.rcParams["text.color"]
    ax.set_yticks(range(len(labels)), labels, **LITERAL)
    ax.set_ylim(len(labels) - 0.5, -0.5)
    ax.axvline(1, color=ink, linestyle="--", linewidth=1)
    for row in range(0, len(labels), 2):
        ax.axhspan(row - 0.5, row + 0.5, color=ink, alpha=0.06, linewidth=0, zorder=0)
    ax.set_axisbelow(True)
    ax.grid(axis="y", color=ink, alpha=0.15, linewidth=0.5)

    ax.set_xscale("log")
    shown = table[list(MARKERS)].to_numpy()
    ax.set_xlim(min(shown.min() / 1.25, 0.6), max(shown.max(), 2) * 1.25)
    ax.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    ax.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    ax.xaxis.set_minor_formatter(NullFormatter())
    ax.set_xlabel(
        "thinning's error divided by the result's\n← thinning is better | the result is better →"
    )
    return ax
