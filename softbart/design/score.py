"""A term that another fitted model computes from the columns: the propensity score."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.special import ndtr

from .._core.kernels.arrays import padded
from .._core.trees.stored import Trees
from ..formula.expressions import Columns, Expression

if TYPE_CHECKING:
    from .terms import Term

BLOCK = 4096


class Score(Expression):
    """The mean probability under some draws of a probit forest."""

    def __init__(self, name: str, terms: Sequence["Term"], trees: Trees, centre: float) -> None:
        super().__init__(name, [name], {}, bare=True)
        self.terms, self.trees, self.centre = terms, trees, centre
        self.variables = list(dict.fromkeys(v for term in terms for v in term.expression.variables))
        self.functions = {k: f for term in terms for k, f in term.expression.functions.items()}

    @property
    def is_bare(self) -> bool:
        return False

    def evaluate(self, columns: Columns) -> pd.Series:
        index = columns[self.variables[0]].index
        parts = [np.zeros((term.encoder.width, len(index)), np.float32) for term in self.terms]
        for term, part in zip(self.terms, parts, strict=True):
            term.encoder.fill(term.read(columns), part)
        X, scores = np.vstack(parts), np.empty(len(index))
        for start in range(0, len(index), BLOCK):
            some = X[:, start : start + BLOCK]
            links = self.trees.predict(padded(some))[:, : some.shape[1]].astype(float)
            scores[start : start + BLOCK] = ndtr(links + self.centre).mean(axis=0)
        return pd.Series(scores, index)

    def to_dict(self) -> dict[str, Any]:
        trees = self.trees
        return {
            "score": self.name,
            "terms": [term.to_dict() for term in self.terms],
            "trees": [trees.columns, trees.values, trees.bandwidths, trees.firsts],
            "centre": self.centre,
        }

    @classmethod
    def from_parts(cls, saved: Mapping[str, Any], terms: Sequence["Term"]) -> "Score":
        columns, values, bandwidths, firsts = saved["trees"]
        trees = Trees(
            columns, values, bandwidths, sum(term.encoder.width for term in terms), firsts
        )
        return cls(str(saved["score"]), terms, trees, float(saved["centre"]))
