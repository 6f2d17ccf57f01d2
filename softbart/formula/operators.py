"""R's operators on columns, in which a missing value stays missing unless the answer is known."""

import ast
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from ..columns.frames import plain
from ..columns.values import as_numbers, kind_of, label

MAX_VECTOR = 10_000
_ARITHMETIC: dict[type, Callable[[Any, Any], Any]] = {
    ast.Add: operator.add, ast.Sub: operator.sub, ast.Mult: operator.mul, ast.Pow: operator.pow,
    ast.Div: operator.truediv, ast.FloorDiv: operator.floordiv, ast.Mod: operator.mod,
}  # fmt: skip
_COMPARISONS: dict[type, Callable[[Any, Any], Any]] = {
    ast.Lt: operator.lt, ast.LtE: operator.le, ast.Gt: operator.gt, ast.GtE: operator.ge,
    ast.Eq: operator.eq, ast.NotEq: operator.ne,
}  # fmt: skip


def number(value: Any) -> Any:
    """An operand for arithmetic: floats, which cannot wrap around, or dates and durations."""
    if isinstance(value, pd.Timestamp | pd.Timedelta):
        return value
    if not isinstance(value, pd.Series):
        if not isinstance(value, int | float | np.number | np.bool_):
            raise TypeError(f"{value!r} is not a number")
        return np.float64(value)
    if kind_of(value) not in ("number", "factor"):
        return value
    return pd.Series(as_numbers(value, str(value.name)), value.index, name=value.name)


def vector(value: Any) -> list[Any]:
    """A constant, or a list of them, as a list."""
    if isinstance(value, pd.Series):
        raise TypeError("a column stands where constants are needed, such as c(1, 2)")
    return list(value) if isinstance(value, list) else [value]


def sequence(start: Any, end: Any, by: Any = None) -> list[float]:
    start, end = float(number(start)), float(number(end))
    by = (1 if end >= start else -1) if by is None else float(number(by))
    if not 0 <= (steps := (end - start) / by) < MAX_VECTOR:
        raise ValueError(f"a sequence must have 1 to {MAX_VECTOR:,} values")
    return [start + k * by for k in range(int(steps + 1e-10) + 1)]


def arithmetic(kind: type, left: Any, right: Any) -> Any:
    if kind is ast.MatMult:
        return sequence(left, right)
    if isinstance(left, list) or isinstance(right, list):
        pairs = np.broadcast(np.array(vector(left), float), np.array(vector(right), float))
        return [float(_ARITHMETIC[kind](*pair)) for pair in pairs]
    return _ARITHMETIC[kind](number(left), number(right))


def _truth(result: Any, unknown: Any) -> Any:
    if not isinstance(result, pd.Series):
        return np.nan if unknown else bool(result)
    return plain(result.astype("boolean").mask(np.broadcast_to(unknown, len(result))), "")


def negation(value: Any) -> Any:
    return _truth(number(value) == 0, pd.isna(value))


def logic(kind: type, left: Any, right: Any, legacy: bool = False) -> Any:
    """FALSE & NA is FALSE, and TRUE | NA is TRUE. In models of file format 1 both are missing."""
    left, right = number(left), number(right)
    unknown = pd.isna(left) | pd.isna(right)
    is_and = kind is ast.And
    decided = (left == 0) | (right == 0) if is_and else (abs(left) > 0) | (abs(right) > 0)
    return _truth(decided ^ is_and, unknown if legacy else unknown & ~decided)


def comparison(kind: type, left: Any, right: Any) -> Any:
    if kind is ast.In:
        return _membership(left, vector(right))
    if isinstance(left, list) or isinstance(right, list):
        raise TypeError("to compare with several values, write x %in% c(...)")
    unknown = pd.isna(left) | pd.isna(right)
    if np.all(unknown):
        return _truth(unknown, unknown)
    return _truth(_COMPARISONS[kind](left, right), unknown)


def _membership(value: Any, options: list[Any]) -> Any:
    """As R matches: by value, or by text if either side is text."""
    column = value if isinstance(value, pd.Series) else pd.Series([value])
    present = [option for option in options if not pd.isna(option)]
    if kind_of(column) not in ("number", "factor"):
        found = column.isin(pd.Series(present).astype(column.dtype))
    else:
        texts = {label(option) for option in present}
        matches = [v for v in column.dropna().unique() if v in present or label(v) in texts]
        found = column.isin(matches)
    found |= column.isna() & (len(present) < len(options))
    return found if isinstance(value, pd.Series) else bool(found.iloc[0])
