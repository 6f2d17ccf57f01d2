"""How one term's values become columns."""

import re
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from .. import _args
from ..columns import text
from ..columns.values import as_numbers, distinct, from_numbers, kind_of, label
from .scaling import from_unit, to_unit

MAX_LEVELS = 5000
FIRST_DAY, LAST_DAY = -650_000, 370_000  # before the year 200 or after 2980, a date means "open"
SCALINGS = ("rank", "linear", "blend")
REACH = 0.5  # of the training range: how far past it a line is carried on
MISSING, UNSEEN = -1, -2  # codes that are no level


class Reading(NamedTuple):
    """A term's values as numbers, or as the codes of its levels."""

    values: np.ndarray
    missing: np.ndarray
    unseen: tuple[str, ...] = ()


@dataclass(frozen=True)
class Numeric:
    """One column on [0, 1], and an indicator if training values were missing.

    With the scaling "all" there is a column for each scaling, of which a chain takes one.
    """

    kind: str
    knots: np.ndarray  # the distinct training values, or just the extremes for linear scaling
    scaling: str
    has_missing: bool
    has_line: bool = False  # whether a column follows that runs on past the ends, for a basis

    def __post_init__(self) -> None:
        _args.choice("kind", self.kind, ("number", "date", "zoned date", "duration"))
        _args.choice("scaling", self.scaling, (*SCALINGS, "all"))
        _args.flag("has_missing", self.has_missing)
        knots = self.knots
        if not (
            knots.ndim == 1
            and knots.size
            and np.isfinite(knots).all()
            and (knots[1:] > knots[:-1]).all()
        ):
            raise ValueError("A column's training values are not finite and increasing.")

    @property
    def scalings(self) -> tuple[str, ...]:
        return SCALINGS if self.scaling == "all" else (self.scaling,)

    @property
    def width(self) -> int:
        return len(self.scalings) + self.has_line + self.has_missing

    def read(self, series: pd.Series, name: str) -> Reading:
        kind = kind_of(series)
        if kind != self.kind and series.isna().all():
            return Reading(np.full(len(series), np.nan), np.ones(len(series), bool))
        if kind != self.kind and (kind, self.kind) != ("factor", "number"):
            words = {"zoned date": "dates with a time zone", "date": "dates without a time zone"}
            was, now = (
                words.get(k, "text" if k == "factor" else k + "s") for k in (self.kind, kind)
            )
            raise ValueError(f"Column {name!r} held {was} in training, but now holds {now}.")
        values = as_numbers(series, name)
        return Reading(values, np.isnan(values))

    def far(self, values: np.ndarray) -> np.ndarray:
        """Which values lie further outside the training range than a longer tail explains."""
        knots = self.knots / 16  # so that differences cannot overflow
        span, tenth = knots[-1] - knots[0], len(knots) // 10
        tails = np.array([knots[tenth] - knots[0], knots[-1] - knots[-1 - tenth]])
        # With few distinct values, or only the extremes kept, the tails are not known.
        below, above = np.maximum(span / 2, 7 * tails) if tenth else (3 * span, 3 * span)
        return (span > 0) & ((values / 16 < knots[0] - below) | (values / 16 > knots[-1] + above))

    def fill(self, reading: Reading, out: np.ndarray) -> None:
        for column, scaling in zip(out, self.scalings, strict=False):
            column[:] = to_unit(reading.values, self.knots, scaling)
            column[reading.missing] = 0.5
        if self.has_line:
            line = np.where(
                reading.missing,
                self.line(self.knots[len(self.knots) // 2]),
                self.line(reading.values),
            )
            out[len(self.scalings)] = line.clip(-REACH, 1 + REACH)
        if self.has_missing:
            out[-1] = reading.missing

    def line(self, values: np.ndarray) -> np.ndarray:
        """From 0 at the least training value to 1 at the greatest."""
        low, high = self.knots[[0, -1]] / 4  # so that differences cannot overflow
        with np.errstate(over="ignore"):
            return (values / 4 - low) / (high - low)

    def rule(self, name: str, column: int, cut: float) -> str:
        """The condition under which a branch sends most of a row left."""
        if column >= len(self.scalings):
            return f"{name} is not missing"
        value = from_unit(cut, self.knots, self.scalings[column])
        if self.kind == "number":
            return f"{name} ≤ {value:.4g}"
        return f"{name} ≤ {from_numbers(np.array([value]), self.kind).round('s')[0]}"


@dataclass(frozen=True)
class Factor:
    """A 0/1 column per level, where missing is a level. Two levels need only one column.

    An ordered factor is one column of evenly spaced levels, and an indicator for missing.
    """

    levels: list[str]
    ordered: bool
    has_missing: bool

    def __post_init__(self) -> None:
        names = {level for level in self.levels if isinstance(level, str)}
        if len(names) != len(self.levels) or len(self.names) < 2 + self.ordered:
            raise ValueError("A factor's levels are too few, or not distinct names.")
        _args.flag("has_missing", self.has_missing)

    @property
    def names(self) -> list[str]:
        return [*self.levels, "missing"] if self.has_missing else self.levels

    @property
    def width(self) -> int:
        if self.ordered:
            return 1 + self.has_missing
        return len(self.names) if len(self.names) > 2 else 1

    @cached_property
    def _codes(self) -> dict[str, int]:
        known = {level: code for code, level in enumerate(self.levels)}
        for word, digit in (("False", "0"), ("True", "1")):
            if word in known or digit in known:
                known = dict.fromkeys((word, digit), known.get(word, known.get(digit, 0))) | known
        for level in self.levels:  # models of file format 1 named bytes by their repr
            if re.fullmatch(r"b'[ -&(-\[\]-~]*'", level):
                known.setdefault(level[2:-1], known[level])
        return known

    def read(self, series: pd.Series, name: str) -> Reading:
        known = self._codes
        places, values = pd.factorize(series)
        labels = [label(value) for value in values]
        codes = np.array([*(known.get(level, UNSEEN) for level in labels), MISSING])[places]
        return Reading(codes, codes == MISSING, tuple(v for v in labels if v not in known))

    def fill(self, reading: Reading, out: np.ndarray) -> None:
        if self.ordered:
            out[0] = np.where(reading.values < 0, 0.5, reading.values / (len(self.levels) - 1))
            out[1:] = reading.missing
            return
        codes = np.where(reading.missing, len(self.levels), reading.values)
        columns = np.broadcast_to(codes - (len(self.names) - self.width), out.shape[1])
        (rows,) = np.nonzero((columns >= 0) & (columns < self.width))
        out[:] = 0
        out[columns[rows], rows] = 1

    def rule(self, name: str, column: int, cut: float) -> str:
        """The condition under which a branch sends most of a row left."""
        if not self.ordered:
            return f"{name} is not {self.names[column if self.width > 1 else -1]}"
        if column == 1:
            return f"{name} is not missing"
        return f"{name} ≤ {self.levels[int(cut * (len(self.levels) - 1))]}"


Encoder = Numeric | Factor


def learn(series: pd.Series, name: str, scaling: str) -> Encoder | str:
    """The encoder for a plain column, or the reason that it tells nothing."""
    if kind_of(series) != "factor":
        values = as_numbers(series, name)
        missing = np.isnan(values)
        has_missing = bool(missing.any())
        knots = np.unique(values[~missing] if has_missing else values)
        if len(knots) + has_missing < 2:
            return "constant" if len(knots) else "all missing"
        if scaling == "linear" and len(knots) > 2:
            knots = knots[[0, -1]]
        return Numeric(kind_of(series), knots, scaling, has_missing)
    levels = list(dict.fromkeys(map(label, distinct(series))))
    has_missing = bool(series.isna().any())
    if len(levels) + has_missing < 2:
        return "constant" if levels else "all missing"
    is_category = isinstance(series.dtype, pd.CategoricalDtype)
    ordered = is_category and series.cat.ordered and len(levels) > 2
    if len(levels) > MAX_LEVELS and not ordered:
        raise ValueError(
            f"Column {name!r} has {len(levels):,} levels, and the limit is {MAX_LEVELS:,}. "
            "Merge rare levels, or leave it out of the formula."
        )
    text.warn_of_odd_levels(name, levels)
    return Factor(levels, bool(ordered), has_missing)
