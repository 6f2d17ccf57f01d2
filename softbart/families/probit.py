"""Two classes, by the sign of a normal latent value."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri

from .._core.chain import Step
from .._core.link import Link
from .._core.steps.latent import Latent
from ..columns.sample import Sample
from ..formula.expressions import Expression
from .shared import reading
from .shared.base import At, Observed, Parameters, Setup
from .shared.binary import Binary
from .shared.scores import Regression, logistic


@dataclass(frozen=True)
class Probit(Binary):
    name = link_name = "probit"
    advice = (
        " Weighting or tempering its latent values does not give the weighted or tempered "
        'likelihood. If each row stands for several identical cases, pass family="logit".'
    )

    @classmethod
    def suits(cls, response: Expression, rows: Sample) -> bool:
        if response.parts:
            return False
        values = reading.values_of(response, rows)
        return len(values) == 2 if reading.is_levels(response, rows) else values == [0, 1]

    @classmethod
    def learn(cls, response: Expression, rows: Sample, offset: np.ndarray) -> Self:
        levels = reading.two_levels(response, rows, cls.name)
        share = reading.numbers(response, rows, levels).mean()
        return cls(response, levels, float(ndtri(share) - offset.mean()), 1.0)

    def steps(self, setup: Setup) -> dict[str, Step]:
        link = Link(setup.shared, np.zeros(setup.shared.n_rows))
        latent = Latent(link, setup.observed.y, setup.shifts["mean"])
        return {"latent": latent, **setup.fill("mean", link)}

    def mean(self, link: np.ndarray, parameters: Parameters) -> np.ndarray:
        return ndtr(link)

    def mean_over_normal(
        self, link: np.ndarray, variance: np.ndarray, parameters: Parameters
    ) -> np.ndarray:
        return ndtr(link / np.sqrt(1 + variance))

    def log_density(self, observed: Observed, at: At) -> np.ndarray:
        return log_ndtr((2 * observed.y - 1) * at.link)

    def sensitivity(self, observed: Observed, at: At) -> tuple[np.ndarray, np.ndarray]:
        link = at.link[..., None]
        return np.exp(-(link**2) / 2) / np.sqrt(2 * np.pi), np.sqrt(ndtr(link) * ndtr(-link))

    def regressions(self, observed: Observed, at: At, links: Parameters) -> list[Regression]:
        def log_odds(link: np.ndarray) -> np.ndarray:
            return log_ndtr(link) - log_ndtr(-link)

        scores = logistic(observed.y, observed.size, log_odds(at.link[0]))
        meaning = f"logit of {self._mean_name()}"
        return [Regression({"mean": 1}, scores, meaning, self.ratio_name, scale=log_odds)]

    def cdf(self, y: np.ndarray, at: At) -> np.ndarray:
        return np.where(y < 0, 0, np.where(y < 1, ndtr(-at.link), 1))

    def random(self, rng: np.random.Generator, at: At) -> np.ndarray:
        return (rng.random(at.link.shape) < ndtr(at.link)).astype(float)
