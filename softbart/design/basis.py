"""Columns beside the trees: a monotone curve, or lines, curves and a smooth surface.

They are functions of the trees' matrix, so whatever changes a term there changes them too.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.interpolate import PchipInterpolator
from scipy.special import ndtr

from .encoders import Factor
from .terms import Term

# Of a monotone curve's ramps, each as (width, count). The counts are for evenly spread centres.
RAMPS = ((0.25, 5), (0.13, 12), (0.06, 20), (0.004, 80))
# The widths of the priors, over that of sigma_mu. The ramps' is so narrow that a few carry the
# curve; with more, their sum could not be flat anywhere. benchmarks/smooth_part.py settled them.
OF_RAMPS, OF_LINES, OF_CURVES, OF_SURFACE = 0.006, 0.1, 0.1, 0.3
CLEAR = 3.0  # standard errors
WAVES = np.arange(1.0, 9)[:, None]


@dataclass(frozen=True)
class Input:
    """A term, as a basis reads it from the trees' matrix, which is (column, row)."""

    term: Term
    span: slice

    @property
    def is_nominal(self) -> bool:
        return isinstance(self.term.encoder, Factor) and not self.term.encoder.ordered

    @cached_property
    def values(self) -> np.ndarray:
        """The distinct training values, between 0 and 1."""
        encoder = self.term.encoder
        if isinstance(encoder, Factor):
            return np.linspace(0, 1, len(encoder.levels))
        return encoder.line(encoder.knots)

    @property
    def may_curve(self) -> bool:
        encoder = self.term.encoder
        return not self.is_nominal and (
            len(self.values) > 2 or getattr(encoder, "scaling", "") == "linear"
        )

    @property
    def width(self) -> int:
        """Of its `lines`."""
        return self.term.encoder.width - len(getattr(self.term.encoder, "scalings", ()))

    def lines(self, X: np.ndarray) -> np.ndarray:
        """The value and any mark of its being missing, or the levels."""
        return X[self.span][-self.width :].astype(float)

    def ranked(self, values: np.ndarray, n_knots: int) -> np.ndarray:
        """Smoothed ranks. The ranks themselves would put their jitter into every curve."""
        if n_knots not in self._rankings:
            ranks = np.linspace(0, 1, min(n_knots, len(self.values)))
            knots, first = np.unique(np.quantile(self.values, ranks), return_index=True)
            self._rankings[n_knots] = PchipInterpolator(knots, ranks[first])
        return self._rankings[n_knots](values.clip(0, 1))

    @cached_property
    def _rankings(self) -> dict[int, PchipInterpolator]:
        return {}

    def position(self, X: np.ndarray) -> np.ndarray:
        """As (coordinate, row). A number lies halfway between its value and its rank."""
        lines = self.lines(X)
        if self.is_nominal:
            return lines / np.sqrt(min(len(lines), 2))
        lines[0] = (lines[0] + self.ranked(lines[0], 5)) / 2
        return lines


class Layout(NamedTuple):
    group: np.ndarray  # of each column
    family: np.ndarray  # of each group
    widths: np.ndarray  # of each family's prior, over that of a forest's sigma_mu
    owners: np.ndarray  # of each column: its term's number, or -1 for the surface's

    @classmethod
    def of(cls, families: Sequence[tuple[float, Sequence[tuple[int, int]]]]) -> "Layout":
        """Each family has a width, and groups that each have an owner and a size."""
        families = [own for own in families if own[1]]
        owners, sizes = np.array([group for _, groups in families for group in groups]).T
        group = np.arange(len(sizes), dtype=np.int32).repeat(sizes)
        family = np.arange(len(families), dtype=np.int32).repeat([len(own) for _, own in families])
        return cls(group, family, np.array([width for width, _ in families]), owners[group])


@dataclass(frozen=True)
class Monotone:
    """Ramps of several widths, and two lines. Any sum with coefficients of one sign is monotone."""

    number: int  # of its term
    input: Input
    sign: int

    is_signed = True
    surface = None

    @cached_property
    def _ramps(self) -> np.ndarray:
        """Rows of their centres, widths and heights. None is much finer than the values are."""
        gap = 1 / (len(self.input.values) - 1)
        kept = [own for own in RAMPS if own[0] > gap / 6]
        each = [
            ((k + 0.5) / count, width, 1 / count) for width, count in kept for k in range(count)
        ]
        return np.array(each).T[..., None]

    @cached_property
    def layout(self) -> Layout:
        alone, has_gaps = (self.number, 1), self.input.term.encoder.has_missing
        return Layout.of(
            [(OF_RAMPS, [alone] * (2 + self._ramps.shape[1])), (OF_LINES, [alone] * 2 * has_gaps)]
        )

    def _of(self, values: np.ndarray) -> np.ndarray:
        (centres, widths, heights), ranks = self._ramps, self.input.ranked(values, 12)
        low, high = ndtr(-centres / widths), ndtr((1 - centres) / widths)
        return np.vstack([values, ranks, ndtr((ranks - centres) / widths) * heights / (high - low)])

    @cached_property
    def _centres(self) -> np.ndarray:
        return self._of(np.quantile(self.input.values, np.linspace(0, 1, 101))).mean(axis=1)[
            :, None
        ]

    def columns(self, X: np.ndarray) -> np.ndarray:
        values, *gaps = self.input.lines(X)
        either_way = [sign * own for own in gaps for sign in (1, -1)]
        return np.vstack([self.sign * (self._of(values) - self._centres), *either_way])


@dataclass(frozen=True)
class Surface:
    """Nystrom's features of a product of Matern 5/2 kernels, one for each term."""

    terms: list[int]
    lengths: np.ndarray  # of each term
    centres: np.ndarray  # (coordinate of each term in turn, centre)
    rotation: np.ndarray  # (feature, centre), which makes the features orthogonal
    means: np.ndarray  # of each centre's kernel, over the training rows

    def kernels(self, positions: Sequence[np.ndarray]) -> list[np.ndarray]:
        """For each term, as (centre, row)."""
        centres = np.split(self.centres, np.cumsum([len(own) for own in positions])[:-1])
        each = zip(centres, positions, self.lengths, strict=True)
        return [matern(distances(ours, theirs) / length) for ours, theirs, length in each]

    def features(self, products: np.ndarray) -> np.ndarray:
        return self.rotation @ (products - self.means[:, None])


def distances(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Between the points (coordinate, point) of two sets."""
    if len(first) == 1:
        return np.abs(first.T - second)
    squares = np.sum(first**2, axis=0)[:, None] + np.sum(second**2, axis=0) - 2 * first.T @ second
    return np.sqrt(np.maximum(squares, 0))


def matern(distance: np.ndarray) -> np.ndarray:
    return (1 + distance * (1 + distance / 3)) * np.exp(-distance)


@dataclass(frozen=True)
class Smoothing:
    """What was learned of the smooth part before sampling."""

    lined: list[int]  # the numbers of the terms that have lines
    curved: list[int]
    means: np.ndarray  # of the lines' and the curves' columns
    sds: np.ndarray
    resolution: float  # the standard error of a mean over all rows, on the sampler's scale
    surface: Surface | None

    @property
    def least_square(self) -> float:
        """The variance that a term's part must pass, to be more than noise."""
        return (CLEAR * self.resolution) ** 2

    def to_dict(self) -> dict[str, Any]:
        own = {field.name: getattr(self, field.name) for field in fields(self)}
        return own | {"surface": self.surface and vars(self.surface)}

    @classmethod
    def from_dict(cls, saved: Mapping[str, Any]) -> "Smoothing":
        return cls(**{**saved, "surface": saved["surface"] and Surface(**saved["surface"])})


def additive(
    inputs: Mapping[int, Input], lined: Sequence[int], curved: Sequence[int], X: np.ndarray
) -> np.ndarray:
    """Lines, and then cosines that fall off with the square of their frequency."""
    waves = [np.cos(np.pi * WAVES * inputs[k].position(X)[0].clip(0, 1)) / WAVES**2 for k in curved]
    return np.vstack([*(inputs[k].lines(X) for k in lined), *waves])


@dataclass(frozen=True)
class Smooth:
    """Lines and curves of single terms, and a surface in several."""

    learned: Smoothing
    inputs: Mapping[int, Input]

    is_signed = False
    sign = 0

    @property
    def surface(self) -> Surface | None:
        return self.learned.surface

    @cached_property
    def layout(self) -> Layout:
        learned = self.learned
        lines = [(k, self.inputs[k].width) for k in learned.lined]
        curves = [(k, len(WAVES)) for k in learned.curved]
        surface = [(-1, len(self.surface.rotation))] if self.surface else []
        return Layout.of([(OF_LINES, lines), (OF_CURVES, curves), (OF_SURFACE, surface)])

    @cached_property
    def _units(self) -> np.ndarray:
        """A number's line is standardised. A level stays 0 or 1, so that a rare one is shrunk."""
        learned, units = self.learned, np.ones(len(self.learned.means))
        for number in learned.lined:
            if not self.inputs[number].is_nominal:
                first = np.argmax(self.layout.owners == number)
                units[first] = learned.sds[first] or 1
        return units

    def lines_and_curves(self, X: np.ndarray) -> np.ndarray:
        learned = self.learned
        columns = additive(self.inputs, learned.lined, learned.curved, X)
        return (columns - learned.means[:, None]) / self._units[:, None]

    def kernels(self, X: np.ndarray) -> list[np.ndarray]:
        assert self.surface
        return self.surface.kernels([self.inputs[k].position(X) for k in self.surface.terms])

    def columns(self, X: np.ndarray) -> np.ndarray:
        if not self.surface:
            return self.lines_and_curves(X)
        first, *others = self.kernels(X)
        for other in others:
            first *= other
        return np.vstack([self.lines_and_curves(X), self.surface.features(first)])
