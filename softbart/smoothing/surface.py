"""The smooth surface: its length scales by marginal likelihood, and its Nystrom features."""

import warnings
from collections.abc import Mapping, Sequence

import numpy as np
from scipy import linalg, optimize
from scipy.cluster.vq import kmeans2

from ..design.basis import Surface, distances

N_CENTRES = 200
FEWEST_ROWS = 20
ROUGHNESS = 1.0  # the rate of the exponential prior of each reciprocal length
LEAST_GAIN = 2.0  # of the log likelihood, for a term to stay in the surface
JITTER = 0.02  # of a centre, so that none is a training row


def learn(
    positions: Mapping[int, np.ndarray], additive: Sequence[np.ndarray], y: np.ndarray
) -> Surface | None:
    """For what some sets of `additive` columns leave of y. Rows are the last axis."""
    rng, n = np.random.default_rng(0), len(y)
    if not positions or n < FEWEST_ROWS or not y.std():
        return None
    some = rng.permutation(n)[: 250 + n // 16]
    evidence = _Evidence(
        [own[:, some] for own in positions.values()], [own[:, some] for own in additive], y[some]
    )
    lengths = {list(positions)[k]: length for k, length in evidence.lengths().items()}
    if not lengths:
        return None
    points = np.vstack([positions[k] for k in lengths])
    units = np.repeat(list(lengths.values()), [len(positions[k]) for k in lengths])[:, None]
    centres = _centres(np.unique(points / units, axis=1), rng) * units
    centres += rng.normal(0, JITTER, centres.shape)
    bare = Surface(
        list(lengths), np.array(list(lengths.values())), centres, np.zeros(0), np.zeros(0)
    )
    at_centres = np.split(centres, np.cumsum([len(positions[k]) for k in lengths])[:-1])
    values, vectors = np.linalg.eigh(np.prod(bare.kernels(at_centres), axis=0))
    whitening = (vectors[:, kept := values > 1e-11 * values[-1]] / np.sqrt(values[kept])).T
    products = np.prod(bare.kernels([positions[k][:, :: -(-n // 2000)] for k in lengths]), axis=0)
    means = products.mean(axis=1)
    features = whitening @ (products - means[:, None])
    variances, directions = np.linalg.eigh(features @ features.T / features.shape[1])
    if not variances[-1] > 1e-12:
        return None
    rotation = directions[:, variances > 1e-9 * variances[-1]].T[::-1] @ whitening
    return Surface(bare.terms, bare.lengths, centres, rotation / np.sqrt(variances.sum()), means)


def _centres(points: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    if points.shape[1] <= N_CENTRES:
        return points
    with warnings.catch_warnings(action="ignore"):  # of a centre that has lost its points
        return kmeans2(points.T, points.T[rng.permutation(points.shape[1])[:N_CENTRES]], 5)[0].T


class _Evidence:
    """Of a Gaussian process. Its unknowns are the logs of the lengths, and of the variances."""

    def __init__(
        self, positions: list[np.ndarray], additive: list[np.ndarray], y: np.ndarray
    ) -> None:
        self.y, self.terms = (y - y.mean()) / (y.std() or 1), np.arange(len(positions))
        self.apart = np.array([distances(own, own) for own in positions], np.float32)
        centred = [own - own.mean(axis=1, keepdims=True) for own in additive]
        self.others = [own.T @ own / np.sum(own.var(axis=1)) for own in centred if own.any()]
        self.others.append(np.eye(len(y)))

    def lengths(self) -> dict[int, float]:
        """Of the terms that the surface needs."""
        logs = self._best(np.log([0.5] * len(self.terms) + [0.2] * len(self.others) + [0.1]), 16)
        least, count = self._loss(logs, False)[0], len(self.terms)
        for k in np.argsort(-logs[:count]):
            without = np.where(np.arange(len(logs)) == k, np.inf, logs)
            if (loss := self._loss(without, False)[0]) < least + LEAST_GAIN:
                logs, least = without, loss
        if not (kept := np.isfinite(logs[:count])).any():
            return {}
        self.terms, self.apart = self.terms[kept], self.apart[kept]
        logs = self._best(logs[np.isfinite(logs)], 10)
        return dict(zip(self.terms.tolist(), np.exp(logs).tolist(), strict=False))

    def _best(self, start: np.ndarray, n_steps: int) -> np.ndarray:
        count = len(self.terms)
        bounds = [(np.log(0.02), np.log(50))] * count + [(-9, 6)] * (len(start) - count)
        options = {"maxfun": n_steps, "ftol": 1e-3}
        return optimize.minimize(self._loss, start, jac=True, bounds=bounds, options=options).x

    def _loss(self, logs: np.ndarray, with_slopes: bool = True) -> tuple[float, np.ndarray]:
        rates, variances = np.exp(-logs[: len(self.terms)]), np.exp(logs[len(self.terms) :])
        scaled = self.apart * rates[:, None, None].astype(np.float32)
        factors = 1 + scaled * (1 + scaled / 3)
        kernel = np.exp(-scaled.sum(axis=0, dtype=float)) * factors.prod(axis=0, dtype=float)
        parts = [
            variance * own for variance, own in zip(variances, [kernel, *self.others], strict=True)
        ]
        root, failed = linalg.lapack.dpotrf(sum(parts, 1.0), True)
        if failed:
            return 1e10, np.zeros(len(logs))
        solved = linalg.lapack.dpotrs(root, self.y, True)[0]
        value = float(self.y @ solved / 2 + np.log(np.diag(root)).sum() + ROUGHNESS * rates.sum())
        if not with_slopes:
            return value, logs
        inverse = linalg.lapack.dpotri(root, True)[0]
        pulls = (inverse + np.tril(inverse, -1).T - np.outer(solved, solved)) / 2
        slopes = (scaled**2 * (1 + scaled) / (3 * factors)).reshape(len(rates), -1)
        gradient = slopes @ (pulls * parts[0]).ravel().astype(np.float32) - ROUGHNESS * rates
        return value, np.append(gradient, [np.vdot(pulls, own) for own in parts])
