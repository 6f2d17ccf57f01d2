"""The functions that a formula may call without being given them. All work row by row."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from .encoders import as_numbers, kind_of, label
from .frames import plain


def number(value: Any) -> Any:
    """An operand for arithmetic: floats, which cannot wrap around, or dates and durations."""
    if not isinstance(value, pd.Series):
        if not isinstance(value, int | float | np.number | np.bool_):
            raise TypeError(f"{value!r} is not a number")
        return np.float64(value)
    if kind_of(value) not in ("number", "factor"):
        return value
    return pd.Series(as_numbers(value, str(value.name)), value.index, name=value.name)


def truth(result: Any, *operands: Any) -> Any:
    """A condition's result, which is missing wherever an operand is."""
    if not isinstance(result, pd.Series):
        return bool(result)
    result = result.astype("boolean")
    for operand in operands:
        if isinstance(operand, pd.Series):
            result = result.mask(operand.isna())
    return plain(result, "")


def _numeric(function: Callable[..., Any], arity: int = 1) -> Callable[..., Any]:
    def call(*values: Any) -> Any:
        if len(values) != arity:  # a ufunc would take one more as the place for its output
            raise TypeError(f"it takes {arity} argument{'s' * (arity > 1)}, not {len(values)}")
        return function(*map(number, values))

    return call


def _same(value: Any) -> Any:
    return value


def _only_as_response(*_: Any, **__: Any) -> Any:
    raise ValueError("it can only be the whole response")


def _factor(values: pd.Series, levels: list[Any] | None = None, ordered: bool = False) -> pd.Series:
    values = values.astype("category")
    if levels is not None:
        values = values.cat.rename_categories(label)
        wanted = [label(level) for level in levels]
        values = values.cat.set_categories([*wanted, *values.cat.categories.difference(wanted)])
    return values.cat.as_ordered() if ordered else values.cat.as_unordered()


def _ordered(values: pd.Series, levels: list[Any] | None = None) -> pd.Series:
    return _factor(values, levels, True)


def _log(values: Any, base: float | None = None) -> Any:
    return np.log(number(values)) / (1 if base is None else np.log(number(base)))


def _round(values: Any, digits: float = 0) -> Any:
    return np.round(number(values), int(digits))


def _where(condition: pd.Series, yes: Any, no: Any) -> pd.Series:
    condition = number(condition)
    yes, no = (pd.Series(value, condition.index).astype(object) for value in (yes, no))
    return yes.where(condition != 0, no).mask(condition.isna())


_UNARY = (
    "abs sign sqrt cbrt square exp exp2 expm1 log2 log10 log1p floor ceil trunc sin cos tan "
    "arcsin arccos arctan sinh cosh tanh arcsinh arctanh"
)
_NUMPY: dict[str, Callable[..., Any]] = {
    **{name: _numeric(getattr(np, name)) for name in _UNARY.split()},
    **{name: _numeric(getattr(np, name), 2) for name in ("power", "minimum", "maximum", "hypot")},
    "clip": _numeric(np.clip, 3),
    "log": _log,
    "round": _round,
    "where": _where,
    "isnan": pd.isna,
}
_R_NAMES = {
    "asin": "arcsin", "acos": "arccos", "atan": "arctan", "asinh": "arcsinh", "atanh": "arctanh",
    "ceiling": "ceil", "pmin": "minimum", "pmax": "maximum", "ifelse": "where", "is.na": "isnan",
}  # fmt: skip

FACTOR_MAKERS: dict[str, Callable[..., Any]] = {
    **dict.fromkeys(("C", "factor", "as.factor"), _factor),
    **dict.fromkeys(("ordered", "as.ordered"), _ordered),
}
RESPONSE_MAKERS = ("cbind", "Surv")
ALLOWED: dict[str, Callable[..., Any]] = {
    **{prefix + name: f for name, f in _NUMPY.items() for prefix in ("", "np.", "numpy.")},
    **{name: _NUMPY[ours] for name, ours in _R_NAMES.items()},
    **dict.fromkeys(("logit", "qlogis"), _numeric(special.logit)),
    **dict.fromkeys(("expit", "plogis"), _numeric(special.expit)),
    **FACTOR_MAKERS,
    "cbind": _only_as_response,
    "Surv": _only_as_response,
    "I": _same,
    "offset": _same,
    "c": lambda *values: list(values),
}
CONSTANTS = {
    "TRUE": True,
    "True": True,
    "FALSE": False,
    "False": False,
    "pi": np.pi,
    "np.pi": np.pi,
}
