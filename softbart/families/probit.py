"""Two classes, by the sign of a normal latent value."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri

from .._core.chain import Step
from .._core.link import Link
from .._core.steps.latent import Latent
from ..design.encoders import kind_of
from ..design.expressions import Expression
from ..design.sample import Sample
from . import quantiles, reading
from .base import At, Family, Observed, Parameters, Setup


@dataclass(frozen=True)
class Probit(Family):
    name = link_name = "probit"
    sigma_mu_scale = 3.0
    anneals = False
    is_discrete = is_classes = True
    advice = (
        " Weighting or tempering its latent values does not give the weighted or tempered "
        'likelihood. For a linear probability model, pass family="gaussian".'
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if len(self.levels or ()) != 2:
            raise ValueError("A probit response needs two levels.")

    @classmethod
    def suits(cls, response: Expression, rows: Sample) -> bool:
        is_factor = kind_of(reading.column(response, rows)) == "factor"
        return is_factor or reading.values_of(response, rows) == [0, 1]

    @classmethod
    def learn(cls, response: Expression, rows: Sample, offset: np.ndarray) -> Self:
        levels = reading.two_levels(response, rows, cls.name)
        share = reading.numbers(response, rows, levels).mean()
        return cls(response, levels, float(ndtri(share) - offset.mean()), 1.0)

    def read(self, rows: Sample) -> Observed:
        return self._observed(reading.numbers(self.response, rows, self.levels), rows)

    @property
    def event(self) -> str | None:
        return self.levels[1] if self.levels else None

    def steps(self, setup: Setup) -> dict[str, Step]:
        link = Link(setup.shared, np.zeros(setup.shared.n_rows))
        latent = Latent(link, setup.observed.y, setup.shifts["mean"])
        return {"latent": latent, **setup.fill("mean", link)}

    def mean(self, link: np.ndarray, parameters: Parameters) -> np.ndarray:
        return ndtr(link)

    def log_density(self, observed: Observed, at: At) -> np.ndarray:
        return log_ndtr((2 * observed.y - 1) * at.link)

    def cdf(self, y: np.ndarray, at: At) -> np.ndarray:
        return np.where(y < 0, 0, np.where(y < 1, ndtr(-at.link), 1))

    def random(self, rng: np.random.Generator, at: At) -> np.ndarray:
        return (rng.random(at.link.shape) < ndtr(at.link)).astype(float)

    def interval(self, at: At, alpha: float) -> np.ndarray:
        return quantiles.of_indicator(ndtr(at.link).mean(axis=0), alpha)
