"""Weights for the training rows under which their features average as a target's do.

They are the minimax linear weights of Hirshberg and Wager (2021). Unlike inverse propensities, they
stay moderate where the other terms nearly determine a term. Random effects are features too.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import splu

from ..design.design import Rows
from ..sampling.components.random_effects import RandomEffects

BLOCK = 4096
MAX_KEPT = 2**23  # features times rows that are held, and not computed again for each question

Columns = Callable[[slice], np.ndarray]  # from a block of rows to (feature, row)


class GroupEffects:
    """One random term's effects, in units in which their prior is about standard normal."""

    def __init__(self, term: RandomEffects) -> None:
        sizes = np.einsum("djj->d", term.covariance)  # with few groups, they have no mean
        usual = term.covariance[sizes <= np.quantile(sizes, 0.9)].mean(axis=0)
        self.term, self.size = term, term.effects[0].size
        self.root = np.linalg.cholesky(usual + 1e-12 * np.trace(usual) * np.eye(len(usual)))

    def columns(self, rows: Rows) -> sparse.csr_array:
        """As (effect, row), in the link's unit. A new group has none."""
        (codes, Z), width = rows.random[self.term.number], len(self.root)
        places = np.maximum(codes, 0) * width + np.arange(width)[:, None]
        cells = places.ravel(), np.tile(np.arange(len(rows)), width)
        values = ((self.root.T @ Z) * (codes >= 0)).ravel()
        return sparse.csr_array((values, cells), (self.size, len(rows)))

    @cached_property
    def draws(self) -> np.ndarray:
        """As (draw, effect)."""
        return (self.term.effects @ np.linalg.inv(self.root).T.astype(np.float32)).reshape(
            -1, self.size
        )

    @cached_property
    def mean(self) -> np.ndarray:
        return self.draws.mean(axis=0, dtype=float)

    @cached_property
    def roots(self) -> np.ndarray:
        """For each draw, what turns standard normals into the effects of another group."""
        return self.term.roots @ np.linalg.inv(self.root).T


def group_columns(effects: Sequence[GroupEffects], rows: Rows) -> sparse.csr_array:
    each = [sparse.csr_array((0, len(rows))), *(own.columns(rows) for own in effects)]
    return sparse.vstack(each, format="csr")


class Kept:
    """The features of the training rows, block by block."""

    def __init__(self, columns: Columns, n_rows: int) -> None:
        self._columns, self.width = columns, len(columns(slice(1)))
        self.parts = [slice(start, start + BLOCK) for start in range(0, n_rows, BLOCK)]
        self._kept = (
            [columns(part) for part in self.parts] if n_rows * self.width <= MAX_KEPT else []
        )

    def __iter__(self) -> Iterator[np.ndarray]:
        return iter(self._kept or map(self._columns, self.parts))


class Balance:
    """A ridge regression for each channel, with the random effects integrated out.

    The features that serve every question are factorised once. One question's own are then added
    by their Schur complement, so that the cost grows only as the number of questions.
    """

    def __init__(
        self,
        shared: Kept,
        groups: Sequence[sparse.csr_array],
        precisions: np.ndarray,
        units: np.ndarray,
    ) -> None:
        """`precisions` is (row, channel). Each channel's features are in one of the `units`."""
        self.shared, self.groups, self.precisions, self.units = shared, groups, precisions, units
        self._solve_groups = []
        for Z, weights in zip(groups, precisions.T, strict=True):
            inner = Z @ sparse.diags_array(weights) @ Z.T + sparse.eye_array(Z.shape[0])
            self._solve_groups.append(
                splu(inner.tocsc(), "MMD_AT_PLUS_A").solve if Z.shape[0] else np.array
            )
        self._absorbed, grams, _ = self._products(shared)
        self._factors = [_factorised(gram) for gram in grams]

    def _products(self, own: Kept) -> tuple[list[np.ndarray], np.ndarray, np.ndarray]:
        """For each channel: the groups' part in some features, and beyond that the features'
        products with themselves and with the shared ones.
        """
        is_shared, n_channels = own is self.shared, len(self.units)
        grams = np.zeros((n_channels, own.width, own.width))
        cross = np.zeros((n_channels, 0 if is_shared else self.shared.width, own.width))
        by_group = [np.zeros((Z.shape[0], own.width)) for Z in self.groups]
        pairs = ((x, x[:0]) for x in own) if is_shared else zip(own, self.shared, strict=True)
        for part, (features, shared) in zip(own.parts, pairs, strict=True):
            for k, unit in enumerate(self.units):
                weighted = (features * (self.precisions[part, k] * unit)).T
                grams[k] += unit * features @ weighted
                cross[k] += unit * (shared @ weighted)
                if by_group[k].size:
                    by_group[k] += self.groups[k][:, part] @ weighted
        absorbed = [solve(sums) for solve, sums in zip(self._solve_groups, by_group, strict=True)]
        for k, sums in enumerate(by_group):
            grams[k] -= sums.T @ absorbed[k]
            if not is_shared:
                cross[k] -= self._absorbed[k].T @ sums
        return absorbed, grams, cross

    def solver(self, own: Kept) -> Callable[..., tuple[np.ndarray, np.ndarray, list[np.ndarray]]]:
        """From a target's features (channel, feature, output), with the shared ones first, and its
        group effects: the rows' weights over their precisions, as (row, channel, output), and what
        is left unbalanced of the features and of the effects.
        """
        absorbed, grams, cross = self._products(own)
        through = [linalg.cho_solve(*pair) for pair in zip(self._factors, cross, strict=True)]
        factors = [
            _factorised(g - c.T @ t, g) for g, c, t in zip(grams, cross, through, strict=True)
        ]
        width = self.shared.width

        def solve(
            target: np.ndarray, of_groups: Sequence[np.ndarray]
        ) -> tuple[np.ndarray, np.ndarray, list[np.ndarray]]:
            left, left_of_groups = np.empty_like(target), []
            for k, unit in enumerate(self.units):
                first = unit * target[k, :width] - self._absorbed[k].T @ of_groups[k]
                second = unit * target[k, width:] - absorbed[k].T @ of_groups[k]
                second = linalg.cho_solve(factors[k], second - through[k].T @ first)
                first = linalg.cho_solve(self._factors[k], first) - through[k] @ second
                left[k] = np.vstack([first, second])
                rest = self._absorbed[k] @ first + absorbed[k] @ second
                left_of_groups.append(self._solve_groups[k](of_groups[k]) - rest)
            scaled = (left * self.units[:, None, None]).swapaxes(0, 1).reshape(left.shape[1], -1)
            weights = np.vstack(
                [
                    x.T @ scaled[:width] + y.T @ scaled[width:]
                    for x, y in zip(self.shared, own, strict=True)
                ]
            ).reshape(-1, *left.shape[::2])
            for k, Z in enumerate(self.groups):
                if Z.shape[0]:
                    weights[:, k] += Z.T @ left_of_groups[k]
            return weights, left, left_of_groups

        return solve


def _factorised(gram: np.ndarray, whole: np.ndarray | None = None) -> tuple[np.ndarray, bool]:
    """With the prior, and a little more against the rounding of what it was taken from."""
    rounding = 1e-9 * np.abs(np.diag(gram if whole is None else whole))
    return linalg.cho_factor(gram + np.diag(1 + rounding))
