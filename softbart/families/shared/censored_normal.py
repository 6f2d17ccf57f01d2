"""A normal value of which a pair of bounds is seen. Right, left and interval censoring are one."""

from dataclasses import dataclass

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri_exp

from ..._core.chain import Step
from ..._core.link import Link
from ..._core.steps.latent import Censored
from . import quantiles
from .base import At, Observed, Parameters, Setup
from .location import Location

LOG_ROOT = 0.5 * np.log(2 * np.pi)


@dataclass(frozen=True)
class CensoredNormal(Location):
    reweighs = True

    def may_anneal(self, observed: Observed) -> bool:
        """Where most rows have an open end, sigma would run away under a tempered likelihood."""
        return bool(np.isfinite(observed.bounds).all(axis=0).mean() > 0.5)

    def own_steps(self, link: Link, setup: Setup) -> dict[str, Step]:
        bounds = setup.root * self._scaled(setup.observed.bounds, setup.shifts["mean"])
        return {"censored": Censored(link, np.ascontiguousarray(bounds))}

    def _standard(self, observed: Observed, at: At) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The scores of all rows, which rows are censored, and the scores of those rows' bounds."""
        sd, censored = np.broadcast_to(self.noise(at), at.link.shape), observed.exact == 0
        bounds = self.to_link(observed.bounds[:, None, censored])
        ends = (bounds - at.link[:, censored]) / sd[:, censored]
        return (self.to_link(observed.y) - at.link) / sd, censored, ends

    def log_density(self, observed: Observed, at: At) -> np.ndarray:
        """On the link's scale."""
        scores, censored, ends = self._standard(observed, at)
        density = -0.5 * scores**2 - (np.log(self.noise(at)) + LOG_ROOT)
        density[:, censored] = _log_chance(*ends)
        return density

    def cdf(self, y: np.ndarray, at: At) -> np.ndarray:
        return ndtr((self.to_link(y) - at.link) / self.noise(at))

    def random(self, rng: np.random.Generator, at: At) -> np.ndarray:
        return self.mean(at.link + self.noise(at) * rng.standard_normal(at.link.shape), {})

    def quantile(self, at: At, probability: float) -> np.ndarray:
        return self.mean(quantiles.of_normals(at.link, self.noise(at), probability), {})

    def errors(self, observed: Observed, fitted: np.ndarray, parameters: Parameters) -> np.ndarray:
        """On the link's scale. A censored one is drawn from what it may be."""
        sd = parameters["sigma"].mean() / np.sqrt(observed.size)
        low, high = (self.to_link(observed.bounds) - self.to_link(fitted)) / sd
        sign = np.where(low > -high, -1, 1)  # into the lower tail, which keeps its precision
        within = _log_chance(low, high) - np.random.default_rng(0).exponential(size=len(low))
        drawn = ndtri_exp(np.logaddexp(log_ndtr(np.minimum(sign * low, sign * high)), within))
        return np.where(observed.exact, low, sign * drawn) * sd * self.root(observed)

    def residuals(self, observed: Observed, at: At) -> np.ndarray:
        scores, censored, ends = self._standard(observed, at)
        scores[:, censored] = _moments(*ends)[0]
        return (scores * self.noise(at))[..., None]

    def sensitivity(self, observed: Observed, at: At) -> tuple[np.ndarray, np.ndarray]:
        _, censored, ends = self._standard(observed, at)
        slope = np.ones(at.link.shape)
        slope[:, censored] = _moments(*ends)[1]
        return slope[..., None], (np.sqrt(slope) * self.noise(at))[..., None]


def _log_chance(low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """That a standard normal value lies between them."""
    near, far = log_ndtr(np.where(low > -high, [-low, -high], [high, low]))
    with np.errstate(invalid="ignore"):
        return near + np.log(np.maximum(-np.expm1(far - near), 1e-300))


def _moments(low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean of such a value, and the share of its variance that the bounds take away."""
    total = _log_chance(low, high) + LOG_ROOT
    ends = np.clip([low, high], -1e6, 1e6)
    below, above = np.exp(np.minimum(-(ends**2) / 2 - total, 50))
    mean = np.clip(below - above, *ends)
    is_narrow = ends[1] - ends[0] < 1e-4  # where the differences are lost in rounding
    return mean, np.clip(mean**2 - ends[0] * below + ends[1] * above, is_narrow, 1)
