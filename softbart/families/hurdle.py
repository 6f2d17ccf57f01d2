"""A hurdle: a logit of whether the response is zero, and another family for where it is not.

The two parts share no parameter. Counts are truncated at zero.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import expit, log_expit, logit

from .._core.chain import Step
from .._core.steps.expanded import Expanded
from .._core.steps.likelihoods import Canonical, Split
from ..columns.sample import Sample
from ..design.design import Design
from ..formula.expressions import Expression
from .shared import quantiles, reading
from .shared.base import At, Family, LinkPlan, Observed, Parameters, Recorded, Setup
from .shared.scores import Regression

STEP = 1e-5  # of the link, for a derivative
TAKEN = (
    "name",
    "link_name",
    "sigma_mu_scale",
    "weights_are",
    "is_discrete",
    "floors",
    "if_overdispersed",
)


@dataclass(frozen=True)
class Hurdle(Family):
    """Its `centre` is the log odds of a zero. Its link has the two parts on a last axis."""

    inner: Family

    mean_has_parameters = True
    links_share_a_scale = False

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in TAKEN:
            object.__setattr__(self, name, getattr(self.inner, name))
        checks = [
            name
            for name in self.inner.checks
            if name not in ("excess zeros", "truncation", "range")
        ]
        object.__setattr__(self, "checks", tuple(checks))

    def __reduce__(self) -> tuple[Any, ...]:
        return Hurdle, (self.response, self.levels, self.centre, self.scale, self.inner)

    @classmethod
    def around(
        cls, inner: type[Family], response: Expression, rows: Sample, offset: np.ndarray
    ) -> "Hurdle":
        if not inner.takes_zeros:
            own = " It takes exact zeros and ones by itself." * (inner.name == "beta")
            raise ValueError(
                f'zeros= goes with family="gamma", "poisson" or "negbin", and not '
                f"{inner.name}.{own}"
            )
        observed = cls(response, None, 0.0, 1.0, inner(response, None, 0.0, 1.0)).read(rows)
        is_zero = observed.y == 0
        if not is_zero.any():
            raise ValueError(f"The response {response.name!r} has no zeros. Leave out zeros=.")
        if len(np.unique(observed.y[~is_zero])) < 2:
            raise ValueError(
                f"The response {response.name!r} needs two different positive values for zeros=. "
                f"To model just whether it is positive, fit I({response.name} > 0) ~ ..."
            )
        share = np.average(is_zero, weights=observed.cases)
        positive = inner.learn(response, rows.take(~is_zero), offset[~is_zero])
        return cls(response, None, float(logit(share)), 1.0, positive)

    def read(self, rows: Sample) -> Observed:
        y = reading.numbers(self.response, rows, None)
        reading.require(
            y >= 0, y, rows, f"The response {self.response.name!r} must not be negative"
        )
        return self.inner.read(rows) if self.is_discrete else self._observed(y, rows)

    def to_dict(self) -> dict[str, Any]:
        return self.inner.to_dict() | {"zero_centre": self.centre}

    @property
    def links(self) -> list[LinkPlan]:
        zeros = LinkPlan("zeros", self.centre, suffix="_zeros", has_offset=False, terms="zeros")
        return [*self.inner.links, zeros]

    @property
    def link_prefixes(self) -> list[str]:
        return ["", "zero: "]

    def steps(self, setup: Setup) -> dict[str, Step]:
        observed, link = setup.observed, Expanded(setup.shared, logistic=True)
        is_zero, y, cases = parts = np.zeros((3, len(observed.y)))
        own = setup._replace(observed=observed._replace(y=y, cases=cases), is_truncated=True)
        return {
            "split": Split(setup.shared, observed.y, observed.cases, parts),
            **self.inner.steps(own),
            "likelihood_zeros": Canonical(
                link, is_zero, observed.cases, setup.shifts["zeros"], 1.0
            ),
            **setup.fill("zeros", link),
        }

    def parameters(self, recorded: Recorded) -> dict[str, np.ndarray]:
        return self.inner.parameters(recorded)

    def link(self, values: Sequence[np.ndarray]) -> np.ndarray:
        return np.stack(values, axis=-1)

    def _positive(self, at: At) -> At:
        return at._replace(link=at.link[..., 0])

    def _kept(self, own: At) -> np.ndarray | float:
        """The chance that the inner family gives to positive values."""
        if not self.is_discrete:
            return 1.0
        zero, one = np.zeros(len(own.size)), np.ones(len(own.size))
        return np.maximum(
            -np.expm1(self.inner.log_density(Observed(zero, one, one, one), own)), 1e-300
        )

    @property
    def atoms(self) -> tuple[float, ...]:
        return (0.0,)

    def zero_chance(self, at: At) -> np.ndarray:
        return expit(at.link[..., 1])

    def positive_mean(self, at: At) -> np.ndarray:
        own = self._positive(at)
        return np.maximum(self.inner.fitted(own) / self._kept(own), self.is_discrete)

    def fitted(self, at: At) -> np.ndarray:
        return self.positive_mean(at) * expit(-at.link[..., 1])

    def mean(self, link: np.ndarray, parameters: Parameters) -> np.ndarray:
        return self.fitted(At(link, parameters, np.ones(link.shape[1])))

    def log_density(self, observed: Observed, at: At) -> np.ndarray:
        own, is_zero = self._positive(at), observed.y == 0
        density = self.inner.log_density(observed._replace(y=observed.y + is_zero), own)
        density = density - np.log(self._kept(own)) - at.link[..., 1]
        return log_expit(at.link[..., 1]) + np.where(is_zero, 0, density)

    def cdf(self, y: np.ndarray, at: At) -> np.ndarray:
        own = self._positive(at)
        beyond = np.minimum((1 - self.inner.cdf(y, own)) / self._kept(own), 1)
        return np.where(
            y < 0, 0, 1 - np.where(y < self.is_discrete, 1, beyond) * expit(-at.link[..., 1])
        )

    def random(self, rng: np.random.Generator, at: At) -> np.ndarray:
        own = self._positive(at)
        y = self.inner.random(rng, own)
        if (again := y == 0).any():  # these are drawn anew, by inverting the truncated counts
            parameters = {k: np.broadcast_to(v, y.shape)[again] for k, v in own.parameters.items()}
            link, kept = own.link[again], np.broadcast_to(self._kept(own), y.shape)[again]
            chances = 1 - np.maximum(kept * rng.random(len(link)), 1e-15)

            def excess(counts: np.ndarray, cells: np.ndarray) -> np.ndarray:
                some = At(link[cells], {k: v[cells] for k, v in parameters.items()}, own.size)
                return self.inner.cdf(counts, some) - chances[cells]

            y[again] = np.maximum(quantiles.search(excess, *np.ones((2, len(link)))), 1)
        return y * (rng.random(y.shape) >= self.zero_chance(at))

    def quantile(self, at: At, probability: float) -> np.ndarray:
        if self.is_discrete:
            return super().quantile(at, probability)
        return self.quantile_on_link(at, probability, np.log, np.exp)

    def residuals(self, observed: Observed, at: At) -> np.ndarray:
        errors = (observed.y - self.positive_mean(at)) * (observed.y > 0)
        return self.link([errors, (observed.y == 0) - self.zero_chance(at)])

    def sensitivity(self, observed: Observed, at: At) -> tuple[np.ndarray, np.ndarray]:
        own, mean, counts = self._positive(at), self.positive_mean(at), observed.y > 0
        slope = (self.positive_mean(at._replace(link=at.link + STEP)) - mean) / STEP
        plain, sd = (part[..., 0] for part in self.inner.sensitivity(observed, own))
        ratio = (1 + (sd / np.maximum(plain, 1e-300)) ** 2) * self._kept(own) - 1
        zeros = self.zero_chance(at) * expit(-at.link[..., 1])
        sd = mean * np.sqrt(np.maximum(ratio, 0))
        return self.link([slope * counts, zeros]), self.link([sd * counts, np.sqrt(zeros)])

    def regressions(self, observed: Observed, at: At, links: Parameters) -> list[Regression]:
        positive, zero = (self._regression(observed, at, links, k) for k in (0, 1))
        meaning = f"{self.inner.describe('link')} in the positive part"
        return [
            positive._replace(meaning=meaning, label=("part", "positive")),
            zero._replace(
                meaning="log odds of a zero", ratio="Odds ratio", label=("part", "zero"),
                has_fixed_noise=True,
            ),
        ]  # fmt: skip

    def levels_of(self, kind: str) -> list[str] | None:
        return ["positive", "zero"] if kind == "link" else None

    def describe(self, kind: str, level: str = "level") -> str:
        return "link of " * (kind == "link") + self.response.name

    def counts(self, observed: Observed) -> list[str]:
        return [
            f"{np.average(observed.y == 0, weights=observed.cases):.0%} of the responses are zero."
        ]

    def notes(self, design: Design) -> list[str]:
        note = f"It is a hurdle model: the {self.name} family describes the positive values."
        if design.linear or design.varying:
            note += ' Coefficients marked "zero:" are log odds of a zero.'
        return [note, *self.inner.notes(design)]
