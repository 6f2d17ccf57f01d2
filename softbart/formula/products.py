"""The columns of crossed terms, as in ``linear="a * arm"`` and ``(0 + arm | g)``."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..columns.values import as_numbers, distinct, kind_of, label
from .expressions import Columns, Expression, Reader

Part = tuple[Expression, str | None]  # a number, or whether a factor has one level


class Product(Expression):
    def __init__(self, parts: Sequence[Part]) -> None:
        name = ":".join(
            part.name + ("" if level is None else f"[{level}]") for part, level in parts
        )
        super().__init__(name, [name], {}, bare=True)
        self.factors = parts
        self.variables = list(dict.fromkeys(v for part, _ in parts for v in part.variables))
        self.functions = {k: f for part, _ in parts for k, f in part.functions.items()}

    @property
    def is_bare(self) -> bool:
        return False

    @property
    def is_smooth(self) -> bool:
        return all(part.is_smooth for part, _ in self.factors)

    def trained(self, columns: Columns) -> "Product":
        return Product([(part.trained(columns), level) for part, level in self.factors])

    def evaluate(self, columns: Columns) -> pd.Series:
        total = np.ones(len(index := columns[self.variables[0]].index))
        for part, level in self.factors:
            values = part.evaluate(columns)
            if level is None and kind_of(values) != "factor":
                total = total * as_numbers(values, part.name)
            else:  # until its levels are known, it only says where it is missing
                codes, seen = pd.factorize(values)
                total = total * np.array([*(label(own) == level for own in seen), np.nan])[codes]
        return pd.Series(total, index)

    def to_dict(self) -> dict[str, Any]:
        return {"product": [[part.to_dict(), level] for part, level in self.factors]}


def read_slope(saved: Mapping[str, Any], read: Reader) -> Expression:
    if "product" not in saved:
        return read(saved)
    return Product(
        [(read(part), None if level is None else str(level)) for part, level in saved["product"]]
    )


def coded(slopes: Sequence[Expression], has_intercept: bool, columns: Columns) -> list[Expression]:
    """As in R, a factor loses its first level only where the term without it is there too."""
    terms = [s.factors if isinstance(s, Product) else [(s, None)] for s in slopes]
    present = {frozenset(part.key for part, _ in parts) for parts in terms}
    present |= {frozenset()} if has_intercept else set()
    found: list[Expression] = []
    for slope, parts in zip(slopes, terms, strict=True):
        keys, each = frozenset(part.key for part, _ in parts), list[list[Part]]()
        for part, known in parts:
            values = part.evaluate(columns)
            if known is not None or kind_of(values) != "factor":
                each.append([(part, known)])
                continue
            levels = [(part, label(level)) for level in distinct(values)]
            each.append([*levels[keys - {part.key} in present :]])
            present.add(keys - {part.key})  # its levels add up to that term
        is_usual = not isinstance(slope, Product) and (has_intercept or each == [[(slope, None)]])
        found += [slope] if is_usual else [Product(one) for one in itertools.product(*each)]
    return found
