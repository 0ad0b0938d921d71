"""Outputs as a user might compute them at each point: six bounded kinds, and five with tails."""

import numpy as np

KINDS = ("smooth, of three", "smooth, of all", "maximum", "probability", "half noise", "noise")
# Outputs of each kind.
COUNT = 16


class Outputs:
    """Random functions of what the model recomputes. `reference` is a long independent run."""

    def __init__(self, reference: np.ndarray) -> None:
        rng = np.random.default_rng(0)
        self.varying = reference.std(axis=0) > 1e-6 * np.abs(reference).max(axis=0)
        x = reference[:, self.varying].astype(np.float64)
        self.mean, self.sd, p = x.mean(axis=0), x.std(axis=0), x.shape[1]
        self.three = np.array([rng.choice(p, 3, replace=False) for _ in range(COUNT)]).T
        self.five = np.array([rng.choice(p, min(p, 5), replace=False) for _ in range(COUNT)]).T
        self.mixes, self.cuts = rng.normal(size=(p, COUNT)), rng.uniform(-1, 1, COUNT)
        self.mixes /= (self.bounded(reference) @ self.mixes).std(axis=0)

    def weights(self, values: np.ndarray) -> np.ndarray:
        """Return importance weights that tilt the first parameter."""
        return np.exp(0.7 * np.tanh(self.bounded(values)[:, 0]))

    def bounded(self, values: np.ndarray) -> np.ndarray:
        return 5 * np.tanh((values[:, self.varying] - self.mean) / self.sd / 5)

    def __call__(self, values: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Return (point, kind x COUNT)."""
        z = self.bounded(values)
        a, b, c = (z[:, columns] for columns in self.three)
        few = np.exp(0.3 * a) * np.tanh(0.7 * b + self.cuts) + 0.5 * c
        noise = rng.normal(size=(2, *few.shape))
        kinds = [
            few,
            np.logaddexp(0, z @ self.mixes + self.cuts),
            z[:, self.five].max(axis=1),
            a + 0.5 * b > self.cuts,
            few + 0.7 * noise[0],
            0.15 * few + noise[1],
        ]
        return np.hstack(kinds)


TAILED_KINDS = ("log-normal", "compounded", "excess of loss", "reciprocal", "event")
LEVELS = (0.005, 0.025, 0.05, 0.5, 0.95, 0.975, 0.995)
# The chance of an event, and of passing the retention of an excess of loss.
CHANCES = np.resize([0.001, 0.003, 0.01, 0.02, 0.05], COUNT)


class TailedOutputs(Outputs):
    """Costs, losses and failures, which a few outer points carry."""

    def __init__(self, reference: np.ndarray) -> None:
        super().__init__(reference)
        self.sigmas = np.resize([0.4, 0.6, 0.8, 1.0], COUNT)
        self.units = self._drivers(reference).std(axis=0)
        drivers = self._drivers(reference) / self.units
        self.limits = np.diag(np.quantile(drivers, 1 - CHANCES, axis=0))
        self.retentions = np.diag(np.quantile(drivers, 1 - np.minimum(10 * CHANCES, 0.2), axis=0))

    def _drivers(self, values: np.ndarray) -> np.ndarray:
        """Return one parameter, a sum of two, or a combination of all."""
        z = self.bounded(values)
        few = z[:, self.three[0]] + z[:, self.three[1]] * (np.arange(COUNT) % 3 == 1)
        return np.where(np.arange(COUNT) % 3 == 2, z @ self.mixes, few)

    def named(self, values: np.ndarray) -> dict[str, np.ndarray]:
        """Return (point, COUNT) outputs of each kind."""
        u, other = self._drivers(values) / self.units, self.bounded(values)[:, self.three[2]]
        kinds = [
            np.exp(self.sigmas * u),
            (1.03 + 0.025 * self.sigmas * u) ** 30 * (1 + 0.15 * other),
            np.maximum(np.exp(0.5 * u) - np.exp(0.5 * self.retentions), 0),
            1 / np.logaddexp(0, 2 + self.sigmas * u),
            u > self.limits,
        ]
        return dict(zip(TAILED_KINDS, kinds, strict=True))
