"""Counts whose variance is mean + mean^2 / theta, on the log scale."""

from dataclasses import dataclass
from types import MappingProxyType

import numpy as np
from scipy.special import betainc, betaln, expit, log_expit

from .._core.chain import Step
from .._core.steps.likelihoods import NegativeBinomial as Likelihood
from ..design.design import Design
from .poisson import Poisson
from .shared.base import At, Observed, Recorded, Setup
from .shared.log_link import LogLink


@dataclass(frozen=True)
class NegativeBinomial(Poisson):
    name = "negbin"
    checks = (*LogLink.checks, "excess zeros", "truncation")
    floors = MappingProxyType({"theta": (1e-4, "Look for a few huge counts that are mistakes.")})
    if_overdispersed = ""

    def steps(self, setup: Setup) -> dict[str, Step]:
        return setup.expanded(Likelihood, setup.is_truncated, logistic=True)

    def parameters(self, recorded: Recorded) -> dict[str, np.ndarray]:
        return {"theta": recorded.tape("likelihood.theta")[:, 0]}

    def log_density(self, observed: Observed, at: At) -> np.ndarray:
        y, theta = observed.y, at.parameters["theta"]
        odds = at.link - np.log(theta)
        distinct, place = np.unique(y, return_inverse=True)  # betaln is slow
        ways = -np.log(distinct + theta) - betaln(distinct + 1, theta)
        return ways[:, place] + y * odds + (y + theta) * log_expit(-odds)

    def sensitivity(self, observed: Observed, at: At) -> tuple[np.ndarray, np.ndarray]:
        mean = self.mean(at.link, {})
        sd = np.sqrt(mean) * np.sqrt(1 + mean / at.parameters["theta"])
        return mean[..., None], sd[..., None]

    def cdf(self, y: np.ndarray, at: At) -> np.ndarray:
        theta = at.parameters["theta"]
        chance = expit(np.log(theta) - at.link)
        return np.where(y < 0, 0, betainc(theta, np.floor(np.maximum(y, 0)) + 1, chance))

    def random(self, rng: np.random.Generator, at: At) -> np.ndarray:
        theta = at.parameters["theta"]
        rate = self.mean(at.link, {}) * rng.gamma(theta, 1 / theta, at.link.shape)
        return rng.poisson(np.minimum(rate, 1e18)).astype(float)

    def notes(self, design: Design) -> list[str]:
        return ["The variance is mean + mean^2 / theta.", *super().notes(design)]
