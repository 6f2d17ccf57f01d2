"""What the families share whose link is the log of the mean."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import logsumexp

from ...columns.sample import Sample
from ...formula.expressions import Expression
from . import reading
from .base import Family, Parameters


@dataclass(frozen=True)
class LogLink(Family):
    link_name = "log"
    sigma_mu_scale = 1.0
    weights_are = "cases"
    takes_zeros = True
    checks = (*Family.checks, "offset")

    @classmethod
    def learn(cls, response: Expression, rows: Sample, offset: np.ndarray) -> Self:
        observed = cls(response, None, 0.0, 1.0).read(rows)
        reading.values_of(response, rows)
        reading.require_near(offset, rows)
        weights, largest = observed.cases / observed.cases.sum(), observed.y.max()
        mean = np.log(weights @ (observed.y / largest)) + np.log(largest)
        return cls(response, None, float(mean - logsumexp(offset, b=weights)), 1.0)

    def mean(self, link: np.ndarray, parameters: Parameters) -> np.ndarray:
        return np.exp(np.minimum(link, 700))

    def describe(self, kind: str, level: str = "level") -> str:
        return "log of the mean of " * (kind == "link") + self.response.name
