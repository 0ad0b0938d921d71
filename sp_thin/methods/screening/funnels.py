"""Signs of funnels, curved ridges and nonlinear deterministics.

A support point is, in effect, an average of draws near it. That is a probable value only if the
posterior is about as thick everywhere as its covariance says.
"""

import numpy as np
from scipy.sparse import csr_array

from sp_thin.methods.reasons import Reason, Why
from sp_thin.methods.screening.screened_draws import ScreenedDraws
from sp_thin.runtime.threads import matmul, spread
from sp_thin.types import Array

# A column's spread given the others must nowhere fall below this share of its overall one.
NECK = 0.4
# The share of the draws, and their least number, in which that spread is measured.
STRIP, STRIP_ROWS = 0.025, 50
# Kurtosis is var(d^2) / 2 rank for the squared Mahalanobis distance d^2, and 1 if normal. It may
# not pass the first limit, nor (kurtosis - 1) rank / n the second: the damage grows with rank / n.
MAX_KURTOSIS, MAX_STRAIN = 10.0, 0.5
# With fewer points than this, thinning's own error grows as fast as the damage.
FEW_POINTS = 100


class Shape:
    """How far the screened draws are from a normal distribution."""

    def __init__(self, screened: ScreenedDraws) -> None:
        z, self.names = screened.z, screened.names
        size, self.rank = z.shape
        precision = np.linalg.inv(z.T @ z / size + 1e-10 * np.eye(self.rank))
        pulls = matmul(z, precision)
        # Each column's standardized residual, after its regression on all the others.
        self.residuals = pulls / np.sqrt(np.diag(precision))
        distances = np.vecdot(pulls, z)
        distances = np.minimum(distances, np.quantile(distances, 0.999))  # steadier
        self.kurtosis = float(distances.var() / (2 * self.rank * (1 - self.rank / size)))
        self.neck = self._neck(z)

    def _neck(self, z: Array) -> Reason | None:
        """Name two columns of which one's residual sd shrinks with the other, as in a funnel."""
        size = len(z)
        width = max(int(STRIP * size), STRIP_ROWS)
        middle = slice(max(size // 2 - 2 * width, 0), size // 2 + 2 * width)
        order = np.vstack(spread(np.argsort, np.array_split(z.T.astype("f4", order="C"), 2)))
        residuals = self.residuals.astype(np.float32, order="C")
        # A few far draws must not make the spread everywhere else look small.
        limit = np.quantile(np.abs(residuals[::4]), 0.99, axis=0)
        residuals = residuals.clip(-limit, limit)
        residuals /= residuals.std(axis=0) + np.float32(1e-30)
        strips = [order[:, :width], order[:, -width:], order[:, middle]]
        squares = np.square(residuals)

        def sds_within(rows: Array) -> Array:
            each = np.full(rows.size, 1 / rows.shape[1], np.float32)
            starts = np.arange(self.rank + 1) * rows.shape[1]
            shares = csr_array((each, rows.ravel(), starts), (self.rank, size))
            sds = np.sqrt((shares @ squares - np.square(shares @ residuals)).clip(0))
            np.fill_diagonal(sds, 1)
            return sds

        spreads = np.array(spread(sds_within, strips), np.float64)
        strip, given, thin = np.unravel_index(spreads.argmin(), spreads.shape)
        if spreads[strip, given, thin] >= NECK:
            return None
        narrowed = [self.names[k] for k in np.flatnonzero(spreads[strip, given] < 1.25 * NECK)]
        cause, effect = self.names[given], max([self.names[thin], *narrowed], key=narrowed.count)
        both = f"elements of {cause!r}" if cause == effect else f"{cause!r} and {effect!r}"
        return Reason(Why.FUNNEL if strip < 2 else Why.NONLINEAR, both, names=[cause, effect])

    def heavy_tails(self, n: int) -> Reason | None:
        """Return a reason if the joint tails are too heavy for n new points."""
        strain = (self.kurtosis - 1) * min(self.rank / max(n, FEW_POINTS), 1)
        if self.kurtosis <= MAX_KURTOSIS and strain <= MAX_STRAIN:
            return None
        excess = np.mean(np.square(np.square(self.residuals)), axis=0) - 3
        heaviest = np.argsort(-excess)[: max(np.count_nonzero(excess > excess.max() / 4), 1)]
        names = list(dict.fromkeys(self.names[column] for column in heaviest))[:2]
        return Reason(Why.JOINT_TAILS, n, names=names)
