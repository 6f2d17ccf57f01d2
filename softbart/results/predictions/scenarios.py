"""What the model predicts for a set of rows when some of their variables are changed."""

from collections import ChainMap
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ... import _checks
from ...design import encoders
from ...design.design import Design, Rows
from ...design.sample import Sample
from .quantities import Quantity


@dataclass(frozen=True)
class Variable:
    """A column of the data, in its own units."""

    name: str
    series: pd.Series
    is_factor: bool

    @classmethod
    def find(cls, design: Design, sample: Sample, name: Any) -> "Variable":
        """`name` is a column, or a term of one column such as ``log(x)``."""
        name = str(name)
        if name not in design.variables:
            terms = {e.name: e.variables for e in design.expressions}
            if len(terms.get(name, ())) != 1:
                aside = [note for note in design.notes if repr(name) in note]
                hint = " " + aside[0] if aside else _checks.suggestion(name, design.variables)
                raise ValueError(f"{name!r} is not a variable of the model.{hint}")
            (name,) = terms[name]
        series = sample.columns[name]
        return cls(
            name, series, encoders.kind_of(series) == "factor" or name in design.made_factors
        )

    @cached_property
    def numbers(self) -> np.ndarray:
        return encoders.as_numbers(self.series, self.name)

    @cached_property
    def knots(self) -> np.ndarray:
        return np.unique(self.numbers[~np.isnan(self.numbers)])

    @cached_property
    def levels(self) -> pd.Series:
        return self.as_column(encoders.distinct(self.series))

    def from_numbers(self, values: np.ndarray) -> pd.Series:
        zone = getattr(self.series.dtype, "tz", None)
        return pd.Series(encoders.from_numbers(values, encoders.kind_of(self.series), zone))

    def as_column(self, values: Any) -> pd.Series:
        """Values of this variable that the user gave, with dates parsed."""
        kind, values = encoders.kind_of(self.series), pd.Series(list(values))
        if kind == "duration":
            return pd.to_timedelta(values)
        if kind in ("date", "zoned date"):
            values = pd.to_datetime(values)
            if kind == "zoned date" and values.dt.tz is None:
                return values.dt.tz_localize(self.series.dt.tz)
        elif self.is_factor and values.isin(encoders.distinct(self.series)).all():
            return values.astype(self.series.dtype)
        return values


class Block:
    """Some rows, and the model's draws for them as they are and as they might be."""

    def __init__(
        self, wanted: Quantity, sample: Sample, rows: Rows, part: slice | np.ndarray
    ) -> None:
        self.quantity, self.sample, self.part = wanted, sample, part
        self.rows = rows.take(part)
        self.links = [link.at(self.rows) for link in wanted.links]
        self._changed: tuple[str, ...] | None = None

    def with_values(self, values: Mapping[str, pd.Series]) -> np.ndarray:
        """Draws (draw, row) after each variable is set to one value, or to a value per row."""
        design, n = self.quantity.posterior.design, len(self.rows)
        if self._changed != tuple(values):
            # Only trees that split on these variables can change, so the rest is computed once.
            self._changed, self._using = tuple(values), design.columns_using(values)
            self._rest = np.subtract(self.links, self._changing_parts(self.rows))
        columns = {
            name: (column if len(column) == n else column.repeat(n)).reset_index(drop=True)
            for name, column in values.items()
        }
        rows = design.recode(self.rows, ChainMap(columns, _Sliced(self.sample, self.part)), values)
        parts = self._changing_parts(rows)
        for part, rest in zip(parts, self._rest, strict=True):
            part += rest
        return self.quantity.combine(parts, rows)

    def _changing_parts(self, rows: Rows) -> list[np.ndarray]:
        return [link.at(rows, self._using) for link in self.quantity.links]


class _Sliced(dict[str, pd.Series]):
    """A sample's columns at some rows, cut out only when they are asked for."""

    def __init__(self, sample: Sample, part: slice | np.ndarray) -> None:
        self.sample, self.part = sample, part

    def __missing__(self, name: str) -> pd.Series:
        return self.sample.columns[name].iloc[self.part].reset_index(drop=True)


def predictable(design: Design, sample: Sample) -> tuple[Sample, Rows]:
    """The rows that the model can predict, and their encoding."""
    rows = design.encode(sample.columns)
    if not rows.valid.any():
        raise ValueError("The data has no row to average over.")
    return (sample, rows) if rows.valid.all() else (sample.take(rows.valid), rows.take(rows.valid))
