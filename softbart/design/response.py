"""The response: its family, and its map onto the sampler's scale."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from .. import _checks
from .encoders import Factor, as_numbers, check_text, distinct, kind_of, label
from .expressions import Expression


@dataclass(frozen=True)
class Response:
    """On the link scale, the mean is centre + offset + scale * (what the sampler fits)."""

    expression: Expression
    family: str
    levels: list[str] | None  # of a two-level response; the second is the event
    centre: float
    scale: float

    def __post_init__(self) -> None:
        _checks.choice("family", self.family, ("gaussian", "probit"))
        _checks.real("The response's centre", self.centre, -np.inf, np.inf, "()")
        _checks.positive("The response's range", self.scale)
        if self.is_binary and len(self.levels or ()) != 2:
            raise ValueError("A probit response needs two levels.")

    @property
    def name(self) -> str:
        return self.expression.name

    @property
    def is_binary(self) -> bool:
        return self.family == "probit"

    def describe(self, kind: str) -> str:
        """The name of what is predicted, on the scale of the mean or of the link."""
        if self.levels is None:
            return self.name
        probability = f"P({self.name} = {self.levels[1]})"
        return f"probit of {probability}" if self.is_binary and kind == "link" else probability

    def read(self, columns: Mapping[str, pd.Series]) -> np.ndarray:
        """The response as numbers; 1 for an event."""
        return _numbers(self.expression.evaluate(columns), self.name, self.levels)

    @classmethod
    def learn(
        cls, expression: Expression, series: pd.Series, offset: np.ndarray, family: str
    ) -> "Response":
        name = expression.name
        levels = _two_levels(series, name, family)
        y = _numbers(series, name, levels)
        if levels and family != "gaussian":
            return cls(expression, "probit", levels, float(ndtri(y.mean()) - offset.mean()), 1.0)
        low, high = float((y - offset).min()), float((y - offset).max())
        if low == high:
            raise ValueError(f"The response {name!r} less its offset is constant.")
        if not 1e-305 < high - low < 1e305:
            raise ValueError(f"The range of the response {name!r} is too extreme. Rescale it.")
        return cls(expression, "gaussian", levels, low / 2 + high / 2, high - low)

    def to_dict(self) -> dict[str, Any]:
        return {**vars(self), "expression": self.expression.to_dict()}

    @classmethod
    def from_dict(cls, saved: Mapping[str, Any], functions: Mapping[str, Any]) -> "Response":
        return cls(**{**saved, "expression": Expression.from_dict(saved["expression"], functions)})


def _numbers(series: pd.Series, name: str, levels: list[str] | None) -> np.ndarray:
    if levels is None:
        return as_numbers(series, name)
    codes = Factor(levels, False, False).read(series, name).values
    return np.where(codes < 0, np.nan, codes)


def _two_levels(series: pd.Series, name: str, family: str) -> list[str] | None:
    """The levels of a response that is read as binary, or None for a numeric one."""
    kind = kind_of(series)
    if kind not in ("number", "factor"):
        raise ValueError(f"The response {name!r} holds {kind}s. Convert it to numbers first.")
    values = distinct(series) if kind == "factor" else np.unique(as_numbers(series, name))
    if len(values) == 1:
        raise ValueError(
            f"The response {name!r} is constant: it has only one class or value, "
            f"{label(values[0])!r}, so there is nothing to fit."
        )
    if kind == "number" and family != "probit":
        return ["0", "1"] if family == "auto" and np.array_equal(values, [0, 1]) else None
    if len(values) > 2:
        check_text(series, name)
        raise ValueError(
            f"The response {name!r} has {len(values):,} levels: "
            f"{_checks.listing(map(label, values))}. A probit model needs two. To set one level "
            f"against the rest, write I({name} == {np.array(values[:1]).tolist()[0]!r}) ~ ..."
        )
    return [label(value) for value in values]
