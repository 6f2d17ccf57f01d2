"""Random terms such as ``(x | g)``: as they were written, and with their groups."""

import zlib
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..columns import text
from ..columns.values import label
from ..formula.expressions import Columns, Expression, Reader
from ..formula.products import read_slope
from .encoders import MISSING
from .terms import LinearTerm


class RandomRows(NamedTuple):
    codes: np.ndarray  # of each row's group. A new group's is negative, and made from its name.
    Z: np.ndarray  # (effect, row)

    def take(self, at: slice | np.ndarray) -> "RandomRows":
        return RandomRows(np.array(self.codes[at]), np.array(self.Z[:, at]))


@dataclass(frozen=True)
class RandomTerm:
    has_intercept: bool
    slopes: list[LinearTerm]  # scaled, but not centred
    factors: list[Expression]
    levels: list[list[str]]  # each group's level of each factor

    @property
    def group_name(self) -> str:
        return ":".join(factor.name for factor in self.factors)

    @property
    def names(self) -> list[str]:
        """Of its effects."""
        return ["Intercept"] * self.has_intercept + [name for s in self.slopes for name in s.names]

    @property
    def scales(self) -> np.ndarray:
        return np.concatenate([[1.0] * self.has_intercept, *(slope.scale for slope in self.slopes)])

    @property
    def expressions(self) -> list[Expression]:
        return [slope.term.expression for slope in self.slopes] + self.factors

    @cached_property
    def _codes(self) -> dict[tuple[str, ...], int]:
        return {tuple(level): code for code, level in enumerate(self.levels)}

    def codes(self, columns: Columns) -> np.ndarray:
        places, levels = groups_of(self.factors, columns)
        new = (MISSING - zlib.crc32(repr(level).encode(errors="replace")) for level in levels)
        return np.array(
            [self._codes.get(level, code) for level, code in zip(levels, new, strict=True)],
            np.int64,
        )[places]

    def twin_warning(self, columns: Columns) -> str:
        """A new group is no mistake, unless it looks like a known one."""
        for k, factor in enumerate(self.factors):
            known = dict.fromkeys(level[k] for level in self.levels)
            seen = map(label, factor.evaluate(columns).dropna().unique())
            if twin := text.twin_among([name for name in seen if name not in known], list(known)):
                return (
                    f"Column {factor.name!r} has groups that were not seen in training, which get "
                    f"no random effects of their own.{twin}"
                )
        return ""

    def to_dict(self) -> dict[str, Any]:
        slopes, factors = ([part.to_dict() for part in own] for own in (self.slopes, self.factors))
        return {
            "has_intercept": self.has_intercept,
            "slopes": slopes,
            "factors": factors,
            "levels": self.levels,
        }

    @classmethod
    def from_dict(cls, saved: Mapping[str, Any], read: Reader) -> "RandomTerm":
        return cls(
            bool(saved["has_intercept"]),
            [LinearTerm.from_dict(s, partial(read_slope, read=read)) for s in saved["slopes"]],
            [read(factor) for factor in saved["factors"]],
            [[str(name) for name in level] for level in saved["levels"]],
        )


def groups_of(
    factors: list[Expression], columns: Columns
) -> tuple[np.ndarray, list[tuple[str, ...]]]:
    """Each row's place among the sorted combinations of levels, and their labels."""
    coded = [pd.factorize(f.evaluate(columns), sort=True, use_na_sentinel=False) for f in factors]
    combinations, places = np.unique([codes for codes, _ in coded], axis=1, return_inverse=True)
    labels = [np.array([label(value) for value in values], object) for _, values in coded]
    levels = zip(
        *(own[codes] for own, codes in zip(labels, combinations, strict=True)), strict=True
    )
    return places.ravel(), list(levels)
