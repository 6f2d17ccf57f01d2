"""Weighted regressions of one term on the others, all from the same products of features."""

from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import splu

from ..correction.balancing import Kept
from ..correction.units import summing
from ..families.shared.scores import Scores

FLAT = 1e-9  # the prior precision of what is not shrunk, over the rows' total weight
# Prior variances of all curves together, in units of the noise. The likeliest for the response is
# then widened, since what predicts best adjusts too little. See benchmarks/coefficients.py.
BENDS, LOOSER = 4.0 ** np.arange(-5, 1), 64
MOST_SPENT = 0.4  # of the degrees of freedom


class Residuals(NamedTuple):
    """Of some columns, each as (row, column)."""

    values: np.ndarray  # given the features, the intercepts and the groups
    within: np.ndarray  # with the groups' part left in, and one intercept for all channels
    extra: np.ndarray  # the rest of the row's score, where the values differ between its channels


class Intercepts:
    """One for each channel in each stratum, and any random effects. They are integrated out."""

    def __init__(
        self,
        scores: Scores,
        strata: np.ndarray,
        groups: sparse.csr_array,
        ones: np.ndarray | float = 1.0,
    ) -> None:
        """`scores` count each row's cases. `groups` is (effect, row), under a standard prior.

        `ones` is the intercept's column, which whitening changes.
        """
        self.scores, self.strata, self.groups = scores, strata, groups
        self.weights = scores.weights.sum(axis=1)
        n_channels, by_stratum = scores.weights.shape[1], summing(strata)
        self._size = by_stratum.shape[0] * n_channels
        places = (strata[:, None] * n_channels + np.arange(n_channels)).ravel()
        self._cells = cells = places, np.arange(len(strata)).repeat(n_channels)
        self._ones = np.reshape(ones, (-1, 1))
        self._own = sparse.csr_array(
            ((scores.weights * self._ones).ravel(), cells), (self._size, len(strata))
        )
        self._shares = sparse.csr_array(self._own.T / np.maximum(self.weights, 1e-300)[:, None])
        inner = sparse.diags_array(self._own @ np.broadcast_to(ones, len(strata)) + FLAT)
        if scores.coupling is not None:
            steps = sparse.eye_array(n_channels - 1, n_channels, k=1) - sparse.eye_array(
                n_channels - 1, n_channels
            )
            inner -= steps.T @ sparse.diags_array(scores.coupling.sum(axis=0)) @ steps
        weighted = groups @ sparse.diags_array(self.weights)
        self._cross = sparse.vstack([self._own, weighted], format="csc")
        mixed, prior = self._own @ groups.T, sparse.eye_array(groups.shape[0])
        inner = sparse.block_array([[inner, mixed], [mixed.T, weighted @ groups.T + prior]])
        self.solve = splu(inner.tocsc(), "MMD_AT_PLUS_A").solve

    def sums(self, columns: np.ndarray, part: slice = slice(None)) -> np.ndarray:
        """Weighted, from (row, column) to (intercept, column)."""
        is_whole = len(columns) == len(self.weights)
        return (self._cross if is_whole else self._cross[:, part]) @ columns

    def score_sums(self) -> np.ndarray:
        values = self.scores.values
        return np.append(
            summing(self.strata) @ (values * self._ones), self.groups @ values.sum(axis=1)
        )

    def at_rows(self, intercepts: np.ndarray) -> np.ndarray:
        """From one value for each, as (row, channel)."""
        return intercepts[: self._size].reshape(-1, self.scores.weights.shape[1])[self.strata]

    def means(self, fitted: np.ndarray, part: slice = slice(None)) -> np.ndarray:
        """From (intercept, column) to each row's weighted mean over its channels."""
        return self._shares[part] @ fitted[: self._size]

    def taken_out(self, columns: np.ndarray) -> Residuals:
        fitted = self.solve(self.sums(columns))
        own, (values, weights, _) = fitted[: self._size], self.scores
        mean = self.means(fitted)
        extra = np.zeros(columns.shape)
        if weights.shape[1] > 1:
            by_channel = sparse.csr_array((values.ravel(), self._cells), self._own.shape)
            extra = mean * values.sum(axis=1, keepdims=True) - by_channel.T @ own
        left, by_stratum = columns - mean, summing(self.strata)
        within = left
        if weights.shape[1] > 1:  # a row's own mean tells of its outcome
            totals = np.maximum(by_stratum @ self.weights, 1e-300)[:, None]
            within = columns - (by_stratum @ (mean * self.weights[:, None]) / totals)[self.strata]
        return Residuals(left - self.groups.T @ fitted[self._size :], within, extra)

    def gram(self, features: Kept) -> tuple[np.ndarray, np.ndarray]:
        """The features' weighted products beyond the intercepts, and their fit by those."""
        gram, sums = np.zeros((features.width, features.width)), np.zeros(1)
        for part, own in zip(features.parts, features, strict=True):
            rooted = own * np.sqrt(self.weights[part])
            gram += rooted @ rooted.T
            sums = sums + self.sums(own.T, part)
        fitted = self.solve(sums)
        return gram - sums.T @ fitted, fitted


class Projection:
    """Lines are not shrunk. Curves and the surface are, the more so the less the response bends."""

    def __init__(
        self,
        intercepts: Intercepts,
        features: Kept,
        n_lines: int,
        noise: float,
        link: np.ndarray,
        n_cases: float,
    ) -> None:
        """`noise` is a typical case's variance, and the scores were taken at the `link`."""
        self.intercepts, self.features = intercepts, features
        self._gram, self._fitted = intercepts.gram(features)
        self._is_line, self._noise = np.arange(features.width) < n_lines, noise
        self._inverses: dict[float, np.ndarray] = {}
        errors = intercepts.scores.values.sum(axis=1)
        cross = sum(x @ errors[part] for part, x in zip(features.parts, features, strict=True))
        cross = cross - intercepts.score_sums() @ self._fitted + self._cross(link[:, None])[:, 0]

        def misfit(bend: float) -> float:
            """Twice the negative log of the marginal likelihood."""
            root = linalg.cholesky(self._gram + np.diag(prior := self._prior(bend)), lower=True)
            explained = np.sum(linalg.solve_triangular(root, cross, lower=True) ** 2)
            return float(2 * np.log(np.diag(root)).sum() - np.log(prior).sum() - explained)

        self._bend = LOOSER * min(BENDS, key=misfit)
        # Where the rows are few, the curves must leave most of what the lines leave.
        while self._bend > BENDS[0] and self._spent() > MOST_SPENT * max(n_cases - n_lines, 1):
            self._bend /= 4

    def _inverse(self, share: float) -> np.ndarray:
        if (bend := self._bend * share) not in self._inverses:
            self._inverses[bend] = np.linalg.inv(self._gram + np.diag(self._prior(bend)))
        return self._inverses[bend]

    def _spent(self) -> float:
        """The degrees of freedom of the curves and the surface."""
        return float(np.sum(self._inverse(1) * self._gram, axis=1)[~self._is_line].sum())

    def _prior(self, bend: float) -> np.ndarray:
        """The precision of each feature's coefficient."""
        rounding = FLAT * (self.intercepts.weights.sum() + 1e-100)
        return rounding + ~self._is_line / (self._noise * bend)

    def _cross(self, columns: np.ndarray) -> np.ndarray:
        """Their weighted products with the features, beyond the intercepts."""
        weighted, features = columns * self.intercepts.weights[:, None], self.features
        cross = sum(x @ weighted[part] for part, x in zip(features.parts, features, strict=True))
        return cross - self._fitted.T @ self.intercepts.sums(columns)

    def residuals(self, columns: np.ndarray, left_out: np.ndarray, share: float) -> Residuals:
        """Of `columns` (row, column), on all features but those that are `left_out`.

        Columns with only a `share` of independent values are fitted that much less closely.
        """
        inverse, cross = self._inverse(share), self._cross(columns)
        cross[left_out] = 0
        slopes, corner = inverse @ cross, inverse[np.ix_(left_out, left_out)]
        slopes -= inverse[:, left_out] @ np.linalg.solve(corner, slopes[left_out])
        slopes[left_out] = 0
        return self.intercepts.taken_out(columns - np.vstack([x.T @ slopes for x in self.features]))
