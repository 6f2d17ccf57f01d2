"""The check that residuals are not alike from one time to the next."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from .. import _args
from ..columns.sample import is_constant_within, numbered
from ..columns.values import as_numbers, kind_of
from .evidence import Evidence, Finding

TIME_LIKE = re.compile(
    r"(.*[_. ])?(t|time\w*|date\w*|hours?|days?|weeks?|months?|quarter|qtr|years?|yr|period|"
    r"a?visit\w*|wave|occasion)([_. ].*)?",
    re.IGNORECASE,
)
SURE, NOTED, SERIOUS = 4.0, 0.2, 0.4  # in standard errors, and then as a correlation
FEWEST_PAIRS, MAX_COLUMNS = 30, 20
SORTED = 0.8  # the share of the response's steps that go one way, in rows that are sorted by it


class _Order(NamedTuple):
    time: str | None  # or else the rows' own order
    group: str | None
    groups: np.ndarray
    rows: np.ndarray  # in turn


def serial_correlation(seen: Evidence) -> Finding | None:
    worst: tuple[float, float, _Order] | None = None
    for order in _orders(seen):
        correlation, score = _lag_one(seen.scores[order.rows], order.groups[order.rows])
        if abs(correlation) > NOTED and score > SURE and (worst is None or score > 1.1 * worst[0]):
            worst = score, correlation, order
    if worst is None:
        return None
    _, correlation, (time, group, *_) = worst
    along = f"along {time!r}" if time else "in the order of the rows"
    within, bar = (f" within {group!r}", f" | {_args.quoted(group)}") if group else ("", "")
    if seen.family.takes_correlation:
        remedy = f'correlation="ar1({_args.quoted(time or "time")}{bar})".'
    else:
        remedy = f"cluster={group!r}." if group else "cluster= with blocks of time, such as months."
    first = "Pass" if time else "If that order is one of time, add a column of times, and pass"
    # Random effects of the series already make it the unit of the intervals.
    is_allowed_for = group in {
        name for t in seen.design.random for f in t.factors for name in f.variables
    }
    return Finding(
        f"Residuals have a serial correlation of {correlation:.2f} {along}{within}, where the fit "
        "takes them as independent. It follows their drift, and its intervals can be too narrow.",
        f"{first} {remedy}",
        bool(correlation > SERIOUS and not is_allowed_for and (time or not group)),
    )


def _orders(seen: Evidence) -> Iterator[_Order]:
    """Each way in which the rows may be series. The likelier come first."""
    design, n = seen.design, len(seen.y)
    columns = {name: own for name, own in seen.columns.items() if not own.isna().any()}
    times = [name for name, own in columns.items() if _is_time(name, own)][:5]
    labels = [name for name, own in columns.items() if own.dtype.kind != "f" or not (own % 1).any()]
    codes = {name: pd.factorize(columns[name])[0] for name in labels[: 10 * MAX_COLUMNS]}
    codes = {name: own for name, own in codes.items() if 0 < own.max() < n / 3}
    for time in times:
        values = as_numbers(columns[time], time)
        if len(np.unique(values)) == n:
            steps = np.diff(seen.observed.y[order := np.argsort(values)])
            if steps.min() < 0 < steps.max():  # or it only numbers the sorted responses
                yield _Order(time, None, np.zeros(n, int), order)
            continue
        for label in sorted(codes, key=lambda name: codes[name].max())[-MAX_COLUMNS:]:
            if numbered([pd.Series(codes[label]), pd.Series(values)]).max() + 1 == n:
                yield _Order(time, label, codes[label], np.lexsort((values, codes[label])))
    # Rows that are sorted by a group are compared within it.
    runs = [name for name, own in codes.items() if np.count_nonzero(np.diff(own)) == own.max()]
    runs = [name for name in runs if name not in times]
    group = max(runs, key=lambda name: codes[name].max(), default=None)
    groups = codes[group] if group else np.zeros(n, int)
    is_inner = np.diff(groups) == 0
    sorters = [seen.observed.y] + [
        as_numbers(own, name)
        for name, own in list(columns.items())[: 10 * MAX_COLUMNS]
        if name in design.variables and name not in times and kind_of(own) == "number"
    ]
    for values in sorters:
        steps = np.sign(np.diff(values))[is_inner]
        if steps.any() and abs(steps.sum()) > (2 * SORTED - 1) * np.count_nonzero(steps):
            return
    if not is_constant_within(seen.observed.y, groups):
        yield _Order(None, group, groups, np.arange(n))


def _is_time(name: str, column: pd.Series) -> bool:
    if (kind := kind_of(column)) == "number":
        return bool(TIME_LIKE.fullmatch(name) and np.isfinite(column).all())
    return kind != "factor"


def _lag_one(scores: np.ndarray, groups: np.ndarray) -> tuple[float, float]:
    """The correlation of neighbours beyond what any two rows of a group share, and its score."""
    sizes = np.bincount(groups)
    centred = scores - (np.bincount(groups, scores) / sizes)[groups]
    is_pair = (np.diff(groups) == 0) & (sizes[groups[1:]] > 2)
    if is_pair.sum() < FEWEST_PAIRS:
        return 0.0, 0.0
    # Half the squared difference of neighbours, over that of any two rows of their group.
    variances = (np.bincount(groups, centred**2) / np.maximum(sizes - 1, 1))[groups[1:][is_pair]]
    gaps = variances - np.diff(centred)[is_pair] ** 2 / 2
    error = np.sqrt(np.sum((centred[1:] * centred[:-1])[is_pair] ** 2))
    return float(gaps.sum() / variances.sum()), float(
        abs(gaps.sum()) / max(error, np.linalg.norm(variances))
    )
