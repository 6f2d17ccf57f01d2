"""R's functions that learn from the training column.

Each takes a `memory` first, which it fills when it is empty, and otherwise only reads. So a new
row is treated as a training row was. The memory is saved with the model, and must suit JSON.
"""

from collections.abc import Callable
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .. import _args
from ..columns.values import as_numbers, distinct, kind_of, label
from .operators import number, vector

Memory = dict[str, Any]
MAX_DEGREE = 20
WARNING = "warning"  # the key under which a function leaves the user a word, when it learns


class Reference(NamedTuple):
    """The reference level of treatment contrasts, as patsy and R give it."""

    level: Any
    is_value: bool  # whether a number may be a level itself, and not only a place
    first: int  # the place of the first level

    def among(self, levels: list[str]) -> str:
        if self.level is None:
            return levels[0]
        if isinstance(self.level, str | bool) or (self.is_value and label(self.level) in levels):
            return label(self.level)
        if not 0 <= self.level - self.first < len(levels):
            raise ValueError(f"there is no level number {self.level:g} in {_args.listing(levels)}")
        return levels[int(self.level) - self.first]


def _levels(memory: Memory, values: pd.Series) -> list[str]:
    if "levels" not in memory:
        memory["levels"] = list(dict.fromkeys(map(label, distinct(values))))
    return list(memory["levels"])


def _in_order(values: pd.Series, first: list[str]) -> pd.Series:
    """A category of labels, with these levels first."""
    rest = [name for name in dict.fromkeys(map(label, distinct(values))) if name not in first]
    return pd.Series(
        pd.Categorical(values.astype(object).map(label, "ignore"), first + rest), values.index
    )


def _factor(
    memory: Memory, values: pd.Series, levels: Any = None, labels: Any = None, ordered: bool = False
) -> pd.Series:
    if isinstance(labels, bool):  # C(x, levels, TRUE)
        labels, ordered = None, labels
    if isinstance(levels, Reference):  # C(x, Treatment('b'))
        return _relevel(memory, values, levels.among(_levels(memory, values)))
    if levels is None and labels is None:
        if not isinstance(values.dtype, pd.CategoricalDtype):
            values = values.astype(pd.CategoricalDtype(distinct(values)))
        return values.cat.as_ordered() if ordered else values.cat.as_unordered()
    wanted = _levels(memory, values) if levels is None else [label(v) for v in vector(levels)]
    found = _in_order(values, wanted)
    unlisted = list(found.cat.categories[len(wanted) :])
    if unlisted and levels is not None:
        absent = [name for name in wanted if not (found == name).any()]
        memory[WARNING] = (
            f"levels= leaves out {_args.listing(unlisted)}, which "
            + ("come after the listed levels" if labels is None else "count as missing")
            + f". It lists {_args.listing(absent)}, which the data lacks: is that misspelt"
            * bool(absent)
            + ("?" if absent else ". List every level.")
        )
    if labels is not None:
        names = [label(name) for name in vector(labels)]
        names = (
            [f"{names[0]}{k + 1}" for k in range(len(wanted))]
            if len(names) == 1 < len(wanted)
            else names
        )
        if len(names) != len(wanted):
            raise ValueError(f"it has {len(names)} labels for the levels {_args.listing(wanted)}")
        renamed = found.astype(object).map(dict(zip(wanted, names, strict=True)))
        found = pd.Series(pd.Categorical(renamed, list(dict.fromkeys(names))), values.index)
    return found.cat.as_ordered() if ordered else found


def _ordered(
    memory: Memory, values: pd.Series, levels: Any = None, labels: Any = None
) -> pd.Series:
    return _factor(memory, values, levels, labels, True)


def _relevel(memory: Memory, values: pd.Series, ref: Any) -> pd.Series:
    levels = _levels(memory, values)
    if not isinstance(ref, str) and 1 <= ref <= len(levels):  # as in R, a number is a place
        ref = levels[int(ref) - 1]
    if label(ref) not in levels:
        raise ValueError(f"{ref!r} is none of the levels {_args.listing(levels)}")
    return _in_order(values, list(dict.fromkeys([label(ref), *levels])))


def _as_numeric(memory: Memory, values: Any) -> Any:
    if not isinstance(values, pd.Series):
        return float(values)
    if "levels" in memory or (not memory and isinstance(values.dtype, pd.CategoricalDtype)):
        if "levels" not in memory:  # R counts unused levels too
            memory["levels"] = [label(level) for level in values.cat.categories]
        places = {level: place for place, level in enumerate(memory["levels"], 1)}
        return (
            values.astype(object)
            .map(lambda v: places.get(label(v), np.nan), "ignore")
            .astype(float)
        )
    memory["plain"] = True
    if kind_of(values) == "factor":
        return pd.to_numeric(values.astype(object), errors="coerce").astype(float)
    return pd.Series(as_numbers(values, str(values.name)), values.index)


def _present(values: pd.Series) -> np.ndarray:
    return np.asarray(number(values).dropna(), float)


def _scale(memory: Memory, values: pd.Series, center: Any = True, scale: Any = True) -> pd.Series:
    if not memory:
        x = _present(values)
        memory["centre"] = float(x.mean() if center is True else center)
        spread = np.sqrt(np.sum((x - memory["centre"]) ** 2) / (len(x) - 1))
        memory["scale"] = float(spread if scale is True else scale or 1)
    return (number(values) - memory["centre"]) / memory["scale"]


def _poly(memory: Memory, values: pd.Series, degree: Any = 1, raw: bool = False) -> pd.DataFrame:
    """Polynomials that are orthonormal in training, by their three-term recurrence."""
    degree, x = _args.integer("the degree", int(degree), 1, MAX_DEGREE), number(values)
    if raw:
        return pd.DataFrame({power: x**power for power in range(1, degree + 1)})
    is_new = not memory
    if is_new and x.nunique() <= degree:
        raise ValueError("the degree must be less than the number of distinct values")
    columns = [0 * x, (0 * x + 1) / np.sqrt(memory.setdefault("count", int(x.count())))]
    for k in range(degree):
        if is_new:
            memory[f"centre {k}"] = float((x * columns[-1] ** 2).sum())
        centre, norm = memory[f"centre {k}"], memory.get(f"norm {k - 1}", 0)
        column = (x - centre) * columns[-1] - norm * columns[-2]
        if is_new:
            memory[f"norm {k}"] = float(np.sqrt((column**2).sum()))
        columns.append(column / memory[f"norm {k}"])
    return pd.DataFrame(dict(enumerate(columns[2:])))


def _cut(
    memory: Memory,
    values: pd.Series,
    breaks: Any,
    labels: Any = None,
    include_lowest: bool = False,
    right: bool = True,
    dig_lab: int = 3,
    ordered_result: bool = False,
) -> pd.Series:
    x = number(values)
    if not memory:
        ends = np.sort(np.array(vector(breaks), float))
        if len(ends) == 1:
            ends = np.linspace(x.min(), x.max(), _args.integer("breaks", int(ends[0]), 2, 1000) + 1)
            ends[[0, -1]] += np.array([-1, 1]) * (x.max() - x.min()) / 1000
        if not (np.diff(ends) > 0).all():
            raise ValueError("its breaks are not distinct")
        memory["breaks"] = ends.tolist()
    ends = memory["breaks"]
    codes = np.searchsorted(ends, x, "left" if right else "right") - 1
    if include_lowest:
        codes[x == ends[0 if right else -1]] = 0 if right else len(ends) - 2
    codes[codes == len(ends) - 1] = -1
    if labels is False:
        return pd.Series(np.where(codes < 0, np.nan, codes + 1), values.index)
    names = (
        _intervals(ends, right, include_lowest, int(dig_lab)) if labels is None else vector(labels)
    )
    if len(names) != len(ends) - 1:
        raise ValueError(f"it has {len(names)} labels for {len(ends) - 1} intervals")
    return pd.Series(
        pd.Categorical.from_codes(codes, [label(n) for n in names], bool(ordered_result)),
        values.index,
    )


def _intervals(ends: list[float], right: bool, include_lowest: bool, digits: int) -> list[str]:
    spellings = (
        [f"{end:.{n}g}".replace("inf", " Inf").replace("- ", "-") for end in ends]
        for n in range(min(digits, 17), 18)
    )
    texts = next(texts for texts in spellings if len(set(texts)) == len(ends))
    names = [f"({a},{b}]" if right else f"[{a},{b})" for a, b in pairwise(texts)]
    if include_lowest and right:
        names[0] = "[" + names[0][1:]
    elif include_lowest:
        names[-1] = names[-1][:-1] + "]"
    return names


def _statistic(function: Callable[..., Any]) -> Callable[..., Any]:
    def call(
        memory: Memory, values: pd.Series, *others: Any, na_rm: bool = False, **named: Any
    ) -> Any:
        if not memory:
            if values.isna().any() and not na_rm:
                raise ValueError(f"{values.name!r} has missing values. Add na.rm=TRUE")
            memory["value"] = np.asarray(function(_present(values), *others, **named)).tolist()
        return memory["value"]

    return call


LEARNING: dict[str, Callable[..., Any]] = {
    **dict.fromkeys(("C", "factor", "as.factor"), _factor),
    **dict.fromkeys(("ordered", "as.ordered"), _ordered),
    **dict.fromkeys(("as.numeric", "as.double"), _as_numeric),
    "as.integer": lambda memory, values: np.trunc(_as_numeric(memory, values)),
    "relevel": _relevel,
    "scale": _scale,
    "poly": _poly,
    "cut": _cut,
    "mean": _statistic(lambda x: x.mean()),
    "median": _statistic(lambda x: np.median(x)),
    "min": _statistic(lambda x: x.min()),
    "max": _statistic(lambda x: x.max()),
    "sd": _statistic(lambda x: x.std(ddof=1)),
    "quantile": _statistic(lambda x, probs=(0, 0.25, 0.5, 0.75, 1): np.quantile(x, probs)),
}
