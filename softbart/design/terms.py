"""Terms with their encoders, and the matrices that they make."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from itertools import accumulate
from typing import Any

import numpy as np
import pandas as pd

from .. import _args
from ..formula.expressions import Expression, Reader
from .encoders import UNSEEN, Encoder, Factor, Numeric, Reading
from .scaling import mean_and_sd

MAX_LINEAR_COLUMNS = 500


@dataclass(frozen=True)
class Term:
    expression: Expression
    encoder: Encoder

    @property
    def name(self) -> str:
        return self.expression.name

    @property
    def without_groups(self) -> "Term":
        return Term(self.expression.without_groups(), self.encoder)

    def read(self, columns: Mapping[str, pd.Series]) -> Reading:
        return self.encoder.read(self.expression.evaluate(columns), self.name)

    def to_dict(self) -> dict[str, Any]:
        encoder = {field.name: getattr(self.encoder, field.name) for field in fields(self.encoder)}
        if not encoder.get("has_line"):  # as in older files, so that a checkpoint's digest holds
            encoder.pop("has_line", None)
        kind = "factor" if isinstance(self.encoder, Factor) else "numeric"
        return {"expression": self.expression.to_dict(), kind: encoder}

    @classmethod
    def from_dict(cls, saved: Mapping[str, Any], read: Reader) -> "Term":
        encoder = Factor(**saved["factor"]) if "factor" in saved else Numeric(**saved["numeric"])
        return cls(read(saved["expression"]), encoder)


def spans(widths: Sequence[int]) -> list[slice]:
    """Each term's columns in a matrix."""
    return [slice(end - width, end) for width, end in zip(widths, accumulate(widths), strict=True)]


@dataclass(frozen=True)
class LinearTerm:
    """A term that multiplies coefficients. Its columns are (value - centre) / scale."""

    term: Term
    centre: np.ndarray
    scale: np.ndarray

    def __post_init__(self) -> None:
        usable = np.isfinite(self.centre) & np.isfinite(self.scale) & (self.scale > 0)
        if usable.shape != (len(self.names),) or not usable.all():
            raise ValueError(f"The term {self.term.name!r} cannot be standardised.")

    @classmethod
    def learn(
        cls, term: Term, reading: Reading, *, varying: bool, midway: bool = False
    ) -> "LinearTerm":
        values = _contrasts(term.encoder, reading)
        if varying and len(values) > 1:
            return cls(term, np.full(len(values), midway / (len(values) + 1)), np.ones(len(values)))
        if varying:
            # Zero keeps its meaning, unless it is outside the data: there f would be all guess.
            low, high = values.min(), values.max()
            centre = 0.0 if low <= 0 <= high and not midway else low / 2 + high / 2
            return cls(term, np.array([centre]), np.array([high - low]))
        moments = np.array([mean_and_sd(column[~np.isnan(column)]) for column in values])
        return cls(term, moments[:, 0], moments[:, 1])

    @property
    def names(self) -> list[str]:
        """Of the coefficients, as statsmodels would name them."""
        name, encoder = self.term.name, self.term.encoder
        if isinstance(encoder, Factor):
            return [f"{name}[T.{level}]" for level in encoder.names[1:]]
        return [name, f"{name}[missing]"][: encoder.width]

    @property
    def lowest(self) -> float:
        """The first column at the lowest training value, or at the first level."""
        encoder = self.term.encoder
        return float(
            ((encoder.knots[0] if isinstance(encoder, Numeric) else 0) - self.centre[0])
            / self.scale[0]
        )

    @property
    def levels(self) -> list[Any]:
        """A factor's levels, or the ends of a number's range."""
        encoder = self.term.encoder
        return list(encoder.levels if isinstance(encoder, Factor) else encoder.knots[[0, -1]])

    def columns(self, reading: Reading) -> np.ndarray:
        values = _contrasts(self.term.encoder, reading)
        return np.nan_to_num((values - self.centre[:, None]) / self.scale[:, None])

    def to_dict(self) -> dict[str, Any]:
        return {"term": self.term.to_dict(), "centre": self.centre, "scale": self.scale}

    @classmethod
    def from_dict(cls, saved: Mapping[str, Any], read: Reader) -> "LinearTerm":
        return cls(Term.from_dict(saved["term"], read), saved["centre"], saved["scale"])


def _contrasts(encoder: Encoder, reading: Reading) -> np.ndarray:
    if isinstance(encoder, Numeric):
        return np.array([reading.values, reading.missing][: encoder.width], float)
    codes = np.where(reading.missing, len(encoder.levels), reading.values)
    dummies = (codes == np.arange(1, len(encoder.names))[:, None]).astype(float)
    dummies[:, reading.values == UNSEEN] = 1 / len(encoder.levels)
    dummies[len(encoder.levels) - 1 :, reading.values == UNSEEN] = 0
    return dummies


def refuse_collinear(Z: np.ndarray, names: Sequence[str]) -> None:
    """Raise if the standardised columns, given as rows, are linearly dependent."""
    variances, directions = np.linalg.eigh(Z @ Z.T / Z.shape[1])
    involved = np.abs(directions[:, variances < 1e-10]).max(axis=1, initial=0) > 1e-4
    if involved.any():
        raise ValueError(
            f"The linear terms {_args.listing(np.array(names)[involved])} are collinear, so "
            "their coefficients cannot be told apart. Leave one of them out."
        )
