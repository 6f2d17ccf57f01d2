"""A basis beside the trees, whose groups of columns have learned scales."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np

from ..._core import link as core
from ..._core.kernels.arrays import padded_length, zeros
from ..._core.steps.basis import Basis as Step
from ...design.basis import Monotone, Smooth
from ...design.design import Rows
from ..record import Units
from . import product_shapley
from .base import Change, Component

LIMIT = 1000.0  # of a scale, over the prior's scale of sigma_mu. Collinear lines need that much.
# In sweeps. The smooth part costs as much as the trees, and a joint draw some hundred times more.
EVERY, JOINT_EVERY = 3, 200
BLOCK = 512  # rows


@dataclass(frozen=True)
class Basis(Component):
    shapes: Monotone | Smooth
    scale: float  # of its priors, on the sampler's scale

    @property
    def joint_period(self) -> int | None:  # type: ignore[override]
        return None if self.shapes.is_signed else JOINT_EVERY // 10

    @property
    def n_coefficients(self) -> int:
        return 0 if self.shapes.is_signed else len(self.shapes.layout.group)

    @cached_property
    def terms_read(self) -> Sequence[int]:
        return np.setdiff1d(self.shapes.layout.owners, -1).tolist()

    def direction(self, term: str) -> int:
        return self.shapes.sign * (self.design.term_numbers.get(term) in self.terms_read)

    def _matrix(self, rows: Rows) -> np.ndarray:
        """The trees' own, in which a level that was not seen is an even mix of the others."""
        X = rows.X[:, : len(rows)].copy() if rows.unseen else rows.X[:, : len(rows)]
        for number, marked in rows.unseen.items():
            if (own := self.design.inputs[number]).is_nominal:
                X[own.span, marked] = 1 / max(own.term.encoder.width, 2)
        return X

    def _blocks(self, rows: Rows) -> Iterator[tuple[slice, np.ndarray]]:
        X = self._matrix(rows)
        for start in range(0, len(rows), BLOCK):
            part = slice(start, min(start + BLOCK, len(rows)))
            yield part, X[:, part]

    def columns(self, rows: Rows) -> np.ndarray:
        each = [self.shapes.columns(X) for _, X in self._blocks(rows)]
        return np.hstack(each) if each else np.zeros((len(self.shapes.layout.group), 0))

    def step(self, link: core.Link, rows: Rows, root: np.ndarray, units: Units) -> core.Component:
        (group, family, widths, _), is_signed = self.shapes.layout, self.shapes.is_signed
        if (key := (tuple(self.terms_read), self.shapes.sign)) not in rows.computed:
            rows.computed[key] = Z = zeros((len(group), padded_length(len(rows))), np.float32)
            for part, X in self._blocks(rows):
                Z[:, part] = self.shapes.columns(X) * root[part]
        return Step(
            link, rows.computed[key], group, family, self.scale * widths, self.scale * LIMIT,
            is_signed, 1 if is_signed else EVERY, JOINT_EVERY,
        )  # fmt: skip

    def _tape(self, name: str, width: int) -> np.ndarray:
        """As (draw, width). In an ensemble it is zero in the chains whose prior has no basis."""
        (_, n_draws), key = self.record.shape, f"{self.name}.{name}"
        each = [
            trace.draws[key].reshape(trace.n_draws(self.record.schedule), width)[:n_draws]
            if key in trace.draws
            else np.zeros((n_draws, width))
            for trace in self.record.traces
        ]
        return np.vstack(each, dtype=float)

    @cached_property
    def beta(self) -> np.ndarray:
        """On the sampler's scale."""
        return self._tape("beta", len(self.shapes.layout.group))

    def at(self, rows: Rows, using: np.ndarray | None = None) -> np.ndarray:
        if (
            using is not None
            and not using[np.isin(self.design.term_of_column, self.terms_read)].any()
        ):
            return np.zeros(len(rows))
        return self.beta @ self.columns(rows) * self.plan.unit

    def mean(self, rows: Rows) -> np.ndarray:
        return self.beta.mean(axis=0) @ self.columns(rows) * self.plan.unit

    def total(self, rows: Rows, share: np.ndarray, using: np.ndarray | None = None) -> np.ndarray:
        sums = sum(self.shapes.columns(X) @ share[part] for part, X in self._blocks(rows))
        return self.beta @ sums * self.plan.unit

    def _additive(self, X: np.ndarray) -> np.ndarray:
        """The columns that have one owner each, which come first."""
        shapes = self.shapes
        return shapes.lines_and_curves(X) if isinstance(shapes, Smooth) else shapes.columns(X)

    @cached_property
    def _owners(self) -> np.ndarray:
        return self.shapes.layout.owners[self.shapes.layout.owners >= 0]

    @cached_property
    def _heights(self) -> np.ndarray:
        """Of the surface's kernels, as (draw, centre)."""
        assert self.shapes.surface
        return self.beta[:, len(self._owners) :] @ self.shapes.surface.rotation

    @property
    def _of_surface(self) -> list[int]:
        return self.shapes.surface.terms if self.shapes.surface else []

    def _kernels(self, X: np.ndarray) -> np.ndarray:
        """As (term of the surface, centre, row)."""
        assert isinstance(self.shapes, Smooth)
        return np.array(self.shapes.kernels(X))

    def _surface_over(
        self, rows: Rows, share: np.ndarray, grid: np.ndarray, numbers: Sequence[int]
    ) -> np.ndarray:
        """Its sum over the rows, with some terms as in the grid."""
        assert self.shapes.surface
        is_set = np.isin(self._of_surface, numbers)
        rest = sum(
            self._kernels(X)[~is_set].prod(axis=0) @ share[at] for at, X in self._blocks(rows)
        )
        products = self._kernels(grid)[is_set].prod(axis=0) * np.asarray(rest)[:, None]
        return self._heights @ (products - self.shapes.surface.means[:, None] * share.sum())

    def averaged(self, rows: Rows, share: np.ndarray, grid: Rows, varied: np.ndarray) -> np.ndarray:
        numbers, points = np.unique(self.design.term_of_column[varied]).tolist(), self._matrix(grid)
        sums = np.asarray(sum(self._additive(X) @ share[part] for part, X in self._blocks(rows)))
        is_set = np.isin(self._owners, numbers)[:, None]
        columns = np.where(is_set, self._additive(points) * share.sum(), sums[:, None])
        total = self.beta[:, : len(columns)] @ columns
        if self._of_surface:
            total += self._surface_over(rows, share, points, numbers)
        return total * self.plan.unit

    def together(self) -> dict[tuple[int, int], float]:
        learned, parts = self.design.smoothing, self._surface_squares
        is_in = {k: own > learned.least_square for k, own in parts.items()} if learned else {}
        return {
            (j, k): float(np.mean(is_in[j] & is_in[k])) for j, k in combinations(sorted(is_in), 2)
        }

    def interaction(self, pair: Sequence[int], grid: np.ndarray, rows: Rows) -> np.ndarray | float:
        if not set(pair) <= set(self._of_surface):
            return 0.0
        return self._surface_over(rows, np.full(len(rows), 1 / len(rows)), grid, pair)

    def shapley(self, new: Rows, background: Rows, share: np.ndarray) -> dict[str, np.ndarray]:
        means = np.asarray(sum(self._additive(X) @ share[at] for at, X in self._blocks(background)))
        each = self._additive(self._matrix(new)) - means[:, None]
        each *= self.beta.mean(axis=0)[: len(each), None]
        found = {number: each[self._owners == number].sum(axis=0) for number in self.terms_read}
        if self._of_surface:
            others = sum(
                product_shapley.summed(self._kernels(X), share[at])
                for at, X in self._blocks(background)
            )
            table = np.asarray(others) * self._heights.mean(axis=0)[:, None]
            for part, X in self._blocks(new):
                values = product_shapley.values(self._kernels(X), table)
                for number, own in zip(self._of_surface, values, strict=True):
                    found[number][part] += own
        return {self.design.terms[k].name: own * self.plan.unit for k, own in found.items()}

    def change(self, term: str, rows: Rows, other: Rows) -> Change | None:
        if (number := self.design.term_numbers.get(term, -1)) not in self.terms_read:
            return None
        before, span = self._matrix(rows), self.design.spans[number]
        after = before.copy()
        after[span] = self._matrix(other)[span]
        if number in self._of_surface:
            return np.arange(self.record.size), self.beta @ (
                self.shapes.columns(after) - self.shapes.columns(before)
            )
        steps = (self._additive(after) - self._additive(before))[own := self._owners == number]
        return np.arange(self.record.size), self.beta[:, np.flatnonzero(own)] @ steps

    @cached_property
    def _surface_squares(self) -> dict[int, np.ndarray]:
        """Its centres stand in for the rows."""
        if not (surface := self.shapes.surface):
            return {}
        widths = [self.design.inputs[k].width for k in surface.terms]
        kernels = np.array(surface.kernels(np.split(surface.centres, np.cumsum(widths)[:-1])))
        order, found = np.random.default_rng(0).permutation(kernels.shape[2]), {}
        for k, number in enumerate(surface.terms):
            steps = np.delete(kernels, k, 0).prod(axis=0) * (kernels[k][:, order] - kernels[k])
            found[number] = np.mean((self._heights @ steps) ** 2, axis=1) / 2
        return found

    def basis(self, rows: Rows) -> np.ndarray:
        group, family, *_ = self.shapes.layout
        sds = np.median(self._tape("scales", len(family)), axis=0)[group]
        sds = np.maximum(sds, np.sqrt(np.mean(self.beta**2, axis=0)))
        return self.columns(rows) * (sds * self.plan.unit)[:, None]
