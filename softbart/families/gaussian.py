"""Normal noise around the link."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from .. import _args
from .._core.chain import Step
from ..columns.sample import Sample
from ..formula.expressions import Expression
from .shared import correlated, quantiles, reading
from .shared.base import At, Family, Observed, Recorded, Setup
from .shared.location import Location
from .tobit import Tobit


@dataclass(frozen=True)
class Gaussian(Location):
    name = "gaussian"
    takes_eta = takes_correlation = has_normal_noise = True
    checks = (
        *Location.checks,
        "skew",
        "outliers",
        "uneven noise",
        "response type",
        "range",
        "pile",
        "mean",
    )

    @classmethod
    def suits(cls, response: Expression, rows: Sample) -> bool:
        return True

    @classmethod
    def variant(cls, response: Expression) -> type[Family]:
        return Tobit if response.outer_function == "Surv" else cls

    @classmethod
    def doubt(cls, response: Expression, rows: Sample) -> None:
        if len(values := reading.values_of(response, rows)) == 2:
            _args.warn(
                f"The response {response.name!r} takes only the values {values[0]:g} and "
                f"{values[1]:g}, and is fitted as a number. If they are classes, pass "
                'family="probit". If not, pass family="gaussian".'
            )

    def steps(self, setup: Setup) -> dict[str, Step]:
        if setup.correlated is None:
            return super().steps(setup)
        return correlated.steps(
            setup, setup.root * self._scaled(setup.observed.y, setup.shifts["mean"])
        )

    def parameters(self, recorded: Recorded) -> dict[str, np.ndarray]:
        if recorded.correlation is None:
            return super().parameters(recorded)
        return correlated.parameters(recorded.correlation, recorded)

    def log_density(self, observed: Observed, at: At) -> np.ndarray:
        sd = self.noise(at)
        return -0.5 * ((observed.y - at.link) / sd) ** 2 - (np.log(sd) + 0.5 * np.log(2 * np.pi))

    def sensitivity(self, observed: Observed, at: At) -> tuple[np.ndarray, np.ndarray]:
        return np.ones(1), self.noise(at)[..., None]

    def cdf(self, y: np.ndarray, at: At) -> np.ndarray:
        return ndtr((y - at.link) / self.noise(at))

    def random(self, rng: np.random.Generator, at: At) -> np.ndarray:
        return at.link + self.noise(at) * rng.standard_normal(at.link.shape)

    def quantile(self, at: At, probability: float) -> np.ndarray:
        return quantiles.of_normals(at.link, self.noise(at), probability)
