"""Counts whose variance is their mean, on the log scale."""

from dataclasses import dataclass

import numpy as np
from scipy.special import gammaincc, gammaln

from .._core.chain import Step
from .._core.steps.likelihoods import Canonical
from ..columns.sample import Sample
from .shared import reading
from .shared.base import At, Observed, Setup
from .shared.log_link import LogLink


@dataclass(frozen=True)
class Poisson(LogLink):
    name = "poisson"
    is_discrete = True
    checks = (*LogLink.checks, "overdispersion", "excess zeros", "truncation")
    if_overdispersed = 'Pass family="negbin".'

    def read(self, rows: Sample) -> Observed:
        y = reading.numbers(self.response, rows, None)
        what = f"The counts in {self.response.name!r}"
        advice = "For a rate, fit the count with offset(log(exposure))."
        return self._observed(reading.counts(y, rows, what, advice), rows)

    def steps(self, setup: Setup) -> dict[str, Step]:
        return setup.expanded(Canonical, 0.0, setup.is_truncated, logistic=False)

    def log_density(self, observed: Observed, at: At) -> np.ndarray:
        return observed.y * at.link - self.mean(at.link, {}) - gammaln(observed.y + 1)

    def sensitivity(self, observed: Observed, at: At) -> tuple[np.ndarray, np.ndarray]:
        mean = self.mean(at.link, {})[..., None]
        return mean, np.sqrt(mean)

    def cdf(self, y: np.ndarray, at: At) -> np.ndarray:
        return np.where(y < 0, 0, gammaincc(np.floor(np.maximum(y, 0)) + 1, self.mean(at.link, {})))

    def random(self, rng: np.random.Generator, at: At) -> np.ndarray:
        return rng.poisson(np.minimum(self.mean(at.link, {}), 1e18)).astype(float)
