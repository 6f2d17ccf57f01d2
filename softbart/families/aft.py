"""Censored times whose log is normal: an accelerated failure time model."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.special import log_ndtr

from ..columns.sample import Sample
from ..design.design import Design
from ..formula.expressions import Expression
from .shared import reading
from .shared.base import At, Observed, Parameters
from .shared.censored_normal import CensoredNormal
from .shared.censoring import causes_of
from .shared.survival import Survival

N_KNOTS = 48


@dataclass(frozen=True)
class AFT(Survival, CensoredNormal):
    name = "aft"
    weights_are = ""
    advice = ' For counts of cases, pass family="cox" or "hazard".'
    checks = (
        "duplicates",
        "groups",
        "clusters",
        "small levels",
        "wild times",
        "uneven noise",
        "curves",
    )

    @property
    def if_miscalibrated(self) -> str:  # type: ignore[override]
        if self.response.censoring == "right":
            return 'Pass family="hazard", which assumes no shape for the curves.'
        return 'Pass family="gaussian", with the times as they are or with their square roots.'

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
        return replace(family, longest=float(observed.latest.max()), **coding)

    def check_times(self, y: np.ndarray, entry: np.ndarray | None, rows: Sample) -> None:
        advice = 'For events at time zero, pass family="hazard" or "cox".'
        if self.response.censoring != "right":
            advice = 'For values of any sign, pass family="gaussian".'
        rule = f"The times in {self.time_name!r} must be positive"
        reading.require(y > 0, y, rows, rule, advice)

    def to_link(self, y: np.ndarray) -> np.ndarray:
        with np.errstate(divide="ignore"):
            return np.log(np.maximum(y, 0))

    def mean(self, link: np.ndarray, parameters: Parameters) -> np.ndarray:
        return np.exp(np.clip(link, -700, 700))

    def log_density(self, observed: Observed, at: At) -> np.ndarray:
        return super().log_density(observed, at) - observed.exact * np.log(observed.y)

    def _scores(self, at: At, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Of the log times, and the s.d. that they are in."""
        sd = self.noise(at)[..., None, None]
        logs = self.to_link(np.atleast_2d(times))[:, None]
        return (logs - at.link[..., None, None]) / sd, sd

    def cumulative(self, at: At, times: np.ndarray) -> np.ndarray:
        return -log_ndtr(-self._scores(at, times)[0])

    def hazard(self, at: At, times: np.ndarray) -> np.ndarray:
        scores, sd = self._scores(at, times := np.maximum(times, 1e-300))
        ratio = np.exp(-(scores**2) / 2 - log_ndtr(-scores)) / np.sqrt(2 * np.pi)
        return ratio / sd / np.atleast_2d(times)[:, None]

    def knots(self, until: float) -> np.ndarray:
        return until * np.linspace(0, 1, N_KNOTS + 1) ** 2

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
