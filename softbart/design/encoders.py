"""How one term's values become columns."""

import re
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .. import _checks
from . import text
from .scaling import from_unit, to_unit

MAX_LEVELS = 5000
FIRST_DAY, LAST_DAY = -650_000, 370_000  # before the year 200 or after 2980, a date means "open"
SCALINGS = ("rank", "linear", "blend")
MISSING, UNSEEN = -1, -2  # codes that are no level
_KINDS = {"i": "number", "u": "number", "f": "number", "M": "date", "m": "duration"}


class Reading(NamedTuple):
    """A term's values as numbers, or as the codes of its levels."""

    values: np.ndarray
    missing: np.ndarray
    unseen: tuple[str, ...] = ()


def kind_of(series: pd.Series) -> str:
    """Which of number, date, zoned date, duration and factor a plain column is."""
    dtype = series.dtype
    return (
        "zoned date" if isinstance(dtype, pd.DatetimeTZDtype) else _KINDS.get(dtype.kind, "factor")
    )


def as_numbers(series: pd.Series, name: str) -> np.ndarray:
    """Floats, with NaN for missing. Dates count days from 1970 in UTC, and durations days."""
    kind = kind_of(series)
    if kind == "zoned date":
        series = series.dt.tz_convert(None)
    if kind in ("date", "zoned date", "duration"):
        times = series.to_numpy()
        since = times if kind == "duration" else times - np.datetime64(0, "s")
        return since / np.timedelta64(1, "s") / 86400
    if kind == "factor":
        present = series.dropna().astype(object)
        words = [value for value in present.unique() if not pd.api.types.is_number(value)]
        if any(not isinstance(word, bool | np.bool_) for word in words):
            text.refuse_disguised(name, [str(word) for word in words])
            raise ValueError(f"Column {name!r} must hold numbers, but holds {words[0]!r}.")
        series = series.astype(object)
    values = (
        series.to_numpy(float, na_value=np.nan)
        if kind == "factor"
        else np.asarray(series.values, float)
    )
    if np.isinf(values).any():
        row = series.index[np.isinf(values).argmax()]
        raise ValueError(
            f"Column {name!r} has an infinite value in row {row}. Correct it, or replace it "
            "with NaN to treat it as missing."
        )
    return values


def from_numbers(values: np.ndarray, kind: str, zone: Any = "UTC") -> pd.Index:
    """The inverse of `as_numbers`, to the microsecond."""
    if kind == "number":
        return pd.Index(values)
    since = np.round(np.asarray(values) * 86400e6).astype("timedelta64[us]")
    if kind == "duration":
        return pd.Index(since)
    dates = pd.Index(np.datetime64(0, "us") + since)
    return dates.tz_localize("UTC").tz_convert(zone) if kind == "zoned date" else dates


def label(value: Any) -> str:
    """A level's name. The numbers 1 and 1.0 are one level."""
    if isinstance(value, float | np.floating) and float(value).is_integer():
        return str(int(value))
    return str(value)


def distinct(series: pd.Series) -> list[Any]:
    """The values that occur, in a category's own order or else sorted as R sorts them."""
    if isinstance(series.dtype, pd.CategoricalDtype):
        return list(series.cat.remove_unused_categories().cat.categories)
    values = series.dropna().unique()
    if len(values) and isinstance(values[0], str):
        return sorted(values, key=lambda value: (value.casefold(), value.swapcase()))
    return sorted(values)


@dataclass(frozen=True)
class Numeric:
    """One column on [0, 1], and an indicator if training values were missing.

    With the scaling "all" there is a column for each scaling, of which a chain takes one.
    """

    kind: str
    knots: np.ndarray  # the distinct training values, or just the extremes for linear scaling
    scaling: str
    has_missing: bool

    def __post_init__(self) -> None:
        _checks.choice("kind", self.kind, ("number", "date", "zoned date", "duration"))
        _checks.choice("scaling", self.scaling, (*SCALINGS, "all"))
        _checks.flag("has_missing", self.has_missing)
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
        return len(self.scalings) + self.has_missing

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
        if self.has_missing:
            out[-1] = reading.missing

    def rule(self, name: str, column: int, cut: float) -> str:
        """The condition under which a branch sends most of a row left."""
        if column == len(self.scalings):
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
        _checks.flag("has_missing", self.has_missing)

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


def check_text(series: pd.Series, name: str) -> None:
    """Raise if a column that would become a factor holds numbers or dates as text."""
    if series.dtype == object:
        text.refuse_disguised(name, [str(value) for value in series.dropna().unique()])
    elif isinstance(series.dtype, pd.CategoricalDtype):
        text.warn_of_labelled_numbers(name, distinct(series))
