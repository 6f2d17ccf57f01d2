"""Right-censored times whose log is normal: an accelerated failure time model."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri_exp

from .._core.chain import Step
from .._core.link import Link
from .._core.steps.latent import Censored
from ..columns.sample import Sample
from ..design.design import Design
from ..formula.expressions import Expression
from .shared import quantiles, reading
from .shared.base import At, Observed, Parameters, Setup
from .shared.location import Location
from .shared.survival import Survival, causes_of

N_KNOTS = 48


@dataclass(frozen=True)
class AFT(Survival, Location):
    name = "aft"
    weights_are = ""
    advice = ' For counts of cases, pass family="cox" or "hazard".'
    reweighs = True
    checks = (
        "duplicates",
        "groups",
        "clusters",
        "small levels",
        "wild times",
        "uneven noise",
        "curves",
    )
    if_miscalibrated = 'Pass family="hazard", which assumes no shape for the curves.'

    @classmethod
    def suits(cls, response: Expression, rows: Sample) -> bool:
        is_plain = len(response.parts) <= 2 and not causes_of(response, rows)
        return response.outer_function == "Surv" and is_plain

    @classmethod
    def learn(cls, response: Expression, rows: Sample, offset: np.ndarray) -> Self:
        if not cls.suits(response, rows):
            raise ValueError(
                f"The aft family needs the response Surv(time, status), not {response.name!r}. For "
                'entry times or competing risks, pass family="hazard".'
            )
        coding = cls.coding(response, rows)
        family = cls(response, centre=0.0, scale=1.0, **coding)
        family.check_events(observed := family.read(rows), rows)
        family = cls._spanning(response, None, np.log(observed.y) - offset)
        return replace(family, longest=float(observed.y.max()), **coding)

    def check_times(self, y: np.ndarray, entry: np.ndarray | None, rows: Sample) -> None:
        advice = 'For events at time zero, pass family="hazard" or "cox".'
        rule = f"The times in {self.time_name!r} must be positive"
        reading.require(y > 0, y, rows, rule, advice)

    def _scaled(self, observed: Observed, shift: np.ndarray) -> np.ndarray:
        return super()._scaled(observed._replace(y=np.log(observed.y)), shift)

    def own_steps(self, link: Link, setup: Setup, y: np.ndarray) -> dict[str, Step]:
        return {"censored": Censored(link, y, setup.observed.exact)}

    def mean(self, link: np.ndarray, parameters: Parameters) -> np.ndarray:
        return np.exp(np.clip(link, -700, 700))

    def log_density(self, observed: Observed, at: At) -> np.ndarray:
        sd, logs = self.noise(at), np.log(observed.y)
        scores = (logs - at.link) / sd
        density = -0.5 * scores**2 - (np.log(sd) + 0.5 * np.log(2 * np.pi)) - logs
        censored = observed.exact == 0
        density[:, censored] = log_ndtr(-scores[:, censored])
        return density

    def cdf(self, y: np.ndarray, at: At) -> np.ndarray:
        with np.errstate(divide="ignore"):
            return ndtr((np.log(np.maximum(y, 0)) - at.link) / self.noise(at))

    def random(self, rng: np.random.Generator, at: At) -> np.ndarray:
        return self.mean(at.link + self.noise(at) * rng.standard_normal(at.link.shape), {})

    def quantile(self, at: At, probability: float) -> np.ndarray:
        return self.mean(quantiles.of_normals(at.link, self.noise(at), probability), {})

    def errors(self, observed: Observed, fitted: np.ndarray, parameters: Parameters) -> np.ndarray:
        """Of the log times. A censored one is drawn from what it may be."""
        errors, sigma = np.log(observed.y / fitted), parameters["sigma"].mean()
        beyond = log_ndtr(-errors / sigma) - np.random.default_rng(0).exponential(size=len(errors))
        return np.where(observed.exact, errors, -sigma * ndtri_exp(beyond))

    def _scores(self, at: At, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Of the log times, and the s.d. that they are in."""
        sd = self.noise(at)[..., None, None]
        with np.errstate(divide="ignore"):
            logs = np.log(np.maximum(np.atleast_2d(times), 0))[:, None]
        return (logs - at.link[..., None, None]) / sd, sd

    def cumulative(self, at: At, times: np.ndarray) -> np.ndarray:
        return -log_ndtr(-self._scores(at, times)[0])

    def hazard(self, at: At, times: np.ndarray) -> np.ndarray:
        scores, sd = self._scores(at, times := np.maximum(times, 1e-300))
        ratio = np.exp(-(scores**2) / 2 - log_ndtr(-scores)) / np.sqrt(2 * np.pi)
        return ratio / sd / np.atleast_2d(times)[:, None]

    def knots(self, until: float) -> np.ndarray:
        return until * np.linspace(0, 1, N_KNOTS + 1) ** 2

    def _beyond(self, observed: Observed, at: At) -> tuple[np.ndarray, np.ndarray]:
        """Each time's standard score, and the mean score of the times beyond it."""
        scores = (np.log(observed.y) - at.link) / self.noise(at)
        return scores, np.exp(-(scores**2) / 2 - log_ndtr(-scores)) / np.sqrt(2 * np.pi)

    def residuals(self, observed: Observed, at: At) -> np.ndarray:
        return (np.where(observed.exact, *self._beyond(observed, at)) * self.noise(at))[..., None]

    def sensitivity(self, observed: Observed, at: At) -> tuple[np.ndarray, np.ndarray]:
        scores, beyond = self._beyond(observed, at)
        slope = np.where(observed.exact, 1, np.clip(beyond * (beyond - scores), 0, 1))
        return slope[..., None], (np.sqrt(slope) * self.noise(at))[..., None]

    @property
    def ratio_name(self) -> str:
        return "Time ratio"

    def response_mean(self, at: At) -> np.ndarray:
        return self.mean(at.link + self.noise(at) ** 2 / 2, {})

    def notes(self, design: Design) -> list[str]:
        return [
            "Log times are normal, with s.d. sigma. predict() gives the median time.",
            *super().notes(design),
        ]
