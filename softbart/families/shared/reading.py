"""Reading a response's values, for the families to share."""

import numpy as np
import pandas as pd

from ... import _args
from ...columns.sample import Sample
from ...columns.text import warn_of_odd_levels
from ...columns.values import as_numbers, check_text, distinct, kind_of, label
from ...design.encoders import Factor
from ...formula.expressions import Expression

MAX_CLASSES = 50
MAX_OFFSET = 50  # from their median


def column(response: Expression, rows: Sample) -> pd.Series:
    """The response as one column of numbers or levels."""
    if response.parts:
        takers = {"cbind": '"logit"', "Surv": '"hazard", "cox", "aft" or "gaussian"'}[
            str(response.outer_function)
        ]
        raise ValueError(f"The response {response.name!r} needs family={takers}.")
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


def two_levels(response: Expression, rows: Sample, family: str, advice: str = "") -> list[str]:
    values, name = values_of(response, rows), response.name
    if len(values) > 2:
        check_text(column(response, rows), name)
        if not is_levels(response, rows) and values[0] >= 0 and values[-1] <= 1:
            advice = f' For a proportion, pass family="beta".{advice}'
        raise ValueError(
            f"The response {name!r} has {len(values):,} levels: "
            f"{_args.listing(map(label, values))}. A {family} model needs two. To set one level "
            f"against the rest, write I({name} == {np.array(values[:1]).tolist()[0]!r}) ~ ..."
            + advice
        )
    return [label(value) for value in values]


def many_levels(response: Expression, rows: Sample) -> list[str]:
    values, series = values_of(response, rows), column(response, rows)
    check_text(series, response.name)
    if len(values) > MAX_CLASSES:
        rarest = series.value_counts().loc[values].idxmin()
        raise ValueError(
            f"The response {response.name!r} has {len(values):,} levels, such as {label(rarest)!r} "
            f"in row {series.index[(series == rarest).argmax()]}, and the limit is {MAX_CLASSES}. "
            "Is it an identifier or free text? If not, merge its rare levels."
        )
    warn_of_odd_levels(response.name, levels := [label(value) for value in values])
    return levels


def is_levels(response: Expression, rows: Sample) -> bool:
    return not response.parts and kind_of(column(response, rows)) == "factor"


def counted(rows: Sample) -> np.ndarray:
    return np.ones(len(rows), bool) if rows.weights is None else rows.weights > 0


def require_near(offset: np.ndarray, rows: Sample) -> None:
    rule = f"An offset on the log scale must lie within {MAX_OFFSET} of the median one"
    advice = "For an exposure, write offset(log(exposure))."
    require(np.abs(offset - np.median(offset)) <= MAX_OFFSET, offset, rows, rule, advice)


def require(
    holds: np.ndarray, values: np.ndarray, rows: Sample, rule: str, advice: str = ""
) -> None:
    """Raise at the first row that breaks a rule. Missing values and rows of weight zero pass."""
    broken = ~holds & ~np.isnan(values) & counted(rows)
    if broken.any():
        at, others = broken.argmax(), broken.sum() - 1
        also = f" (and {others:,} more)" if others else ""
        raise ValueError(
            f"{rule}, but row {rows.index[at]} has {values[at]:g}{also}. {advice}".strip()
        )


def counts(values: np.ndarray, rows: Sample, what: str, advice: str = "") -> np.ndarray:
    """Whole numbers that are not negative. What is within rounding of one is rounded."""
    whole = np.round(values)
    require(whole >= 0, values, rows, f"{what} must not be negative")
    is_whole = np.abs(values - whole) <= 1e-9 * np.maximum(1, whole)
    require(is_whole, values, rows, f"{what} must be whole numbers, not fractions", advice)
    require(whole < 1e12, values, rows, f"{what} must be below 1e12")
    return whole


def numbers(response: Expression, rows: Sample, levels: list[str] | None) -> np.ndarray:
    """The response as numbers, or as the places of its `levels`."""
    series, name = column(response, rows), response.name
    if levels is None:
        return as_numbers(series, name)
    reading = Factor(levels, False, False).read(series, name)
    if reading.unseen:
        raise ValueError(
            f"The response {name!r} has levels that were not seen in training: "
            f"{_args.listing(reading.unseen)}."
        )
    return np.where(reading.missing, np.nan, reading.values)
