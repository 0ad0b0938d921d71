"""`plot_points`."""

from itertools import combinations
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from sp_thin.data.containers.layout import Layout
from sp_thin.data.containers.tied_groups import cut_at
from sp_thin.diagnostics.pairing import aligned_layout, paired
from sp_thin.numerics.matrix.quantiles import tail_quantiles
from sp_thin.numerics.matrix.scaling import scaling_of
from sp_thin.numerics.matrix.thinning import thinned_rows
from sp_thin.plots.labels import LITERAL, pyplot, short_labels, wrapped
from sp_thin.runtime.exceptions import listed, warn
from sp_thin.types import Array, VarNames

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Parameters shown by default, and at most: every pair is drawn.
DEFAULT_SHOWN, MAX_SHOWN = 3, 5
# Draws behind a density: more adds nothing that shows.
DENSITY_DRAWS = 100_000
SHARES, SHADE = (0.95, 0.8, 0.5), 0.2
# An axis reaches at most this many interquartile ranges past the quartiles.
MAX_RANGES = 4.0
PAGE_INCHES, PAIRS_A_ROW = 9.9, 5


class _Shown(NamedTuple):
    labels: list[str]
    draws: Array  # (draw, parameter), equally weighted
    points: Array


def plot_points(
    data: Any, compacted: Any, *, var_names: VarNames = None, weights: Any = None
) -> Array:
    """Plot the density of the draws, with the result's points on it beside as many thinned draws.

    In more than two or three dimensions any n points look alike in a pair of them. So each panel
    also has the box of their 5% and 95% quantiles, beside that of all the draws, and gives the
    largest gap between the two in standard deviations.

    The axes show the bulk of a heavy tail, and a title counts the points that lie outside.

    Parameters
    ----------
    data, compacted
        All the draws, and their result.
    var_names : str or list of str, optional
        Variables, or labels of their elements such as "theta[Choate]". Every pair of them is
        shown, for five at most. By default, the first three.
    weights : array_like or str, optional
        The importance weights of `data`, as in `error_ratios`.

    Returns
    -------
    ndarray of matplotlib.axes.Axes
        Two rows, the result's and thinning's, and one column a pair.
    """
    plt = pyplot()
    from matplotlib.lines import Line2D
    from matplotlib.patches import Patch

    labels, draws, points = _shown(data, compacted, var_names, weights)
    thinned = draws[thinned_rows(len(draws), len(points), np.zeros(1))[0]]
    pairs = list(combinations(range(len(labels)), 2)) or [(0, 0)]
    bands = -(-len(pairs) // PAIRS_A_ROW)
    across = -(-len(pairs) // bands)
    side = min(3.3, PAGE_INCHES / across)
    size = max(side * across, 5.5), bands * (1.7 * side + 0.8) + 0.4
    figure, grid = plt.subplots(
        2 * bands, across, figsize=size, squeeze=False, layout="constrained"
    )
    axes = np.hstack(np.split(grid, bands))
    limits = [_limits(column) for column in draws.T]
    width = int(9 * side)
    labels = [wrapped(label, width) for label in short_labels(labels, 2 * width - 4)]
    font = {**LITERAL, "fontsize": "small" if across > 3 else "medium"}

    for (x, y), column in zip(pairs, axes.T, strict=True):
        column[1].sharex(column[0])
        column[1].sharey(column[0])
        panels = zip(column, (points, thinned), ("sp_thin", "thinning"), ("C0", "C1"), strict=True)
        for ax, shown_points, name, color in panels:
            if x == y:
                _histograms(ax, draws[:, x], shown_points[:, x], limits[x], color)
            else:
                _density(ax, draws[:, x], draws[:, y], (limits[x], limits[y]))
                ax.scatter(
                    shown_points[:, x],
                    shown_points[:, y],
                    s=3 * side,
                    color=color,
                    linewidths=0,
                    zorder=3,
                )
                ax.set_ylim(limits[y])
                _boxes(ax, draws[:, [x, y]], shown_points[:, [x, y]], color)
            ax.set_xlim(limits[x])
            beyond = [
                (shown_points[:, k] < limits[k][0]) | (shown_points[:, k] > limits[k][1])
                for k in (x, y)
            ]
            outside = np.any(beyond, axis=0).sum()
            count = f"{outside} outside" if outside else f"n = {len(points)}"
            ax.set_title(f"{name}, {count}", **font)
            ax.set_ylabel("density" if x == y else labels[y], **font)
            ax.tick_params(labelsize=font["fontsize"])
            ax.locator_params(nbins=4)
        column[0].tick_params(labelbottom=False)
        column[1].set_xlabel(labels[x], **font)

    shades: list[Any] = [Patch(color="0.75", label="all the draws")]
    if len(labels) > 1:
        shades = [
            Patch(color="0.5", alpha=1 - (1 - SHADE) ** layers, label=f"{share:.0%} of the draws")
            for layers, share in enumerate(SHARES, 1)
        ]
        shades.reverse()
        ink = plt.rcParams["text.color"]
        shades.append(Line2D([], [], color=ink, linestyle=":", label="their 5% and 95% quantiles"))
    columns = 4 if size[0] > 9 else 2
    figure.legend(handles=shades, loc="outside upper center", ncols=columns, frameon=False)
    return axes


def _shown(data: Any, compacted: Any, var_names: VarNames, weights: Any) -> _Shown:
    """Return the labels of the parameters to show, and their columns in draws and result."""
    asked = [var_names] if isinstance(var_names, str) else list(var_names or [])
    with paired(data, compacted, None, asked or None, None, weights, by_element=True) as pair:
        layout = Layout(pair.full, pair.names, pair.rows)
        rows = np.arange(0, layout.size, -(-layout.size // DENSITY_DRAWS))
        if pair.weights is not None:
            rows = thinned_rows(layout.size, DENSITY_DRAWS, np.array([0.5]), pair.weights)[0]
        rows, repeats = np.unique(rows, return_inverse=True)
        places = np.divmod(pair.rows.stored(rows), pair.full.sizes["draw"])
        cut = cut_at(pair.full[list(layout.variables)], *places)
        layout = Layout(cut, list(layout.variables))
        labels, draws = layout.labels(), layout.matrix()
        points = aligned_layout(layout, Layout(pair.small, pair.names), "compacted").matrix()
    layout.require_finite(scaling := scaling_of(draws))

    columns: list[int] = []
    for name in asked:
        if name in layout.variables:
            columns += range(layout.width)[layout.variables[name].columns]
        elif name in labels:
            columns.append(labels.index(name))
        elif "[" in name:
            raise ValueError(f"var_names: there is no {name!r}; the labels are {listed(labels)}.")
    columns = [k for k in dict.fromkeys(columns or range(layout.width)) if scaling.sd[k] > 0]
    if not columns:
        raise ValueError(f"Nothing varies in {listed(layout.variables)}; choose other var_names.")
    if asked and len(columns) > MAX_SHOWN:
        warn(
            f"Only the first {MAX_SHOWN} of {len(columns)} parameters are shown. "
            f"Choose them by label, as in var_names={[labels[k] for k in columns[-2:]]}."
        )
    columns = columns[: MAX_SHOWN if asked else DEFAULT_SHOWN]
    return _Shown([labels[k] for k in columns], draws[:, columns][repeats], points[:, columns])


def _limits(values: Array) -> tuple[float, float]:
    """Return an axis's range: all the draws, unless a few far ones would squeeze the rest."""
    low, lower, upper, high = np.quantile(values, [0, 0.25, 0.75, 1])
    central = np.quantile(values, [0.05, 0.95])
    low = max(low, min(lower - MAX_RANGES * (upper - lower), central[0]))
    high = min(high, max(upper + MAX_RANGES * (upper - lower), central[1]))
    if low == high:
        low, high = values.min(), values.max()
    margin = 0.04 * (high - low) or 0.5
    return low - margin, high + margin


def _boxes(ax: "Axes", draws: Array, points: Array, color: str) -> None:
    """Draw the box of the tail quantiles of two columns, for all the draws and for some points."""
    whole, few = tail_quantiles(draws.T), tail_quantiles(points.T)
    ink = pyplot().rcParams["text.color"]
    for (across, up), style in (few, {"color": color}), (whole, {"color": ink, "linestyle": ":"}):
        ax.plot(across[[0, 1, 1, 0, 0]], up[[0, 0, 1, 1, 0]], linewidth=1.2, zorder=4, **style)
    gap = (np.abs(few - whole) / scaling_of(draws).sd[:, None]).max()
    ax.text(0.03, 0.97, f"off by {gap:.2f} sd", transform=ax.transAxes, va="top", size="small")


def _histograms(
    ax: "Axes", draws: Array, points: Array, limits: tuple[float, float], color: str
) -> None:
    edges = np.linspace(*limits, 41)
    full, few = (np.histogram(x, edges)[0] / (len(x) * np.diff(edges)) for x in (draws, points))
    ax.stairs(full, edges, fill=True, color="0.75")
    ax.stairs(few, edges, color=color, linewidth=1.5)


def _density(ax: "Axes", x: Array, y: Array, limits: Any) -> None:
    """Shade the densest regions that hold each of `SHARES` of the draws."""
    from scipy.ndimage import gaussian_filter

    counts, xs, ys = np.histogram2d(x, y, 72, limits)
    smooth = gaussian_filter(counts, 2.0)
    heights = np.sort(smooth, axis=None)[::-1]
    held = np.cumsum(heights) / len(x)
    centers = (xs[1:] + xs[:-1]) / 2, (ys[1:] + ys[:-1]) / 2
    for level in heights[np.searchsorted(held, np.minimum(SHARES, 0.995 * held[-1]))]:
        ax.contourf(*centers, smooth.T, [level, 2 * heights[0]], colors="0.5", alpha=SHADE)
