"""Weights for the training rows under which their features average as a target's do.

They are the minimax linear weights of Hirshberg and Wager (2021). Unlike inverse propensities, they
stay moderate where the other terms nearly determine a term. Random effects are features too.
"""

from collections.abc import Sequence

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import splu

from ..design.design import Rows
from ..sampling.components.random_effects import RandomEffects
from .features import Features

BLOCK = 4096


class GroupEffects:
    """A link's random effects, in units in which their prior is about standard normal."""

    def __init__(self, terms: Sequence[RandomEffects]) -> None:
        self.terms, self.roots = terms, []
        for term in terms:
            sizes = np.einsum("djj->d", term.covariance)  # with few groups, they have no mean
            usual = term.covariance[sizes <= np.quantile(sizes, 0.9)].mean(axis=0)
            self.roots.append(
                np.linalg.cholesky(usual + 1e-12 * np.trace(usual) * np.eye(len(usual)))
            )
        self.size = sum(term.effects[0].size for term in terms)

    def columns(self, rows: Rows) -> sparse.csr_array:
        """As (effect, row), in the link's unit. A new group has none."""
        parts = [sparse.csr_array((0, len(rows)))]
        for term, root in zip(self.terms, self.roots, strict=True):
            (codes, Z), width = rows.random[term.number], len(root)
            places = np.maximum(codes, 0) * width + np.arange(width)[:, None]
            cells = places.ravel(), np.tile(np.arange(len(rows)), width)
            values = ((root.T @ Z) * (codes >= 0)).ravel()
            parts.append(sparse.csr_array((values, cells), (term.effects[0].size, len(rows))))
        return sparse.vstack(parts, format="csr")

    def surprise(self, weights: np.ndarray, seed: Sequence[int]) -> tuple[np.ndarray, np.ndarray]:
        """Weighted sums of the fitted effects, and of effects drawn anew, as (draw, sum)."""
        fitted, fresh, start = [], [], 0
        for term, root in zip(self.terms, self.roots, strict=True):
            n_draws, n_groups, width = term.effects.shape
            own = weights[start : (start := start + n_groups * width)].reshape(n_groups, width, -1)
            own = (np.linalg.inv(root).T @ own).reshape(n_groups * width, -1)
            rng = np.random.default_rng([*seed, term.number])
            sums = np.empty((2, n_draws, own.shape[1]))
            for first in range(0, n_draws, step := max(1, 2**20 // len(own))):
                part = slice(first, first + step)
                new = rng.standard_normal(term.effects[part].shape) @ term.roots[part]
                for out, effects in zip(sums, (term.effects[part], new), strict=True):
                    out[part] = effects.reshape(len(new), -1) @ own
            fitted.append(sums[0])
            fresh.append(sums[1])
        return np.sum(fitted, axis=0), np.sum(fresh, axis=0)


class Balance:
    """One factorisation for each link, which serves every target."""

    def __init__(
        self,
        features: Features,
        effects: Sequence[GroupEffects],
        rows: Rows,
        precisions: np.ndarray,
        loadings: np.ndarray,
        cases: np.ndarray,
    ) -> None:
        """`precisions` is (row, channel), and so is what each row's random effects are times."""
        self.features, self.effects, self.loadings = features, effects, loadings
        self.units = np.sqrt(
            cases @ (precisions > 0) / np.maximum(precisions.sum(axis=0), 1e-100)
        ).clip(min=1e-100)
        self.Z = [
            own.columns(rows) @ sparse.diags_array(loading)
            for own, loading in zip(effects, loadings.T, strict=True)
        ]
        grams: list[np.ndarray] = []
        crossed: list[np.ndarray] = []
        for start in range(0, len(rows), BLOCK):
            part = slice(start, start + BLOCK)
            phi = features(rows.take(part))
            if not grams:
                grams = [np.eye(len(phi)) for _ in effects]
                crossed = [np.zeros((own.size, len(phi))) for own in effects]
            for k, root in enumerate(np.sqrt(precisions[part]).T):
                weighted = phi * (root * self.units[k])
                grams[k] += weighted @ weighted.T
                if effects[k].size:
                    crossed[k] += self.Z[k][:, part] @ (weighted * root).T
        self._solvers = []
        for Z, weights, gram, cross in zip(self.Z, precisions.T, grams, crossed, strict=True):
            inner = Z @ sparse.diags_array(weights) @ Z.T + sparse.eye_array(Z.shape[0])
            solve = splu(inner.tocsc(), "MMD_AT_PLUS_A").solve if Z.shape[0] else np.array
            absorbed = solve(cross)
            gram -= cross.T @ absorbed
            gram[np.diag_indices(len(gram))] *= 1 + 1e-11  # against rounding
            self._solvers.append((linalg.cho_factor(gram), solve, absorbed))

    def coefficients(
        self, channel: int, target: np.ndarray, of_groups: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Of the features and the random effects. Their sum, times its precision, weights a row.

        The targets are (feature, target) and (effect, target).
        """
        (factor, solve, absorbed), unit = self._solvers[channel], self.units[channel]
        own = linalg.cho_solve(factor, target * unit - absorbed.T @ of_groups)
        return own * unit, solve(of_groups) - absorbed @ own
