"""Proportions: a beta distribution on the logit, with cutpoints for any exact zeros and ones."""

from dataclasses import dataclass
from types import MappingProxyType
from typing import Self

import numpy as np
from scipy.special import betainc, betaln, expit, log_expit, logit, xlog1py, xlogy

from .._core.chain import Step
from .._core.steps.beta import LEAST_PHI, BetaLink, Cutpoint, Precision
from ..columns.sample import Sample
from ..design.design import Design
from ..formula.expressions import Expression
from .shared import reading
from .shared.base import At, Family, Observed, Parameters, Recorded, Setup

STEP = 1e-5  # of the link, for a derivative
LOW, HIGH = "cutpoint 0", "cutpoint 1"


@dataclass(frozen=True)
class Beta(Family):
    has_zeros: bool = False
    has_ones: bool = False

    name, link_name = "beta", "logit"
    sigma_mu_scale = 1.0
    weights_are = "cases"
    mean_has_parameters = True
    checks = (*Family.checks, "mean")
    floors = MappingProxyType({"phi": (LEAST_PHI, "Round values that stand for 0 or 1 to those.")})

    @classmethod
    def learn(cls, response: Expression, rows: Sample, offset: np.ndarray) -> Self:
        observed = cls(response, None, 0.0, 1.0).read(rows)
        reading.values_of(response, rows)
        reading.require_near(offset, rows)
        y, inner = observed.y, (observed.y > 0) & (observed.y < 1)
        if len(np.unique(y[inner])) < 2:
            raise ValueError(
                f"The response {response.name!r} has fewer than two values between 0 and 1. For "
                f"yes "
                'or no, pass family="logit".'
            )
        centre = logit(np.average(y[inner], weights=observed.cases[inner])) - offset.mean()
        return cls(response, None, float(centre), 1.0, bool(y.min() == 0), bool(y.max() == 1))

    def read(self, rows: Sample) -> Observed:
        y, name = reading.numbers(self.response, rows, None), self.response.name
        advice = f"For percentages, divide by 100: I({name} / 100) ~ ..." * bool(
            ((y > 1) & (y <= 100)).any()
        )
        rule = f"The beta response {name!r} must lie between 0 and 1"
        reading.require((y > -1e-12) & (y < 1 + 1e-12), y, rows, rule, advice)
        return self._observed(y.clip(0, 1), rows)

    def steps(self, setup: Setup) -> dict[str, Step]:
        link = BetaLink(setup.shared, setup.observed.y, setup.observed.cases, setup.shifts["mean"])
        cuts = {name: Cutpoint(link, name == HIGH) for name in self._cutpoints}
        return {**cuts, "likelihood": Precision(link), **setup.fill("mean", link)}

    @property
    def _cutpoints(self) -> list[str]:
        return [LOW] * self.has_zeros + [HIGH] * self.has_ones

    def parameters(self, recorded: Recorded) -> dict[str, np.ndarray]:
        cuts = {name: np.log(recorded.tape(f"{name}.odds")[:, 0]) for name in self._cutpoints}
        return {"phi": recorded.tape("likelihood.phi")[:, 0]} | cuts

    @property
    def atoms(self) -> tuple[float, ...]:
        return (0.0,) * self.has_zeros + (1.0,) * self.has_ones

    @property
    def bounds(self) -> tuple[float, float]:
        return 0.0, 1.0

    def _ends(self, link: np.ndarray, parameters: Parameters) -> tuple[np.ndarray, np.ndarray]:
        """The chances of exactly 0 and exactly 1."""
        zero = expit(parameters[LOW] - link) if self.has_zeros else np.zeros(1)
        return zero, expit(link - parameters[HIGH]) if self.has_ones else np.zeros(1)

    def _shapes(self, at: At) -> tuple[np.ndarray, np.ndarray]:
        phi = at.parameters["phi"]
        return np.maximum(phi * expit(at.link), 1e-300), np.maximum(phi * expit(-at.link), 1e-300)

    def mean(self, link: np.ndarray, parameters: Parameters) -> np.ndarray:
        zero, one = self._ends(link, parameters)
        return one + np.maximum(1 - zero - one, 0) * expit(link)

    def log_density(self, observed: Observed, at: At) -> np.ndarray:
        (a, b), x = self._shapes(at), at.link
        low, high = at.parameters.get(LOW, -np.inf), at.parameters.get(HIGH, np.inf)
        y = np.where((observed.y == 0) | (observed.y == 1), 0.5, observed.y)
        inner = xlogy(a - 1, y) + xlog1py(b - 1, -y) - betaln(a, b)
        if self.atoms:
            inner += log_expit(x - low) + log_expit(high - x) + np.log(-np.expm1(low - high))
        inner[:, observed.y == 0] = log_expit(low - x[:, observed.y == 0])
        inner[:, observed.y == 1] = log_expit(x[:, observed.y == 1] - high)
        return inner

    def can_read(self, rows: Sample) -> np.ndarray:
        y = self.read(rows).y
        return ((y > 0) & (y < 1)) | np.isin(y, self.atoms)

    def cdf(self, y: np.ndarray, at: At) -> np.ndarray:
        zero, one = self._ends(at.link, at.parameters)
        inner = zero + (1 - zero - one) * betainc(*self._shapes(at), np.clip(y, 0, 1))
        return np.where(y < 0, 0, np.where(y >= 1, 1, inner))

    def random(self, rng: np.random.Generator, at: At) -> np.ndarray:
        (zero, one), chance = self._ends(at.link, at.parameters), rng.random(at.link.shape)
        inner = rng.beta(*self._shapes(at)).clip(1e-300, np.nextafter(1, 0))
        return np.where(chance < zero, 0, np.where(chance >= 1 - one, 1, inner))

    def quantile(self, at: At, probability: float) -> np.ndarray:
        return self.quantile_on_link(at, probability, logit, expit)

    def sensitivity(self, observed: Observed, at: At) -> tuple[np.ndarray, np.ndarray]:
        (zero, one), mean, inner = (
            self._ends(at.link, at.parameters),
            self.fitted(at),
            expit(at.link),
        )
        spread = inner * (1 - inner) / (1 + at.parameters["phi"]) + (inner - mean) ** 2
        variance = zero * mean**2 + one * (1 - mean) ** 2 + np.maximum(1 - zero - one, 0) * spread
        slope = (self.mean(at.link + STEP, at.parameters) - mean) / STEP
        return slope[..., None], np.sqrt(variance)[..., None]

    def notes(self, design: Design) -> list[str]:
        note = "Between 0 and 1, the variance is mean (1 - mean) / (1 + phi)."
        note += " Exact 0 and 1 lie beyond cutpoints on the link." * bool(self.atoms)
        return [note, *super().notes(design)]
