import numpy as np

from sp_thin.methods.gradients.held_out import HeldOut
from sp_thin.numerics.matrix.autocorrelation import batch_edges


def test_many_series_at_once_get_the_predictions_that_each_gets_alone(rng):
    controls = rng.normal(size=(200, 800)).astype(np.float32)
    series = (rng.normal(size=(150, 200)) @ controls + rng.normal(size=(150, 800))).astype(
        np.float32
    )
    held_out = HeldOut(controls, batch_edges(np.full(4, 200), 16))
    together = held_out.predictions(series, [140, 200])[1]
    alone = np.hstack([held_out.predictions(one[None], [140, 200])[1] for one in series])
    assert sorted(held_out._predictors) == [140, 200]
    np.testing.assert_allclose(together, alone, atol=1e-3)
