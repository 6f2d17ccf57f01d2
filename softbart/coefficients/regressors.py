"""Each term as a GLM would have it, and the curves and the surface that it may bend along."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.stats import rankdata

from ..columns.values import label
from ..correction.whitening import Part
from ..design.design import Design, Rows
from ..design.encoders import Factor, Numeric, Reading
from ..design.scaling import mean_and_sd
from ..design.terms import LinearTerm, Term
from ..formula.expressions import Columns
from ..sampling.structure import Link

N_WAVES = 8  # cosines of a term's ranks, with weights 1 / k, which suit steps as well as curves
N_COMMON = 3  # levels of a factor that enter the surface
MAX_CURVED, MAX_DIRECTIONS = 30, 12  # for the cost: terms with curves, and columns of the surface
N_SURFACE, N_FACTORS, TURN = 96, 3, 1.3  # its cosines, the directions of each, and their frequency
FEWEST_ROWS, MOST_SWEEPS = 25, 2.5  # for a curve to be seen; a parabola sweeps its range twice


@dataclass(frozen=True, eq=False)
class Regressor:
    """A term at the training rows, wherever in the model it is."""

    design: Design
    term: Term
    reading: Reading
    in_trees: bool

    def __post_init__(self) -> None:
        missing, encoder = self.reading.missing, self.term.encoder
        if self.reading.unseen or missing.all() or (missing.any() and not encoder.has_missing):
            raise ValueError(
                f"The training rows of {self.name!r} are not those that it was fitted on."
            )

    @property
    def name(self) -> str:
        return self.term.name

    @cached_property
    def codes(self) -> np.ndarray | None:
        """Of each row's level, with missing as the last. None for a number with several values."""
        encoder, (values, missing, _) = self.term.encoder, self.reading
        if isinstance(encoder, Factor):
            return np.where(missing, len(encoder.levels), values)
        is_high = values == np.nanmax(values)
        is_binary = np.all(is_high | missing | (values == np.nanmin(values)))
        return np.where(missing, 2, is_high) if is_binary else None

    @cached_property
    def examples(self) -> np.ndarray:
        """A row with each code."""
        assert self.codes is not None
        rows = np.zeros(self.width + 1, int)
        rows[self.codes] = np.arange(len(self.codes))
        return rows

    @cached_property
    def width(self) -> int:
        return 1 + self.term.encoder.has_missing if self.codes is None else int(self.codes.max())

    @cached_property
    def contrasts(self) -> list[str]:
        """What its first columns compare. Being missing is no contrast."""
        encoder = self.term.encoder
        if isinstance(encoder, Factor):
            return [f"{level} vs {encoder.levels[0]}" for level in encoder.levels[1:]]
        if encoder.kind == "number" and self.codes is not None and self.unit == 1:
            return [" vs ".join(map(label, encoder.knots[::-1]))]
        return ["per unit" if encoder.kind == "number" else "per day"] * (len(encoder.knots) > 1)

    @cached_property
    def _moments(self) -> tuple[np.ndarray, np.ndarray]:
        return mean_and_sd(self.reading.values[~self.reading.missing])

    @property
    def unit(self) -> float:
        """What a step of 1 in its first columns is, in the term's own units."""
        if isinstance(self.term.encoder, Factor):
            return 1.0
        return float(self._moments[1] if self.codes is None else np.ptp(self.term.encoder.knots))

    def lines(self, part: Part = slice(None)) -> np.ndarray:
        """As (column, row)."""
        if self.codes is not None:
            return 1.0 * (self.codes[part] == np.arange(1, self.width + 1)[:, None])
        (mean, sd), missing = self._moments, self.reading.missing[part]
        return np.array(
            [np.where(missing, 0, self.reading.values[part] / sd - mean / sd), missing]
        )[: self.width]

    @cached_property
    def _ranks(self) -> np.ndarray:
        """Between 0 and 1. Values count by their rows, and by being distinct, half and half."""
        values, ranks = (
            self.reading.values[~self.reading.missing],
            np.full(len(self.reading[0]), 0.5),
        )
        each = [rankdata(values, method) - 0.5 for method in ("average", "dense")]
        ranks[~self.reading.missing] = (each[0] / len(values) + each[1] / (each[1].max() + 0.5)) / 2
        return ranks.astype(np.float32)

    def curves(self, part: Part = slice(None), count: int = N_WAVES) -> np.ndarray:
        turns = np.arange(1, 1 + count * (self.codes is None), dtype=np.float32)[:, None]
        return np.cos(np.float32(np.pi) * turns * self._ranks[part]) / turns

    @cached_property
    def directions(self) -> np.ndarray:
        """A few centred and bounded columns, through which it may interact."""
        if self.codes is None:
            return self.curves(count=1)
        counts = np.bincount(self.codes)
        common = np.argsort(-counts, kind="stable")[: min(N_COMMON, len(counts) - 1)]
        return (2 * ((self.codes == common[:, None]) - counts[common, None] / counts.sum())).astype(
            np.float32
        )

    @cached_property
    def _order(self) -> np.ndarray:
        """Of the rows that have a value, with ties in no order."""
        rows = np.random.default_rng(0).permutation(np.flatnonzero(~self.reading.missing))
        return rows[np.argsort(self.reading.values[rows], kind="stable")]

    def is_function_of(self, other: "Regressor") -> bool:
        """Whether it runs along a simple curve, or in steps, as another number rises."""
        rows = other._order[~self.reading.missing[other._order]]
        if len(rows) < max(FEWEST_ROWS, int(np.sum(~self.reading.missing))):
            return False
        if self.codes is None:
            path = self._ranks[rows]
            return bool(
                np.abs(np.diff(path)).sum() <= MOST_SWEEPS * np.ptp(path) and np.ptp(path) > 0.9
            )
        counts = np.bincount(self.codes[rows])
        return bool(counts.min() >= 3 and np.count_nonzero(np.diff(self.codes[rows])) < len(counts))

    def _places(self, rows: Rows) -> Iterator[tuple[np.ndarray, object]]:
        """Its encoded columns in these rows, each with what encodes them."""
        design = self.design
        if (number := design.term_numbers.get(self.name)) is not None:
            yield rows.X[design.spans[number], : len(rows)], design.terms[number].encoder
        for linear, span in zip(design.linear, design.linear_spans, strict=True):
            if linear.term.name == self.name:
                yield rows.linear[span], linear
        if design.varying and design.varying[0].term.name == self.name:
            yield rows.varying, design.varying[0]

    def set_like(self, rows: Rows, source: Rows, row: int) -> None:
        """Give all these rows the term's value in one row of `source`."""
        for (out, _), (own, _) in zip(self._places(rows), self._places(source), strict=True):
            out[:] = own[:, row, None]

    def set_to(self, rows: Rows, standardised: np.ndarray) -> None:
        mean, sd = self._moments
        reading = Reading((standardised + mean / sd) * sd, np.zeros(len(rows), bool))
        for out, encoder in self._places(rows):
            if isinstance(encoder, Numeric):
                encoder.fill(reading, out)
            elif isinstance(encoder, LinearTerm):
                out[:] = encoder.columns(reading)


def of_links(design: Design, links: Sequence[Link], columns: Columns) -> list[Regressor]:
    """Their terms: those outside the trees, and then those that the trees split on most."""
    splits, terms = np.sum([link.usage for link in links], axis=0), dict[str, Term]()
    blocks = [block for link in links for block in design.links[link.plan.terms]]
    for block in blocks:
        if block.kind == "linear":
            terms |= {design.linear[k].term.name: design.linear[k].term for k in block.terms}
        elif block.kind == "varying":
            terms |= {own.term.name: own.term for own in design.varying}
    forests = [forest for link in links for forest in link.forests]
    used = {k for f in forests for k in design.forests[f.role]}
    used |= {k for link in links for component in link.components for k in component.terms_read}
    numbers = sorted(used, key=lambda k: -splits[k])
    in_trees = {design.terms[k].name: design.terms[k] for k in numbers}
    terms |= {name: term for name, term in in_trees.items() if name not in terms}
    return [Regressor(design, t, t.read(columns), name in in_trees) for name, t in terms.items()]


def _surface(owners: Sequence[int]) -> tuple[np.ndarray, np.ndarray]:
    """Random cosines, each of a few directions, so that most of them leave out any one term.

    Their phases and frequencies are (cosine, 1 + direction), and their owners (cosine, N_FACTORS).
    """
    size, rng = len(owners), np.random.default_rng(0)
    if len(set(owners)) < 2:
        return np.zeros((0, 1 + size), np.float32), np.zeros((0, N_FACTORS), int)
    count = min(N_SURFACE, 6 * size * (size - 1))
    turns = np.zeros((count, 1 + size), np.float32)
    turns[:, 0] = rng.uniform(0, 2 * np.pi, count)
    # The leading directions are taken more often. Half of the cosines have just two.
    order = np.argsort(rng.exponential(size=(count, size)) * (4 + np.arange(size)), axis=1)
    chosen = order[:, np.arange(N_FACTORS) % size]
    chosen[::2, 2] = chosen[::2, 0]
    np.put_along_axis(turns, 1 + chosen, TURN * rng.standard_t(5, chosen.shape), axis=1)
    return turns, np.array(owners, int)[chosen]


class Adjusters:
    """What each term is adjusted for: lines, and where trees may bend, curves and a surface."""

    def __init__(self, regressors: Sequence[Regressor], most: float) -> None:
        """The leading terms are taken, up to `most` lines. For the rest the trees are trusted."""
        self.terms, width = list[Regressor](), 0
        for own in regressors:
            if width + own.width <= most or not own.in_trees:
                self.terms.append(own)
                width += own.width
        self.n_lines = width
        self.curved = [t for t in self.terms if t.in_trees and t.codes is None][:MAX_CURVED]
        leading = [t for t in self.terms if t.in_trees][:MAX_DIRECTIONS]
        self.directions = [(t, column) for t in leading for column in t.directions][:MAX_DIRECTIONS]
        self._turns, members = _surface([id(term) for term, _ in self.directions])
        owners = [[id(t)] * N_FACTORS for t in self.terms for _ in range(t.width)]
        owners += [[id(t)] * N_FACTORS for t in self.curved for _ in range(N_WAVES)]
        self._owners = np.array([*owners, *members], int).reshape(-1, N_FACTORS)

    def lines(self, part: Part) -> np.ndarray:
        return np.vstack([t.lines(part) for t in self.terms])

    def __call__(self, part: Part) -> np.ndarray:
        """The curves, and also the surface, have a variance of about 1 between them."""
        curves = [t.curves(part) / len(self.curved) ** 0.5 for t in self.curved]
        lines = self.lines(part)
        points = np.array(
            [np.ones(lines.shape[1]), *(own[part] for _, own in self.directions)], np.float32
        )
        surface = np.cos(self._turns @ points) * np.float32(2 / max(len(self._turns), 1)) ** 0.5
        return np.vstack([lines, *curves, surface])

    def owned_by(self, terms: Sequence[Regressor]) -> np.ndarray:
        """The numbers of the features that involve any of these."""
        return np.flatnonzero(np.isin(self._owners, [id(t) for t in terms]).any(axis=1))
