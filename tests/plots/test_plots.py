from itertools import pairwise

import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr
from matplotlib.colors import to_rgba
from shared import OLD_ARVIZ, az, dataset, points, quiet

from sp_thin import SpThinWarning, compact, plot_error_ratios, plot_points, summary


@pytest.fixture
def data(rng):
    drawn = dataset(x=rng.normal(size=(2, 600, 3)), fixed=np.ones((2, 600)))
    yield drawn.assign_coords(x_0=[r"$\frac{$", "_b", "<i>"])
    plt.close("all")


def test_ratios_are_drawn_on_a_log_axis_with_labels_kept_as_text(data):
    small = compact(data, 50)
    ax = plot_error_ratios(small)
    ax.figure.canvas.draw()
    assert ax.get_xscale() == "log"
    assert "the result is better →" in ax.get_xlabel()
    assert list(ax.lines[0].get_xdata()) == [1, 1]
    assert [label.get_text() for label in ax.get_yticklabels()] == summary(small).index[:3].tolist()
    np.testing.assert_array_equal(ax.collections[1].get_offsets()[:, 0], summary(small)["sd"][:3])


def test_many_scalars_share_rows_and_the_worst_is_named(rng, data):
    small = compact({"w": rng.normal(size=(2, 600, 80))}, 30, method="draws")
    ax = plot_error_ratios(small)
    assert len(ax.collections[0].get_offsets()) == 80
    assert summary(small)["mean"].idxmin() in ax.get_yticklabels()[0].get_text()


def test_points_are_drawn_beside_thinning_in_the_active_style(data):
    small = compact(data, 50)
    with az.style.context("arviz-darkgrid") if OLD_ARVIZ else plt.style.context("ggplot"):
        axes, first = plot_points(data, small), to_rgba("C0")
    axes[0, 0].figure.canvas.draw()
    ours, thinned = (ax.collections[-1] for ax in axes[:, 0])
    assert axes.shape == (2, 3)
    np.testing.assert_array_equal(ours.get_offsets(), points(small)[:, :2])
    np.testing.assert_array_equal(thinned.get_offsets(), data["x"].values.reshape(-1, 3)[::24, :2])
    assert tuple(ours.get_facecolor()[0]) == first != to_rgba("C0")


def test_scalars_are_chosen_by_label(rng, data):
    small = compact(data, 50)
    assert plot_points(data, small, var_names="x[_b]")[1, 0].get_xlabel() == "x[_b]"
    with pytest.raises(ValueError, match=r"no 'x\[z\]'"):
        plot_points(data, small, var_names="x[z]")
    wide = {"w": rng.normal(size=(1, 400, 6))}
    with pytest.warns(SpThinWarning, match="first 5 of 6"):
        plot_points(wide, compact(wide), var_names="w")


def test_weights_shape_the_density_and_the_thinned_draws(rng):
    x = rng.normal(0, 30, (1, 40_000, 2))
    weights = np.exp(-np.square(x).sum(axis=2) / 8)
    with quiet():
        small = compact({"x": x}, 50, weights=weights, random_seed=0)
    axes = plot_points({"x": x}, small, weights=weights)
    assert np.abs(axes[0, 0].get_xlim()).max() < 12
    assert np.abs(axes[1, 0].collections[-1].get_offsets()).max() < 10
    with pytest.raises(ValueError, match="made with weights"):
        plot_points({"x": x}, small)
    plt.close("all")


def test_five_parameters_with_long_labels_and_a_heavy_tail_fit_a_page(rng):
    x = rng.normal(size=(2, 1000, 5))
    x[..., 0] = rng.standard_cauchy((2, 1000))
    labels = [
        f"the long common start of a label {k} and the long common end of it" for k in range(5)
    ]
    data = dataset(x=x).assign_coords(x_0=labels)
    axes = plot_points(data, compact(data, 100, random_seed=0), var_names="x")
    figure = axes[0, 0].figure
    figure.canvas.draw()
    assert axes.shape == (2, 10)
    assert figure.get_figwidth() <= 10
    assert len({ax.get_xlabel() for ax in axes[1]} | {ax.get_ylabel() for ax in axes[1]}) == 5
    boxes = [ax.xaxis.label.get_window_extent() for ax in axes[1, :5]]
    assert all(left.x1 < right.x0 for left, right in pairwise(boxes))
    assert np.ptp(axes[0, 0].get_xlim()) < 25 < np.ptp(x[..., 0])
    assert "outside" in axes[0, 0].get_title()
    assert figure.legends[0].get_texts()[0].get_text() == "50% of the draws"
    plt.close("all")


def test_a_lazy_file_is_drawn_as_it_is_in_memory(rng, tmp_path):
    (draws := dataset(x=rng.normal(size=(2, 3000, 2)))).to_netcdf(tmp_path / "run.nc")
    small = compact(draws, 50)
    with xr.open_dataset(tmp_path / "run.nc") as lazy:
        ours, theirs = (plot_points(data, small)[1, 0].collections[-1] for data in (lazy, draws))
    np.testing.assert_array_equal(ours.get_offsets(), theirs.get_offsets())
