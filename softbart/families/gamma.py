"""Positive numbers whose s.d. grows with their mean, on the log scale."""

from dataclasses import dataclass
from types import MappingProxyType

import numpy as np
from scipy.special import gammainc, gammaln

from .._core.chain import Step
from .._core.steps.likelihoods import Gamma as Likelihood
from ..columns.sample import Sample
from ..design.design import Design
from .shared import reading
from .shared.base import At, Observed, Recorded, Setup
from .shared.log_link import LogLink


@dataclass(frozen=True)
class Gamma(LogLink):
    name = "gamma"
    checks = (*LogLink.checks, "range")
    floors = MappingProxyType(
        {
            "shape": (
                0.05,
                "Set tiny values that stand for zero to 0, and pass zeros=; or fit the log of the "
                "response.",
            )
        }
    )

    def read(self, rows: Sample) -> Observed:
        y, name = reading.numbers(self.response, rows, None), self.response.name
        advice = 'If it has exact zeros, pass zeros=".".'
        reading.require(y > 0, y, rows, f"The gamma response {name!r} must be positive", advice)
        return self._observed(y, rows)

    def steps(self, setup: Setup) -> dict[str, Step]:
        return setup.expanded(Likelihood, logistic=False)

    def parameters(self, recorded: Recorded) -> dict[str, np.ndarray]:
        return {"shape": recorded.tape("likelihood.shape")[:, 0]}

    def log_density(self, observed: Observed, at: At) -> np.ndarray:
        shape, logs = at.parameters["shape"], np.log(observed.y)
        x = logs - at.link
        return shape * (x - self.mean(x, {})) + (shape * np.log(shape) - gammaln(shape)) - logs

    def sensitivity(self, observed: Observed, at: At) -> tuple[np.ndarray, np.ndarray]:
        mean = self.mean(at.link, {})
        return mean[..., None], (mean / np.sqrt(at.parameters["shape"]))[..., None]

    def cdf(self, y: np.ndarray, at: At) -> np.ndarray:
        shape = at.parameters["shape"]
        return gammainc(shape, shape * np.maximum(y, 0) / self.mean(at.link, {}))

    def random(self, rng: np.random.Generator, at: At) -> np.ndarray:
        shape = at.parameters["shape"]
        return np.maximum(
            self.mean(at.link, {}) * rng.gamma(shape, 1 / shape, at.link.shape), 1e-300
        )

    def quantile(self, at: At, probability: float) -> np.ndarray:
        return self.quantile_on_link(at, probability, np.log, np.exp)

    def notes(self, design: Design) -> list[str]:
        return ["The variance is mean^2 / shape.", *super().notes(design)]
