"""Reading a response's values, for the families to share."""

import numpy as np
import pandas as pd

from .. import _checks
from ..design.encoders import Factor, as_numbers, check_text, distinct, kind_of, label
from ..design.expressions import Expression
from ..design.sample import Sample


def column(response: Expression, rows: Sample) -> pd.Series:
    """The response as one column of numbers or levels."""
    series = response.evaluate(rows.columns)
    if kind_of(series) not in ("number", "factor"):
        raise ValueError(
            f"The response {response.name!r} holds {kind_of(series)}s. Convert it to numbers first."
        )
    return series


def values_of(response: Expression, rows: Sample) -> list:
    """The distinct values of a training response, of which there must be two or more."""
    series, name = column(response, rows), response.name
    is_factor = kind_of(series) == "factor"
    values = distinct(series) if is_factor else list(np.unique(as_numbers(series, name)))
    if len(values) == 1:
        raise ValueError(
            f"The response {name!r} is constant: it has only one class or value, "
            f"{label(values[0])!r}, so there is nothing to fit."
        )
    return values


def two_levels(response: Expression, rows: Sample, family: str) -> list[str]:
    values, name = values_of(response, rows), response.name
    if len(values) > 2:
        check_text(column(response, rows), name)
        raise ValueError(
            f"The response {name!r} has {len(values):,} levels: "
            f"{_checks.listing(map(label, values))}. A {family} model needs two. To set one level "
            f"against the rest, write I({name} == {np.array(values[:1]).tolist()[0]!r}) ~ ..."
        )
    return [label(value) for value in values]


def numbers(response: Expression, rows: Sample, levels: list[str] | None) -> np.ndarray:
    """The response as numbers, or as the places of its `levels`."""
    series, name = column(response, rows), response.name
    if levels is None:
        return as_numbers(series, name)
    reading = Factor(levels, False, False).read(series, name)
    if reading.unseen:
        raise ValueError(
            f"The response {name!r} has levels that were not seen in training: "
            f"{_checks.listing(reading.unseen)}."
        )
    return np.where(reading.missing, np.nan, reading.values)
