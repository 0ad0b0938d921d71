import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.colors import to_rgba
from shared import OLD_ARVIZ, az, dataset, points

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
    with pytest.raises(ValueError, match=r"no scalar 'x\[z\]'"):
        plot_points(data, small, var_names="x[z]")
    wide = {"w": rng.normal(size=(1, 400, 6))}
    with pytest.warns(SpThinWarning, match="first 5 of 6"):
        plot_points(wide, compact(wide), var_names="w")
