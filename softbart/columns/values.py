"""What a plain column holds: its kind, its numbers, and the names of its levels."""

from typing import Any

import numpy as np
import pandas as pd

from . import text

_KINDS = {"i": "number", "u": "number", "f": "number", "M": "date", "m": "duration"}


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
    if series.dtype.kind == "O" and any(isinstance(value, str) for value in values):
        return sorted(values, key=lambda value: (str(value).casefold(), str(value).swapcase()))
    return sorted(values)


def check_text(series: pd.Series, name: str) -> None:
    """Raise if a column that would become a factor holds numbers or dates as text."""
    if series.dtype == object:
        text.refuse_disguised(name, [str(value) for value in series.dropna().unique()])
    elif isinstance(series.dtype, pd.CategoricalDtype):
        text.warn_of_labelled_numbers(name, distinct(series))
