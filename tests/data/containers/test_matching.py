"""Whatever people do to their draws, values stay with their rows, or are refused with the cause.

Each draw holds its own number. SP_THIN_MATCHING_CASES sets how many random cases run.
"""

import os
import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from shared import OLD_ARVIZ, az, container, dataset

from sp_thin import compact, estimate

CASES = int(os.environ.get("SP_THIN_MATCHING_CASES", 200))
CHAINS, DRAWS, POINTS = 3, 64, 12


def row_dim(data):
    return "draw" if "draw" in data.dims else next(iter(data.dims))


def rows_taken(data, choose):
    if isinstance(data, pd.DataFrame | pd.Series):
        return data.iloc[choose(len(data))]
    return data.isel({row_dim(data): choose(data.sizes[row_dim(data)])})


def shuffled(data, rng):
    return rows_taken(data, rng.permutation)


def sliced(data, rng):
    return rows_taken(data, lambda size: slice(rng.integers(3), size - rng.integers(3)))


def ordered_by_value(data, rng):
    if isinstance(data, pd.DataFrame):
        return data.sort_values("noise")
    return data.sortby("noise") if len(data.dims) == 1 else data.isel(chain=slice(None, None, -1))


def stacked(data, rng):
    dims = [("chain", "draw"), ("draw", "chain")][rng.integers(2)]
    return data.stack({rng.choice(["sample", "__sample__", "run"]).item(): dims})


def extracted(data, rng):
    options = [{}, {"num_samples": data["number"].size - 5}][rng.integers(2)]
    shuffle = {"rng" if OLD_ARVIZ else "random_seed": int(rng.integers(1, 99))}
    return az.extract(container(posterior=data), **options, **(shuffle if options else {}))


def concatenated(data, rng):
    frames = [data.isel(chain=[k]).to_dataframe() for k in range(data.sizes["chain"])]
    frames = [frame.reset_index(drop=True) for frame in frames]
    keys = {"keys": range(len(frames)), "names": ["chain", "draw"]}
    return pd.concat(frames, **[{}, keys, {"ignore_index": True}][rng.integers(3)])


def renumbered(data, rng):
    return data.assign_coords(
        chain=np.arange(data.sizes["chain"]) + 1, draw=10 * np.arange(data.sizes["draw"]) + 500
    )


def two_runs(data, rng):
    halves = data.isel(draw=slice(30)), data.isel(draw=slice(30, 60))
    return xr.concat(
        [half.assign_coords(draw=range(half.sizes["draw"])) for half in halves], "draw"
    )


def without_coordinates(data, rng):
    return data.drop_vars(
        [["draw"], ["chain"], ["chain", "draw"]][rng.integers(3)], errors="ignore"
    )


def index_reset(data, rng):
    if isinstance(data, pd.DataFrame):
        return data.reset_index(drop=None in data.index.names or bool(rng.integers(2)))
    return data.reset_index(row_dim(data)) if row_dim(data) in data.indexes else data


def steps_for(data):
    if isinstance(data, pd.DataFrame) or "draw" not in data.dims:
        return [sliced, shuffled, ordered_by_value, index_reset]
    steps = [sliced, shuffled, ordered_by_value, renumbered, without_coordinates, concatenated]
    if len(data.indexes) == 2 and data.indexes["draw"].is_unique:
        steps += [stacked, extracted, two_runs, lambda data, rng: data.to_dataframe()]
    return steps


def labels_of(data):
    """Return a table of each number's labels, as the data give them."""
    if isinstance(data, pd.DataFrame):
        named = None not in data.index.names
        table = data.reset_index() if named else data.assign(label=data.index)
    else:
        given = [name for name in ("chain", "draw") if name in data.coords]
        columns = xr.broadcast(data["number"], *(data[name] for name in given))
        names = ["number", *given]
        table = pd.DataFrame({k: v.values.ravel() for k, v in zip(names, columns, strict=True)})
    return table.set_index("number").filter(["chain", "draw", "label"])


def fault_in(seed):
    rng = np.random.default_rng(seed)
    shape = CHAINS, DRAWS
    data = dataset(number=rng.permutation(CHAINS * DRAWS).reshape(shape) + 0.5)
    data["noise"] = data["number"].dims, rng.normal(size=shape)
    for _ in range(rng.integers(5)):
        steps = steps_for(data)
        data = steps[rng.integers(len(steps))](data, rng)

    is_frame, labels = isinstance(data, pd.DataFrame), labels_of(data)
    weights, tied = (data["number"] // 1 % 2).rename("w"), data["number"]
    labelled = is_frame or {"chain", "draw"} <= set(data.coords)
    repeated = not data.index.is_unique if is_frame else labelled and labels.duplicated().any()
    if rng.random() < 0.25:
        weights = weights.values if is_frame else weights.transpose(*data["number"].dims).values
    elif labelled:
        weights = shuffled(weights, rng) if rng.integers(2) else weights
        data = [data, sliced(data, rng), shuffled(data, rng)][rng.integers(3)]
    if not is_frame and "run" not in data.dims:
        tied = shuffled(tied, rng) if labelled and rng.integers(2) else tied
        # A group with further draws may hold warmup, so it is kept whole with a warning.
        unsure = repeated or tied.size != data["number"].size
        data = container(posterior=data, log_likelihood=tied.to_dataset(name="y"))

    try:
        options = {"method": "draws", "calibrate": False, "diagnostics": False}
        small = compact(data, POINTS, weights=weights, random_seed=seed, **options)
    except ValueError as error:
        return None if repeated and "labels" in str(error) else f"refused: {error}"
    posterior = small["posterior"]
    numbers = posterior["number"].values[0]
    if not (numbers // 1 % 2).all():
        return "a draw without weight was chosen"
    if "log_likelihood" in small and "groups_unmatched" not in small["compaction"].attrs:
        if (small["log_likelihood"]["y"].values[0] != numbers).any():
            return "the tied group has other rows"
    elif not isinstance(data, pd.DataFrame | xr.Dataset) and not unsure:
        return "the tied group was not cut"
    for name, given in labels.loc[numbers].items():
        if name != "label" or "source_label" in posterior.coords:
            if (posterior[f"source_{name}"].values != given.values).any():
                return f"source_{name} names other rows"
        elif (posterior["source_draw"].values != given.values).any() and "draw" not in labels:
            return "the index was lost"
    return None


@pytest.mark.parametrize("half", range(2))
def test_weights_tied_groups_and_labels_stay_with_their_rows(half):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        faults = {seed: fault_in(seed) for seed in range(half, CASES, 2)}
    assert not {seed: fault for seed, fault in faults.items() if fault}


def test_outputs_meet_their_points_in_any_form_and_order(rng):
    frame = pd.DataFrame(rng.normal(size=(600, 2)), rng.permutation(600) + 1000, ["a", "b"])
    small = compact(frame, 60, method="draws", independent=True, random_seed=rng)
    points = small["posterior"]
    y = np.tanh(points["a"] + points["b"]).drop_vars(["source_chain", "source_draw"])
    expected = estimate(small, y.values[0]).values
    forms = [
        y,
        y.isel(chain=0),
        y.stack(sample=["chain", "draw"]),
        y.to_series(),
        y.isel(chain=0).to_series(),
        y.to_series().reset_index(),
        pd.Series(y.values[0], points["source_label"].values),
    ]
    for form in forms:
        for _ in range(max(CASES // 100, 1)):
            np.testing.assert_allclose(estimate(small, shuffled(form, rng)).values, expected)


def test_labels_that_disagree_are_refused_and_plain_values_go_by_position(rng):
    frame = pd.DataFrame({"x": rng.normal(size=500)})
    weights = (1.0 * (frame["x"] > 0)).set_axis(np.arange(500) + 5000)
    grid = dataset(x=frame["x"].values.reshape(2, 250))
    for data, given in [
        (frame, weights),
        (grid, weights.sample(frac=1, random_state=0)),
        (grid.isel(chain=[1]), np.exp(grid["x"]).drop_vars("chain")),
    ]:
        with pytest.raises(ValueError, match=r"plain values|one value a draw"):
            compact(data, 50, weights=given)
    assert compact(frame, 50, weights=weights.values).posterior["x"].mean() > 0.5


def test_outputs_whose_points_could_be_on_either_axis_are_refused(rng):
    small, y = compact({"x": rng.normal(size=(2, 300))}, 50), rng.normal(size=(30, 50))
    with pytest.raises(ValueError, match=r"first axis.*DataArray"):
        estimate(small, y)
    assert len(estimate(small, y.T)) == 30
    assert len(estimate(small, xr.DataArray(y, dims=["draw", "cell"]))) == 50
