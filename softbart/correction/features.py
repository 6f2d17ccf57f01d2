"""Functions of the rows that stand for all the ways in which the fitted link may be off.

Each is scaled by its prior s.d., in units of a typical row's noise.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..design.design import Design, Rows
from ..design.encoders import Numeric
from ..design.scaling import mean_and_sd, to_unit
from ..posterior.draws import Posterior

# Prior variances: of each straight line, of all curves together, and of a joint surface. They were
# settled on benchmarks/effects_coverage.py. The trees' own leaves do worse: they follow the noise.
LINE, CURVES, SURFACE = 1000.0, 0.7, 0.4
STRONG, MOST_SIZE = 3.0, 6.0  # past this signal the last two grow with it, up to so many times
N_WAVES, WAVE_LENGTH = 6, 0.2  # cosines for each column, and the smoothness of their sum
N_SURFACE, SURFACE_TURN = 128, 6.7  # random cosines, and their frequency along a unit vector
MAX_COLUMNS, MAX_CURVED = 100, 30
ROWS_PER_COLUMN = 5


@dataclass(frozen=True)
class _Line:
    """A column of the trees, standardised in the data's own units."""

    positions: np.ndarray
    values: np.ndarray

    def __call__(self, x: np.ndarray) -> np.ndarray:
        return np.interp(x, self.positions, self.values)


def ranked_columns(posterior: Posterior) -> np.ndarray:
    """The trees' columns, those that are split on most first. Each term has one scaling."""
    design = posterior.design
    counts = np.zeros(len(design.terms))
    for link in posterior.mean_links:
        for forest in link.forests:
            owners = design.term_of_column[forest.trees.branches()[1]]
            counts += np.bincount(owners, minlength=len(counts))
    roles = {forest.role for link in posterior.mean_links for forest in link.forests}
    columns = np.unique(np.concatenate([[], *(design.columns_of(r, "rank") for r in roles)]))
    owners = design.term_of_column[columns.astype(int)]
    widths = np.bincount(owners, minlength=len(counts))
    return columns[np.argsort(-(counts / np.maximum(widths, 1))[owners], kind="stable")].astype(int)


def leading_columns(ranked: np.ndarray, n_cases: float) -> np.ndarray:
    """As many as can be balanced. Over more, the sparsity prior must be trusted."""
    return ranked[: int(min(MAX_COLUMNS, max(10, n_cases / ROWS_PER_COLUMN)))]


class Features:
    def __init__(
        self,
        design: Design,
        training: Rows,
        leading: Sequence[int],
        extra: Sequence[int],
        signal: float,
    ) -> None:
        """`signal` is the fitted link's variance over the noise's.

        A strong one may be further off.
        """
        self._size = float(np.clip(signal / STRONG, 1, MOST_SIZE))
        self.design, self.columns = design, [*leading, *extra]
        X = training.X[self.columns, : len(training)].astype(float)
        self._lines = [self._line(column, x) for column, x in zip(self.columns, X, strict=True)]
        curved = [k for k, x in enumerate(X) if ((x > 0) & (x < 1)).any()]
        self._curved = [k for n, k in enumerate(curved) if n < MAX_CURVED or k >= len(leading)]
        self._waves = np.arange(1, N_WAVES + 1, dtype=np.float32)[:, None] * np.float32(np.pi)
        power = np.exp(-((self._waves * WAVE_LENGTH) ** 2) / 2)
        self._heights = np.sqrt(
            2 * CURVES * self._size * power / power.sum() / max(len(self._curved), 1)
        )
        # A column has its own turns whatever its rank, which the fit's seed may change.
        rng, width = np.random.default_rng(0), min(len(leading), MAX_CURVED)
        each = [np.random.default_rng([1, k]).normal(size=N_SURFACE) for k in leading[:width]]
        turns = np.transpose(each).reshape(N_SURFACE * bool(width), width)
        self._turns = (turns * SURFACE_TURN / max(width, 1) ** 0.5).astype(np.float32)
        self._phases = rng.uniform(0, 2 * np.pi, (len(turns), 1)).astype(np.float32)

    def _line(self, column: int, x: np.ndarray) -> _Line:
        number = self.design.term_of_column[column]
        encoder, positions = self.design.terms[number].encoder, np.array([0.0, 1.0])
        values = positions
        if isinstance(encoder, Numeric) and column == self.design.spans[number].start:
            values = encoder.knots / 16  # so that differences cannot overflow
            positions = to_unit(encoder.knots, encoder.knots, encoder.scalings[0])
        mean, sd = mean_and_sd(np.interp(x, positions, values))
        return _Line(positions, (values - mean) / (sd or np.inf))

    def additive(self, rows: Rows) -> tuple[np.ndarray, np.ndarray]:
        """Lines and curves as (feature, row), and the trees' column that each is of."""
        X = rows.X[self.columns, : len(rows)]
        lines = np.reshape([line(x) for line, x in zip(self._lines, X, strict=True)], X.shape)
        curves = np.cos(X[self._curved, None] * self._waves) * self._heights
        owners = [*self.columns, *np.repeat(np.array(self.columns, int)[self._curved], N_WAVES)]
        return np.vstack([lines * LINE**0.5, curves.reshape(-1, len(rows))]), np.array(owners, int)

    def __call__(self, rows: Rows) -> np.ndarray:
        """As (feature, row). What the model does not shrink is balanced exactly."""
        additive, n_lines = self.additive(rows)[0], len(self.columns)
        X = rows.X[self.columns[: self._turns.shape[1]], : len(rows)]
        parts = [
            np.vstack([np.ones(len(rows)), rows.linear, rows.varying]) * LINE,
            additive,
            np.cos(self._turns @ X + self._phases) * (2 * SURFACE * self._size / N_SURFACE) ** 0.5,
        ]
        for z in rows.varying:  # a varying coefficient has lines and curves of its own
            lines = additive[:n_lines] * (CURVES * self._size / LINE / max(n_lines, 1)) ** 0.5
            parts += [lines * z, additive[n_lines:] * z]
        return np.vstack(parts)
