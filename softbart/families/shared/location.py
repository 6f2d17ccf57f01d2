"""What the families share whose link is the centre of additive noise."""

from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np

from ..._core.chain import ANNEALING, Step
from ..._core.link import Link
from ..._core.steps.expanded import Expanded
from ..._core.steps.noise import Noise
from ..._core.steps.spread import Reweigh, ScaleLikelihood
from ...columns.sample import Sample
from ...design.design import Rows
from ...formula.expressions import Expression
from ...prior import Prior
from . import reading
from .base import At, Family, NoiseUnits, Observed, Parameters, Recorded, Setup
from .lasso import noise_scale
from .scores import Regression, Scores

MAX_WEIGHT_RATIO = 1e8
STEP = 1e-3  # of the log of the noise, for its derivatives


@dataclass(frozen=True)
class Location(Family):
    """The sampler sees the response less its offset, mapped onto [-0.5, 0.5]."""

    sigma_mu_scale = 0.25
    weights_are = "precisions"
    has_noise = True
    reweighs: ClassVar[bool] = False  # whether its own steps change the rows

    @classmethod
    def learn(cls, response: Expression, rows: Sample, offset: np.ndarray) -> Self:
        reading.values_of(response, rows)
        is_factor = reading.is_levels(response, rows)
        levels = reading.two_levels(response, rows, cls.name) if is_factor else None
        return cls._spanning(response, levels, reading.numbers(response, rows, levels) - offset)

    @classmethod
    def _spanning(cls, response: Expression, levels: list[str] | None, y: np.ndarray) -> Self:
        low, high = float(y.min()), float(y.max())
        if low == high:
            raise ValueError(f"The response {response.name!r} less its offset is constant.")
        if not 1e-305 < high - low < 1e305:
            raise ValueError(
                f"The range of the response {response.name!r} is too extreme. Rescale it."
            )
        return cls(response, levels, low / 2 + high / 2, high - low)

    def read(self, rows: Sample) -> Observed:
        return self._observed(reading.numbers(self.response, rows, self.levels), rows)

    @property
    def event(self) -> str | None:
        return self.levels[1] if self.levels else None

    def _scaled(self, y: np.ndarray, shift: np.ndarray) -> np.ndarray:
        return ((self.to_link(y) - shift) / self.scale).astype(np.float32).astype(float)

    def root(self, observed: Observed) -> np.ndarray:
        return np.sqrt(_normalised(observed.size)[0])

    def noise_units(self, rows: Rows, observed: Observed, prior: Prior) -> NoiseUnits:
        weights, mean_weight = _normalised(observed.size)
        unit = self.scale * mean_weight**0.5
        y = self._scaled(observed.y, self.centre + rows.offsets.sum(axis=0))
        given = _given_scale(prior, unit)
        return NoiseUnits(
            unit, given or noise_scale([rows.X, rows.linear, rows.varying], y, weights)
        )

    def steps(self, setup: Setup) -> dict[str, Step]:
        y = setup.root * self._scaled(setup.observed.y, setup.shifts["mean"])
        shared, has_scale = setup.shared, "scale" in setup.shifts
        link = Link(shared, y, setup.units.sigma_scale, reweighs=self.reweighs or has_scale)
        scale = Expanded(shared, logistic=False) if has_scale else None
        steps: dict[str, Step] = {"reweigh": Reweigh(link, y, scale)} if link.reweighs else {}
        steps |= self.own_steps(link, setup) | setup.fill("mean", link)
        steps["noise"] = Noise(link, None if setup.prior.sigma else setup.units.sigma_scale)
        if scale is not None:
            late = {"spread": ScaleLikelihood(scale, link), **setup.fill("scale", scale)}
            # They start when annealing would end, or they would take unfitted signal for noise.
            for step in late.values():
                step.first_sweep = int(ANNEALING * shared.n_burn)
            steps |= late
        return steps

    def own_steps(self, link: Link, setup: Setup) -> dict[str, Step]:
        """Those that come before the components."""
        return {}

    def parameters(self, recorded: Recorded) -> dict[str, np.ndarray]:
        sigma = recorded.tape("noise.sigma")[:, 0] * recorded.units.sigma
        if recorded.prior.sigma is not None:
            sigma = np.full(len(sigma), recorded.prior.sigma)
        return {"sigma": sigma * np.exp(recorded.levels.get("scale", 0))}

    def noise(self, at: At) -> np.ndarray:
        with np.errstate(divide="ignore"):
            return at.parameters["sigma"] * np.exp(at.log_spread) / np.sqrt(at.size)

    def to_link(self, y: np.ndarray) -> np.ndarray:
        """A response, on the scale on which the noise is added."""
        return y

    def noise_quantiles(self, scores: np.ndarray, parameters: Parameters) -> np.ndarray:
        """Of noise with a scale of 1, at the chances of these normal scores."""
        return scores

    def regressions(self, observed: Observed, at: At, links: Parameters) -> list[Regression]:
        (mean,) = super().regressions(observed, at, links)
        if "scale" not in links:
            return [mean]

        def spread(shift: np.ndarray) -> Scores:
            below, here, above = (
                self.log_density(observed, at._replace(log_spread=at.log_spread + shift.T + step)).T
                for step in (-STEP, 0, STEP)
            )
            information = np.mean(2 * here - below - above) / STEP**2
            return Scores((above - below) / (2 * STEP), np.full(here.shape, information))

        noise = Regression(
            {"scale": 1}, spread, "log of the noise s.d.", "Ratio", ("part", "noise")
        )
        return [mean._replace(label=("part", "mean")), noise._replace(has_fixed_noise=False)]

    def interval(self, at: At, alpha: float) -> np.ndarray:
        known = at.size > 0  # a row of weight zero may be anything
        ends = super().interval(at._replace(size=np.where(known, at.size, 1)), alpha)
        return np.where(known, ends, [[-np.inf], [np.inf]])


def _normalised(weights: np.ndarray) -> tuple[np.ndarray, float]:
    """Weights with mean 1, rounded so that their units leave no trace, and the old mean."""
    if weights.max() / MAX_WEIGHT_RATIO > np.median(weights):
        raise ValueError(
            f"The largest weight is over {MAX_WEIGHT_RATIO:g} times the median one, which is past "
            "the sampler's precision. Cap the weights."
        )
    mean = float(np.mean(weights / weights.max()) * weights.max())
    return np.maximum((weights / mean).astype(np.float32), 1e-37).astype(float), mean


def _given_scale(prior: Prior, unit: float) -> float | None:
    name, value = ("sigma", prior.sigma) if prior.sigma else ("sigma_scale", prior.sigma_scale)
    if value is not None and not 1e-7 <= value / unit <= 1e12:
        raise ValueError(
            f"The prior's {name}={value:g} is in the response's units, and is out of all "
            f"proportion to its range of {unit:g}."
        )
    return value and value / unit
