"""Each kernel against a plain statement of the same thing. `sample/` tests the distances."""

import numpy as np
from scipy.interpolate import make_interp_spline
from scipy.spatial.distance import cdist

from sp_thin.methods.draws.dissimilarity import dissimilarity_table
from sp_thin.numerics.kernels import scans
from sp_thin.numerics.kernels.anneal import anneal
from sp_thin.numerics.kernels.interpolation import piecewise_linear
from sp_thin.numerics.kernels.nesting import nest
from sp_thin.numerics.matrix.quantiles import SortedColumns


def test_the_table_holds_the_stated_dissimilarity(rng):
    z, features = (rng.normal(size=(700, k)).astype("f4") for k in (3, 20))
    expected = 2 * cdist(z, z) + cdist(features, features, "sqeuclidean") / 2
    np.testing.assert_allclose(dissimilarity_table(z, features, 2.0)[:, :700], expected, atol=2e-3)


def test_annealing_at_zero_ends_where_no_exchange_helps(rng):
    z = rng.normal(size=(300, 4)).astype("f4")
    table, chosen = dissimilarity_table(z, z, 1.0), np.arange(10)
    pull = 10 * table[:, :300].mean(axis=1)
    cost = np.full(512, np.inf, "f4")
    cost[:300] = pull - table[chosen, :300].sum(axis=0)
    anneal(table, cost, chosen, np.zeros(512, "f4"), np.zeros((30, 10), int), np.zeros(30, "f4"))

    def objective(rows):
        return pull[rows].sum() - table[np.ix_(rows, rows)].sum() / 2

    swaps = [
        np.where(chosen == old, new, chosen)
        for old in chosen
        for new in set(range(300)) - set(chosen)
    ]
    assert len(set(chosen)) == 10
    assert objective(chosen) <= min(map(objective, swaps)) + 1e-3
    np.testing.assert_allclose(cost[:300], pull - table[chosen, :300].sum(axis=0), atol=1e-3)


def test_nesting_at_zero_ends_where_no_swap_helps(rng):
    f, blocks, weights = rng.normal(size=(24, 5)), np.repeat([0, 1, 2, 3], 6), np.array([3.0, 2, 1])

    def prefixes(labels):
        return np.array([f[labels <= c].sum(axis=0) for c in range(3)])

    def objective(labels):
        return weights @ np.square(prefixes(labels)).sum(axis=1)

    pulls = np.cumsum(
        [np.zeros(24), *(weights[:, None] * prefixes(blocks) @ f.T)], axis=0, dtype="f4"
    )
    summed, zeros = np.cumsum([0, *weights], dtype="f4"), np.zeros(24, "f4")
    nest((f @ f.T).astype("f4"), blocks, summed, pulls, zeros, np.zeros((24, 24), int), zeros)
    assert np.bincount(blocks).tolist() == [6] * 4
    for i, j in zip(*np.triu_indices(24, 1), strict=True):
        swapped = blocks.copy()
        swapped[[i, j]] = blocks[[j, i]]
        assert objective(blocks) <= objective(swapped) + 1e-2


def test_a_scan_sums_what_numpy_sums(rng):
    values, weights, firsts = rng.normal(3, 2, (900, 4)), rng.random(900), np.array([0, 100, 450])
    probes, z = np.sort(rng.normal(size=(10, 4)), axis=0), (values - 3) / 2
    sums, below = np.zeros((3, 5, 4)), np.zeros((10, 4))
    scans.scan_rows(values, weights, np.full(4, 3.0), np.full(4, 2.0), probes, firsts, sums, below)
    series = np.stack([z, z**2, z <= probes[2], z <= probes[7], np.ones_like(z)], axis=1)
    np.testing.assert_allclose(sums, np.add.reduceat(series * weights[:, None, None], firsts))
    np.testing.assert_allclose(below, weights @ (z <= probes[:, None]))


def test_a_piecewise_linear_map_interpolates_and_goes_on_beyond_its_knots(rng):
    knots, slopes = np.sort(rng.normal(size=(5, 3)), axis=0), rng.random((4, 3))
    x, out = 3 * rng.normal(size=(50, 3)), np.empty((50, 3), "f4")
    piecewise_linear(*(values.astype("f4") for values in (x, knots, slopes)), out)
    heights = np.cumsum([np.zeros(3), *(slopes * np.diff(knots, axis=0))], axis=0)
    for column in range(3):
        line = make_interp_spline(knots[:, column], heights[:, column], k=1)
        np.testing.assert_allclose(out[:, column], line(x[:, column]), atol=1e-4)


def test_whole_weights_act_as_copies_and_each_value_stands_at_the_middle_of_its_weight(rng):
    x, copies = rng.normal(size=(3, 40)), rng.integers(1, 5, 40)
    weighted, levels = SortedColumns(x, copies), rng.random(30) ** 2
    repeated = SortedColumns(np.repeat(x, copies, axis=1), None)
    np.testing.assert_allclose(weighted.slice_means(7), repeated.slice_means(7), atol=1e-12)
    np.testing.assert_array_equal(weighted.draws_at(levels), repeated.draws_at(levels))
    centers = np.cumsum(weighted.weights, axis=1) - weighted.weights / 2
    expected = [np.interp(levels, *curve) for curve in zip(centers, np.sort(x), strict=True)]
    np.testing.assert_allclose(weighted.quantiles(levels), expected, atol=1e-12)
