"""Functions of the rows that stand for all the ways in which the fitted link may be off.

Each is scaled by its prior s.d., in units of a typical row's noise. Lines have so wide a prior that
they are balanced all but exactly wherever there are rows to do it with.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..design.design import Design, Rows
from ..design.encoders import Numeric
from ..design.scaling import mean_and_sd, to_unit
from ..posterior.draws import Posterior

# Prior variances: of a line or a level, and of all curves together, which a joint surface has too.
# They were settled on benchmarks/effects_coverage.py. The trees' own leaves follow the noise.
LINE, BEND = 25.0, 0.6
UNSHRUNK = 100.0  # the prior s.d. of what the model itself does not shrink
N_WAVES, WAVE_LENGTH = 6, 0.2  # cosines for each column, and the smoothness of their sum
N_SURFACE, SURFACE_TURN = 128, 6.7  # random cosines, and their frequency along a unit vector
# For the cost: columns that are balanced, those that get curves, and products of what was asked.
MAX_COLUMNS, MAX_CURVED, MAX_PRODUCTS = 100, 30, 400
ROWS_PER_COLUMN = 5

WAVES = np.arange(1, N_WAVES + 1, dtype=np.float32)[:, None] * np.float32(np.pi)


class Basis(NamedTuple):
    """Both are (feature, row). What is left of the curves unbalanced adds doubt."""

    lines: np.ndarray
    curves: np.ndarray

    @property
    def stacked(self) -> np.ndarray:
        return np.vstack(self, dtype=float)

    def times(self, other: "Basis") -> "Basis":
        """A product is a line only if both of its factors are."""

        def outer(first: np.ndarray, second: np.ndarray) -> np.ndarray:
            return (first[:, None] * second).reshape(-1, first.shape[1]) / LINE**0.5

        mixed = [outer(self.lines, other.curves), outer(self.curves, other.lines)]
        return Basis(outer(self.lines, other.lines), np.vstack(mixed))


def joined(parts: Sequence[Basis]) -> Basis:
    return Basis(*(np.vstack(each) for each in zip(*parts, strict=True)))


def ranked_columns(posterior: Posterior) -> np.ndarray:
    """The trees' columns, those that are split on most first. Each term has one scaling."""
    design = posterior.design
    forests = [forest for link in posterior.mean_links for forest in link.forests]
    counts = np.sum([link.usage for link in posterior.mean_links], axis=0)
    each = [design.columns_of(role, "rank") for role in {forest.role for forest in forests}]
    each += [design.spans[number].start + np.arange(1) for number in design.monotone]
    columns = np.unique(np.concatenate([[], *each])).astype(int)
    owners = design.term_of_column[columns]
    widths = np.bincount(owners, minlength=len(counts))
    return columns[np.argsort(-(counts / np.maximum(widths, 1))[owners], kind="stable")]


class Features:
    def __init__(
        self, design: Design, training: Rows, ranked: np.ndarray, n_cases: float, signal: float
    ) -> None:
        """`signal` is the fitted link's variance over the noise's. A strong one may bend more.

        As many of the `ranked` columns are taken as can be balanced. Over more, the sparsity prior
        must be trusted.
        """
        self.design, self._training, self._usable = design, training, set(ranked.tolist())
        self.columns = ranked[: int(min(MAX_COLUMNS, max(10, n_cases / ROWS_PER_COLUMN)))].tolist()
        self._lines: dict[int, tuple[np.ndarray, np.ndarray, bool]] = {}
        self._curved = [column for column in self.columns if self._line(column)[2]][:MAX_CURVED]
        self._last: tuple[np.ndarray, np.ndarray] = np.zeros(0), np.zeros(0)
        self._bend = BEND * max(signal, 1) ** 0.5
        power = np.exp(-((WAVES * WAVE_LENGTH) ** 2) / 2)
        self._heights = np.sqrt(2 * self._bend * power / power.sum() / max(len(self._curved), 1))

    def _line(self, column: int) -> tuple[np.ndarray, np.ndarray, bool]:
        """A column's positions, its values there, and whether it has any between its ends.

        Numbers are standardised in the data's own units. A level stays 0 or 1, so that a rare one
        is balanced no harder than its rows allow.
        """
        if column not in self._lines:
            number, x = self.design.term_of_column[column], self._training.X[column]
            encoder, x = self.design.terms[number].encoder, x[: len(self._training)]
            positions = values = np.array([0.0, 1.0])
            if is_curved := bool(((x > 0) & (x < 1)).any()):
                if isinstance(encoder, Numeric) and column == self.design.spans[number].start:
                    values = encoder.knots / 16  # so that differences cannot overflow
                    positions = to_unit(encoder.knots, encoder.knots, encoder.scalings[0])
                mean, sd = mean_and_sd(np.interp(x, positions, values))
                values = (values - mean) / (sd or np.inf)
            self._lines[column] = positions, values * LINE**0.5, is_curved
        return self._lines[column]

    def _lines_at(self, X: np.ndarray, columns: Sequence[int]) -> np.ndarray:
        own = X[list(columns)]
        lines, due = np.empty(own.shape), np.arange(len(own))
        if is_shared := columns is self.columns:  # from one scenario to the next, few change
            last, known = self._last
            if last.shape == own.shape:
                lines, due = known.copy(), np.flatnonzero((last != own).any(axis=1))
        for k in due.tolist():
            lines[k] = np.interp(own[k], *self._line(columns[k])[:2])
        if is_shared:
            self._last = own, lines
        return lines

    def _additive(self, rows: Rows, columns: Sequence[int], curved: Sequence[int]) -> Basis:
        X = rows.X[:, : len(rows)]
        curves = np.cos(X[list(curved), None] * WAVES) * self._heights
        return Basis(self._lines_at(X, columns), curves.reshape(-1, len(rows)))

    def additive(self, rows: Rows) -> tuple[np.ndarray, np.ndarray]:
        """Lines and curves as (feature, row), and the trees' column that each is of."""
        owners = np.array([*self.columns, *np.repeat(self._curved, N_WAVES)], int)
        return self._additive(rows, self.columns, self._curved).stacked, owners

    @cached_property
    def _turns(self) -> tuple[np.ndarray, np.ndarray]:
        """A column has its own whatever its rank, which the fit's seed may change."""
        columns = self.columns[:MAX_CURVED]
        each = [np.random.default_rng([1, k]).normal(size=N_SURFACE) for k in columns]
        turns = np.transpose(each).reshape(N_SURFACE * bool(columns), len(columns))
        phases = np.random.default_rng(0).uniform(0, 2 * np.pi, (len(turns), 1))
        return (turns * SURFACE_TURN / max(len(columns), 1) ** 0.5).astype(
            np.float32
        ), phases.astype(np.float32)

    def _strata(self, rows: Rows) -> np.ndarray:
        levels = np.arange(self._training.strata.max(initial=-1) + 1)[:, None]
        return 1.0 * (rows.strata == levels).reshape(-1, len(rows))

    def __call__(self, rows: Rows) -> Basis:
        """Those that serve every question."""
        (turns, phases), additive = self._turns, self._additive(rows, self.columns, self._curved)
        X = rows.X[self.columns[:MAX_CURVED], : len(rows)]
        surface = np.cos(turns @ X + phases) * (self._bend / N_SURFACE) ** 0.5
        unshrunk = np.vstack([np.ones(len(rows)), rows.linear, rows.varying, self._strata(rows)])
        parts = [Basis(unshrunk * UNSHRUNK, surface), additive]
        slopes = additive.lines * (self._bend / LINE / max(len(self.columns), 1)) ** 0.5
        for z in rows.varying:  # a varying coefficient has lines and curves of its own
            parts.append(Basis(slopes[:0], np.vstack([slopes, additive.curves]) * z))
        return joined(parts)

    def of_variable(self, name: str, rows: Rows) -> Basis:
        design = self.design
        columns = np.flatnonzero(design.columns_using([name])).tolist()
        columns = [k for k in columns if k in self._usable and not self._is_supplied(k)]
        own = self._additive(rows, columns, [k for k in columns if self._line(k)[2]])
        others = [
            rows.linear[span]
            for linear, span in zip(design.linear, design.linear_spans, strict=True)
            if name in linear.term.expression.variables and not linear.term.expression.is_supplied
        ]
        others += [rows.varying for t in design.varying if name in t.term.expression.variables]
        others += [self._strata(rows) for t in design.strata if name in t.expression.variables]
        return own._replace(lines=np.vstack([own.lines, *(x * LINE**0.5 for x in others)]))

    def _is_supplied(self, column: int) -> bool:
        return self.design.terms[self.design.term_of_column[column]].expression.is_supplied

    def asked(self, names: Sequence[str], rows: Rows, inside: np.ndarray | None) -> Basis:
        """The variables of one question and their products, in the rows `inside` its subgroup."""
        basis = Basis(np.full((1, len(rows)), LINE**0.5), np.zeros((0, len(rows))))
        for name in reversed(names):  # what is changed comes last, and matters most
            own = self.of_variable(name, rows)
            if sum(map(len, basis)) * (1 + sum(map(len, own))) <= MAX_PRODUCTS:
                basis = joined([basis, basis.times(own)])
            elif sum(map(len, (*basis, *own))) <= 2 * MAX_PRODUCTS:
                basis = joined([basis, own])
        return basis if inside is None else joined([basis, Basis(*(x * inside for x in basis))])
