"""Figures. Colours and fonts come from the active matplotlib or ArviZ style."""

from collections.abc import Sequence
from itertools import combinations
from typing import TYPE_CHECKING, Any

import numpy as np

from sp_thin.diagnostics import record
from sp_thin.diagnostics.comparison import aligned_layout, paired
from sp_thin.io.read import groups_of
from sp_thin.posterior.layout import Layout
from sp_thin.runtime.exceptions import listed, warn
from sp_thin.sample.scaling import scaling_of
from sp_thin.sample.thinning import thinned_rows
from sp_thin.types import Array, VarNames

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Scalars that still get a labelled row each.
LABELLED = 30
# Scalars that `plot_points` shows by default, and at most: it draws every pair.
DEFAULT_SCALARS, MAX_SCALARS = 3, 5
# Draws behind a density: more adds nothing that shows.
DENSITY_DRAWS = 100_000
# var is left out, since its ratio follows sd's.
MARKERS = {"mean": "o", "sd": "s", "q5": "<", "q95": ">"}


def plot_error_ratios(compacted: Any) -> "Axes":
    """Plot `summary(compacted)` on a log axis: to the right of the line at 1, we win.

    Up to 30 scalars get a row each. With more, each statistic gets a row of dots, and its worst
    scalar is named. Constant scalars are not shown.

    Returns
    -------
    matplotlib.axes.Axes
    """
    plt = _pyplot()
    from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

    table = record.stored_ratios(groups_of(compacted, "posterior").datasets, varying_only=True)
    few = len(table) <= LABELLED
    _, ax = plt.subplots(
        figsize=(7.5, 1.8 + 0.3 * (len(table) if few else 8)), layout="constrained"
    )
    for index, (name, marker) in enumerate(MARKERS.items()):
        if few:
            rows = np.arange(len(table)) + 0.14 * (index - 1.5)
            ax.scatter(table[name], rows, s=28, marker=marker, color=f"C{index}", label=name)
            continue
        rows = index + np.random.default_rng(0).uniform(-0.25, 0.25, len(table))
        ax.scatter(table[name], rows, s=10, color=f"C{index}", alpha=0.5, linewidths=0)
    if few:
        labels = [_text(label) for label in table.index]
        ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=4, frameon=False)
    else:
        labels = [f"{name}\nworst: {_text(table[name].idxmin())}" for name in MARKERS]
        ax.set_title(f"{len(table)} scalars")
    ax.set_yticks(range(len(labels)), labels, parse_math=False, usetex=False)
    ax.set_ylim(len(labels) - 0.5, -0.5)
    ax.axvline(1, color=plt.rcParams["text.color"], linestyle="--", linewidth=1)
    ax.set_xscale("log")
    shown = table[list(MARKERS)].to_numpy()
    ax.set_xlim(min(shown.min(), 1) / 1.25, max(shown.max(), 2) * 1.25)
    ax.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    ax.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    ax.xaxis.set_minor_formatter(NullFormatter())
    ax.set_xlabel("thinning's error / ours")
    return ax


def plot_points(data: Any, compacted: Any, *, var_names: VarNames = None) -> Array:
    """Plot the chain's density, with the compacted points on it beside as many thinned draws.

    Parameters
    ----------
    data, compacted
        The full chain and its result.
    var_names : str or list of str, optional
        Variables, or labels of scalars such as "theta[Choate]". Every pair of them is shown, for
        five scalars at most. By default, the first three scalars.

    Returns
    -------
    ndarray of matplotlib.axes.Axes
        Two rows, ours and thinning's, and one column a pair.
    """
    plt = _pyplot()
    labels, draws, points = _scalars(data, compacted, var_names)
    thinned = draws[thinned_rows(len(draws), len(points), np.zeros(1))[0]]
    panels = list(combinations(range(len(labels)), 2)) or [(0, 0)]
    size = (max(3.3 * len(panels), 5), 6.2)
    _, axes = plt.subplots(
        2, len(panels), figsize=size, squeeze=False, sharex="col", layout="constrained"
    )
    for (x, y), column in zip(panels, axes.T, strict=True):
        column[1].sharey(column[0])
        for ax, shown, name, color in zip(
            column, (points, thinned), ("sp_thin", "thinning"), ("C0", "C1"), strict=True
        ):
            if x == y:
                bins = np.histogram_bin_edges(draws[:, x], 40)
                ax.hist(draws[:, x], bins, density=True, color="0.75")
                ax.hist(
                    shown[:, x], bins, density=True, histtype="step", color=color, linewidth=1.5
                )
            else:
                _density(ax, draws[:, x], draws[:, y])
                ax.scatter(shown[:, x], shown[:, y], s=9, color=color, linewidths=0, zorder=3)
            ax.set_title(f"{name}, n = {len(points)}", fontsize="medium")
            ax.set_ylabel("density" if x == y else _text(labels[y]), parse_math=False, usetex=False)
        column[1].set_xlabel(_text(labels[x]), parse_math=False, usetex=False)
    return np.asarray(axes)


def _scalars(data: Any, compacted: Any, var_names: VarNames) -> tuple[Sequence[str], Array, Array]:
    """Return the labels of the scalars to show, and their columns in the chain and the result."""
    made = groups_of(compacted, "posterior").datasets.get(record.GROUP)
    group = "posterior" if made is None else made.attrs["group"]
    asked = [var_names] if isinstance(var_names, str) else list(var_names or [])
    known = groups_of(data, group).draws(group)
    owners = [name if name in known else name.partition("[")[0] for name in asked]
    full, small, names, _ = paired(data, compacted, group, owners or None, None)
    stride = -(-full.sizes["chain"] * full.sizes["draw"] // DENSITY_DRAWS)
    layout = Layout(full.isel(draw=slice(None, None, stride)), names)
    labels, draws = layout.labels(), layout.matrix()
    layout.require_finite(scaling := scaling_of(draws))

    columns: list[int] = []
    for name, owner in zip(asked, owners, strict=True):
        if name in layout.variables:
            columns += range(layout.width)[layout.variables[name].columns]
        elif name in labels:
            columns.append(labels.index(name))
        elif name != owner:
            raise ValueError(
                f"var_names: there is no scalar {name!r}; the labels are {listed(labels)}."
            )
    columns = [k for k in dict.fromkeys(columns or range(layout.width)) if scaling.sd[k] > 0]
    if not columns:
        raise ValueError(f"Nothing varies in {listed(names)}; choose other var_names.")
    if asked and len(columns) > MAX_SCALARS:
        warn(
            f"Only the first {MAX_SCALARS} of {len(columns)} scalars are shown. "
            f"Choose them by label, as in var_names={[labels[k] for k in columns[-2:]]}."
        )
    columns = columns[: MAX_SCALARS if asked else DEFAULT_SCALARS]
    points = aligned_layout(layout, Layout(small, names), "compacted").matrix()
    return [labels[k] for k in columns], draws[:, columns], points[:, columns]


def _density(ax: "Axes", x: Array, y: Array) -> None:
    """Shade the regions that hold 50%, 80% and 95% of the draws."""
    from scipy.ndimage import gaussian_filter

    limits = [np.quantile(values, [0.001, 0.999]) for values in (x, y)]
    counts, xs, ys = np.histogram2d(x, y, 64, limits)
    smooth = gaussian_filter(counts, 2.0)
    heights = np.sort(smooth, axis=None)[::-1]
    shares = np.cumsum(heights) / heights.sum()
    for level in heights[np.searchsorted(shares, [0.95, 0.8, 0.5])]:
        centers = (xs[1:] + xs[:-1]) / 2, (ys[1:] + ys[:-1]) / 2
        shading = ax.contourf(*centers, smooth.T, [level, 2 * heights[0]], colors="0.5", alpha=0.2)
        shading.sticky_edges.x.clear()
        shading.sticky_edges.y.clear()


def _text(label: object) -> str:
    """Shorten a label that would squeeze the axes away."""
    text = " ".join(str(label).split())
    return text if len(text) <= 40 else f"{text[:19]}…{text[-20:]}"


def _pyplot() -> Any:
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError("Plots need matplotlib: pip install matplotlib") from error
    return pyplot
