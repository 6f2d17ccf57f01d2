"""A normal response that is censored at limits, or known only to lie between two bounds."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.special import ndtr

from ..columns.sample import Sample
from ..design.design import Design
from ..formula.expressions import Expression
from .shared.base import At, Observed
from .shared.censored_normal import CensoredNormal
from .shared.censoring import Censoring, causes_of


@dataclass(frozen=True)
class Tobit(Censoring, CensoredNormal):
    """It is what family="gaussian" means for a response that is written as Surv()."""

    limits: list[float] | None = None  # the floor and the ceiling, if all rows share them

    name = "gaussian"
    advice = " Its response is censored."
    checks = ("duplicates", "groups", "clusters", "small levels", "uneven noise", "curves")
    if_miscalibrated = (
        'If the response is positive and skewed, pass family="aft". If its noise is uneven, pass '
        'scale=".".'
    )

    @classmethod
    def learn(cls, response: Expression, rows: Sample, offset: np.ndarray) -> Self:
        if len(response.parts) > 2 or causes_of(response, rows):
            raise ValueError(
                f"The gaussian family takes no entry times or competing risks, as in "
                f'{response.name!r}. Pass family="hazard".'
            )
        coding = cls.coding(response, rows)
        family = cls(response, centre=0.0, scale=1.0, **coding)
        family.check_events(observed := family.read(rows), rows)
        family = cls._spanning(response, None, observed.y - offset)
        return replace(family, limits=_limits(observed), **coding)

    def recorded_mean(self, at: At) -> np.ndarray:
        """Of the value that is cut off at the limits."""
        assert self.limits
        total, sd = at.link.copy(), self.noise(at)
        for limit, sign in zip(self.limits, (1, -1), strict=True):
            if np.isfinite(limit):
                beyond = sign * (limit - at.link) / sd
                total += (
                    sign
                    * sd
                    * (beyond * ndtr(beyond) + np.exp(-(beyond**2) / 2) / np.sqrt(2 * np.pi))
                )
        return total

    def describe(self, kind: str, level: str = "level") -> str:
        return f"latent {self.time_name}"

    def notes(self, design: Design) -> list[str]:
        note = "It is a Tobit model. Means are of the latent value, as if nothing were censored."
        if self.limits:
            note += ' For those of the recorded value, pass kind="original".'
        return [note, *super().notes(design)]


def _limits(observed: Observed) -> list[float] | None:
    (low, high), y = observed.bounds, observed.y
    floor, ceiling = (
        high[np.isinf(low)].max(initial=-np.inf),
        low[np.isinf(high)].min(initial=np.inf),
    )
    is_at_limit = (np.isinf(low) & (high == floor)) | (np.isinf(high) & (low == ceiling))
    is_shared = np.where(observed.exact, (y >= floor) & (y <= ceiling), is_at_limit).all()
    return [float(floor), float(ceiling)] if is_shared else None
