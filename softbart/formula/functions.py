"""The functions that a formula may call without being given them."""

import ast
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from ..columns.values import label
from . import operators
from .operators import number, vector
from .remembering import LEARNING, Reference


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


def _strata(*columns: pd.Series) -> pd.Series:
    """A level for each combination."""
    first, *others = (
        column.astype(object).map(label, "ignore").astype(object) for column in columns
    )
    for other in others:
        first = first + ", " + other
    return first


def _log(values: Any, base: float | None = None) -> Any:
    return np.log(number(values)) / (1 if base is None else np.log(number(base)))


def _round(values: Any, digits: float = 0) -> Any:
    return np.round(number(values), int(digits))


def _where(condition: Any, yes: Any, no: Any) -> Any:
    columns = [value for value in (condition, yes, no) if isinstance(value, pd.Series)]
    if not columns:
        return np.nan if pd.isna(condition) else yes if condition else no
    condition = pd.Series(number(condition), columns[0].index)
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

FACTOR_MAKERS = ("C", "factor", "as.factor", "ordered", "as.ordered", "relevel")
STEPPED = {
    *FACTOR_MAKERS, "as.integer", "ceil", "ceiling", "cut", "floor", "ifelse", "round", "sign",
    "strata", "trunc", "where", "xor",
}  # fmt: skip
DIRECTIONS = {"increasing": 1, "decreasing": -1}
RESPONSE_MAKERS = ("cbind", "Surv")
ALLOWED: dict[str, Callable[..., Any]] = {
    **{prefix + name: f for name, f in _NUMPY.items() for prefix in ("", "np.", "numpy.")},
    **{name: _NUMPY[ours] for name, ours in _R_NAMES.items()},
    **dict.fromkeys(("logit", "qlogis"), _numeric(special.logit)),
    **dict.fromkeys(("expit", "plogis"), _numeric(special.expit)),
    **LEARNING,
    "xor": lambda a, b: operators.comparison(ast.NotEq, *map(operators.negation, (a, b))),
    "seq": operators.sequence,
    "Treatment": lambda reference=None: Reference(reference, True, 0),
    "contr.treatment": lambda n=None, base=None: Reference(base, False, 1),
    "as.Date": pd.to_datetime,
    "cbind": _only_as_response,
    "Surv": _only_as_response,
    "I": _same,
    "offset": _same,
    "strata": _strata,
    "cluster": _same,
    **dict.fromkeys(DIRECTIONS, _same),
    "c": lambda *values: [item for value in values for item in vector(value)],
}
CONSTANTS = {
    "TRUE": True,
    "True": True,
    "FALSE": False,
    "False": False,
    "pi": np.pi,
    "np.pi": np.pi,
}
FALLBACKS = {"NA": np.nan, "T": True, "F": False, "Inf": np.inf, "np.nan": np.nan, "np.inf": np.inf}
# What to write in place of functions that other packages' formulas have.
_SMOOTH = "Trees need no {name}(): they find shape and interactions by themselves. Write x + z."
RANDOM = "In place of {name}(g), write (1 | g)."
ELSEWHERE = {
    **dict.fromkeys(("mo", "mono"), "In place of {name}(x), write increasing(x) or decreasing(x)."),
    **dict.fromkeys(("s", "te", "ti", "t2", "lo", "bs", "ns", "cr", "rcs", "pspline"), _SMOOTH),
    **dict.fromkeys(
        ("center", "standardize"), "Trees need no {name}(). In linear, write scale(x)."
    ),
    "interaction": "There is no {name}(). List its variables as terms.",
    **dict.fromkeys(
        ("Error", "frailty", "frailty.gamma", "frailty.gaussian", "random", "re"), RANDOM
    ),
    **dict.fromkeys(
        ("Sum", "Helmert", "Diff", "Poly", "contr.sum", "contr.helmert", "contr.poly"),
        "There is no {name}(): levels are set against the first, which relevel(x, ref=) chooses. "
        'For other comparisons, use margins() or effects({{"x": "pairwise"}}).',
    ),
}
# The same, for what brms adds to a response after a bar.
ADDITIONS = {
    "trials": "Write cbind({y}, {x} - {y}) ~ ..., with the successes and the failures.",
    "cens": "Write Surv({y}, event) ~ ..., where event is 1 if the time was not censored.",
    "weights": "Pass weights={x!r}.",
    "rate": "Add offset(log({x})) to the predictors.",
    "se": "Pass weights of 1 / {x}^2 and prior=Prior(sigma=1), and add (1 | study).",
}
