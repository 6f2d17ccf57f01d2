"""What every family is and does."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields
from types import MappingProxyType
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
import pandas as pd

from ... import _args
from ..._core.chain import Shared, Step
from ..._core.steps.expanded import Expanded
from ...columns.sample import Sample
from ...design.correlation import Correlation, Layout
from ...design.design import Design, Rows
from ...design.encoders import Factor
from ...formula.expressions import Expression
from ...prior import Prior
from . import quadrature, quantiles
from .scores import Regression, Scores

MAX_CASES = 1e9
FOR_SURVEYS = (
    "For survey weights, pass survey=softbart.Survey(weights, cluster, strata) in place of "
    "weights=."
)

Parameters = Mapping[str, np.ndarray]


class Observed(NamedTuple):
    """The response of some rows, as numbers. `y` is NaN where it is missing."""

    y: np.ndarray
    size: np.ndarray  # a precision weight, or a number of trials
    cases: np.ndarray  # how many cases the row stands for
    exact: np.ndarray  # 1, or 0 if it is censored
    entry: np.ndarray | None = None  # of a survival time: since when the row was at risk
    cause: np.ndarray | None = None  # of its event, from 0
    risk_end: np.ndarray | None = None  # until when a fit counts it as at risk, if not until y
    # As (row, 2), unless it can only be censored on the right. `y` is then a value between them.
    ends: np.ndarray | None = None

    @property
    def bounds(self) -> np.ndarray:
        """Between which each response lies, as (2, row). An open end is infinite."""
        if self.ends is not None:
            return self.ends.T
        return np.array([self.y, np.where(self.exact, self.y, np.inf)])

    @property
    def latest(self) -> np.ndarray:
        """The last time at which each row was seen."""
        low, high = self.bounds
        return np.asarray(np.where(np.isfinite(high), high, low))

    def take(self, at: slice | np.ndarray) -> "Observed":
        own: list[Any] = [values if values is None else values[at] for values in self]
        return Observed(*own)


class At(NamedTuple):
    """The model's draws at some rows. Arrays broadcast to (draw, row)."""

    link: np.ndarray  # with a last axis, if there is a link per level
    parameters: Parameters  # the family's own
    size: np.ndarray
    log_spread: np.ndarray | float = 0.0  # what the scale forest adds to the log of the noise
    strata: np.ndarray = np.zeros(0, int)  # each row's, if there are any
    trends: Sequence[np.ndarray] = ()  # the values of the family's `trend_links`

    def take(self, rows: np.ndarray) -> "At":
        spread = self.log_spread
        spread = spread[:, rows] if isinstance(spread, np.ndarray) else spread
        strata, trends = self.strata[rows] if len(self.strata) else self.strata, self.trends
        trends = [own[:, rows] for own in trends]
        return At(self.link[:, rows], self.parameters, self.size[rows], spread, strata, trends)


class LinkPlan(NamedTuple):
    """A link is centre + offset + unit * (what the sampler fits)."""

    name: str
    centre: float = 0.0
    unit: float = 1.0
    suffix: str = ""  # on the names of its components
    has_offset: bool = True
    centred: bool = False  # whether its level is given to the family's parameters
    period: float = 0.0  # of a trend: its place in the follow-up, between 0 and 1
    terms: str = "mean"  # which of the design's links feeds it

    @property
    def step_name(self) -> str:
        return f"{self.name} link"


class NoiseUnits(NamedTuple):
    sigma: float = 1.0  # sigma in the response's units, for a sigma of 1 in the sampler's
    sigma_scale: float = 1.0  # of the prior, or sigma's fixed value


class Setup(NamedTuple):
    """What a family needs to make the steps of one chain."""

    shared: Shared
    observed: Observed
    shifts: Mapping[str, np.ndarray]  # each link's centre and offset, in each row
    root: np.ndarray  # of the precision weights, which have mean 1
    prior: Prior
    units: NoiseUnits
    rows: Rows
    # The named link and its components, as steps; for other rows than those, if any are given.
    fill: Callable[..., dict[str, Step]]
    is_truncated: bool = False  # whether the response is known to be positive
    correlated: tuple[Correlation, Layout] | None = None

    def expanded(
        self, likelihood: Callable[..., Step], *more: float, logistic: bool
    ) -> dict[str, Step]:
        """The steps of a family whose likelihood is expanded around one link."""
        link, observed = Expanded(self.shared, logistic=logistic), self.observed
        weight = observed.cases if (observed.size == 1).all() else observed.size * observed.cases
        step = likelihood(link, observed.y, weight, self.shifts["mean"], *more)
        return {"likelihood": step, **self.fill("mean", link)}


class Recorded(NamedTuple):
    """What a family needs to read its parameters."""

    tape: Callable[..., np.ndarray]  # from "step.quantity" and a width to (draw, width)
    levels: Mapping[str, np.ndarray]  # what was taken out of each centred link
    prior: Prior
    units: NoiseUnits
    correlation: Correlation | None = None


@dataclass(frozen=True)
class Family:
    """Reads the response, makes the Gibbs steps, and describes a new observation."""

    response: Expression
    levels: list[str] | None
    centre: float
    scale: float

    name: ClassVar[str]
    link_name: ClassVar[str] = ""  # empty for the identity
    sigma_mu_scale: ClassVar[float]
    weights_are: ClassVar[str] = ""  # "precisions", "cases", or empty if it takes none
    anneals: ClassVar[bool] = True  # whether warm-up may temper its likelihood
    takes_eta: ClassVar[bool] = False
    takes_zeros: ClassVar[bool] = False
    takes_strata: ClassVar[bool] = False
    takes_correlation: ClassVar[bool] = False
    has_noise: ClassVar[bool] = False  # whether it has a sigma, which `scale` may model
    is_discrete: ClassVar[bool] = False
    is_classes: ClassVar[bool] = False  # whether its mean is a probability
    has_link_per_level: ClassVar[bool] = False
    links_share_a_scale: ClassVar[bool] = True  # if not, terms are judged by the log of the mean
    mean_has_parameters: ClassVar[bool] = False  # whether `fitted` needs more than the link
    has_normal_noise: ClassVar[bool] = False
    is_survival: ClassVar[bool] = False
    is_censored: ClassVar[bool] = False  # whether its response is written as Surv()
    is_ordered: ClassVar[bool] = True  # whether its response has quantiles
    if_overdispersed: ClassVar[str] = ""  # the remedy, if there is one
    if_miscalibrated: ClassVar[str] = "If the prior fixes sigma_mu, leave it to be learned."
    checks: ClassVar[tuple[str, ...]] = (
        "weights",
        "duplicates",
        "groups",
        "serial correlation",
        "clusters",
        "limits",
        "small levels",
        "signal",
    )
    # By parameter, the lower end of its prior, and what it means to sit there.
    floors: ClassVar[Mapping[str, tuple[float, str]]] = MappingProxyType({})
    if_not_a_mean: ClassVar[str] = ""  # what a caption should say of its averages
    advice: ClassVar[str] = ""  # what to do if it refuses weights or eta

    def __post_init__(self) -> None:
        _args.real("The response's centre", self.centre, -np.inf, np.inf, "()")
        _args.positive("The response's range", self.scale)

    @property
    def is_identity(self) -> bool:
        """Whether the link is the mean."""
        return not self.link_name

    # Reading the response

    @classmethod
    def suits(cls, response: Expression, rows: Sample) -> bool:
        """Whether "auto" takes this family."""
        return False

    @classmethod
    def variant(cls, response: Expression) -> "type[Family]":
        """The class that this family's name stands for, with such a response."""
        return cls

    @classmethod
    def doubt(cls, response: Expression, rows: Sample) -> None:
        """Warn if "auto" has taken this family, but the user may have meant another."""

    @classmethod
    def learn(cls, response: Expression, rows: Sample, offset: np.ndarray) -> Self:
        raise NotImplementedError

    def read(self, rows: Sample) -> Observed:
        """The checked response of training rows or new ones."""
        raise NotImplementedError

    def training(self, rows: Sample) -> Observed:
        """`read` for all the training rows, with what the fit makes of them together."""
        return self.read(rows)

    def can_read(self, rows: Sample) -> np.ndarray:
        """Which rows have no level that training lacked."""
        if self.levels is None:
            return np.ones(len(rows), bool)
        part = self.response.parts[-1] if self.response.parts else self.response
        series = part.evaluate(rows.columns)
        return Factor(self.levels, False, False).read(series, part.name).values >= 0

    @property
    def size_is_trials(self) -> bool:
        """Whether a row stands for as many people as its size."""
        return False

    def case_by_case(self, observed: Observed) -> tuple[np.ndarray, Observed]:
        """Rows whose cases are all alike, and for each the row that it comes from."""
        return np.arange(len(observed.y)), observed

    def sizes(self, frame: pd.DataFrame) -> np.ndarray:
        """Of new observations, as far as their rows tell without weights."""
        return np.ones(len(frame))

    def _observed(self, y: np.ndarray, rows: Sample) -> Observed:
        y, ones = np.array(y, float), np.ones(len(y))
        weights = ones if rows.weights is None else rows.weights
        if self.weights_are == "precisions":
            return Observed(y, weights, ones, ones)
        if weights.max(initial=0) > MAX_CASES:
            raise ValueError(
                f"Weights count cases here, so they must be at most {MAX_CASES:g}. {FOR_SURVEYS}"
            )
        return Observed(y, ones, np.array(weights), ones)

    def suited(self, design: Design, rows: Sample) -> Self:
        """With what it must know of the terms."""
        return self

    def check(self, design: Design, prior: Prior, eta: float) -> None:
        """Raise if the family does not go with the rest of the model."""
        if design.strata and not self.takes_strata:
            raise ValueError(
                f'strata() needs family="cox" or "hazard", and not {self.name}. List its variables '
                "as terms."
            )
        if design.correlation and not self.takes_correlation:
            raise ValueError(
                'correlation= needs family="gaussian" and no censoring. For intervals that '
                "allow for it, pass cluster= with the groups, or with blocks of time."
            )
        for option, is_given in (
            ("scale=", "scale" in design.forests),
            ("eta", eta != 1),
            ("a fixed sigma", prior.sigma),
        ):
            if design.correlation and is_given:
                raise ValueError(f"correlation= does not go with {option}.")
        if design.random and self.has_link_per_level:
            raise ValueError(
                f"Random effects do not go with the {self.name} family, which has a link per class."
            )
        for option, refused in (
            ("weights", design.weights is not None and not self.weights_are),
            ("eta", eta != 1 and not self.takes_eta),
        ):
            if refused:
                raise ValueError(
                    f"The {self.name} family takes no {option}.{self.advice}"
                    + f" {FOR_SURVEYS}" * (option == "weights")
                )
        if "scale" in design.forests:
            if not self.has_noise:
                raise ValueError(
                    f"scale= does not go with the {self.name} family, which has no noise s.d. "
                    "apart from its mean."
                )
            if eta != 1 or prior.sigma:
                raise ValueError(
                    f"scale= does not go with {'a fixed sigma' if eta == 1 else 'eta'}."
                )
        if (prior.sigma or prior.sigma_scale) and not self.has_noise:
            raise ValueError(
                f"The {self.name} family has no sigma to learn (on its link, sigma = 1), so its "
                "prior cannot set sigma or sigma_scale."
            )

    def to_dict(self) -> dict[str, Any]:
        own = [field.name for field in fields(self) if field.name != "response"]
        return {"name": self.name} | {name: getattr(self, name) for name in own}

    # Sampling

    @property
    def links(self) -> list[LinkPlan]:
        """Those that make up the mean."""
        return [LinkPlan("mean", self.centre, self.scale)]

    @property
    def trend_links(self) -> list[LinkPlan]:
        """Those that move a hazard in one period of the follow-up."""
        return []

    def noise_units(self, rows: Rows, observed: Observed, prior: Prior) -> NoiseUnits:
        return NoiseUnits()

    def root(self, observed: Observed) -> np.ndarray:
        """The factor that whitens each row once and for all."""
        return np.ones(len(observed.y))

    def may_anneal(self, observed: Observed) -> bool:
        return self.anneals

    def steps(self, setup: Setup) -> dict[str, Step]:
        """All steps of a chain, in the order in which they run."""
        raise NotImplementedError

    def parameters(self, recorded: Recorded) -> dict[str, np.ndarray]:
        """The draws of its own parameters, in the response's units. Only scalars are reported."""
        return {}

    def coefficients(self, by_link: Sequence[Parameters]) -> dict[str, np.ndarray]:
        """The parameters of its links' components, as they are reported."""
        each = zip(self.link_prefixes, by_link, strict=True)
        return {prefix + name: draws for prefix, own in each for name, draws in own.items()}

    @property
    def link_prefixes(self) -> list[str]:
        """For the names of what each of `links` has."""
        return [""] * len(self.links)

    # Predicting

    def link(self, values: Sequence[np.ndarray]) -> np.ndarray:
        """One array from the values of `links`. It is linear in them."""
        return values[0]

    def mean(self, link: np.ndarray, parameters: Parameters) -> np.ndarray:
        """What `predict` gives."""
        return link

    def fitted(self, at: At) -> np.ndarray:
        """`mean`, for a family in which that may need more than the link."""
        return self.mean(at.link, at.parameters)

    @property
    def atoms(self) -> tuple[float, ...]:
        """Values that have a part of the model to themselves."""
        return ()

    def zero_chance(self, at: At) -> np.ndarray:
        return self.cdf(np.zeros(len(at.size)), at)

    def positive_mean(self, at: At) -> np.ndarray:
        return self.fitted(at) / np.maximum(1 - self.zero_chance(at), 1e-300)

    @property
    def cost(self) -> int:
        """How many numbers it takes to describe one row in one draw."""
        return len(self.levels_of("mean") or [0])

    @property
    def bounds(self) -> tuple[float, float]:
        """Between which `mean` lies."""
        if self.is_classes:
            return 0.0, 1.0
        return (0.0 if self.link_name == "log" else -np.inf), np.inf

    def mean_over_normal(
        self, link: np.ndarray, variance: np.ndarray, parameters: Parameters
    ) -> np.ndarray:
        """`mean`, averaged over a normal addition to the link."""
        if self.link_name == "log":
            return self.mean(link + variance / 2, parameters)
        return quadrature.over_normal(lambda x: self.mean(x, parameters), link, variance)

    def log_density(self, observed: Observed, at: At) -> np.ndarray:
        """Of one case in each row, as (draw, row)."""
        raise NotImplementedError

    def cdf(self, y: np.ndarray, at: At) -> np.ndarray:
        raise NotImplementedError

    def random(self, rng: np.random.Generator, at: At) -> np.ndarray:
        """A new response for each draw and row."""
        raise NotImplementedError

    def residuals(self, observed: Observed, at: At) -> np.ndarray:
        """What a row still tells about each of `links`, as (draw, row, link). Their mean is 0."""
        errors = self.target(observed) - self.mean(at.link, at.parameters)
        return errors.reshape(*errors.shape[:2], -1)

    def sensitivity(self, observed: Observed, at: At) -> tuple[np.ndarray, np.ndarray]:
        """How fast each of `residuals` falls as its link rises, and its s.d. for one case."""
        raise NotImplementedError

    def regressions(self, observed: Observed, at: At, links: Parameters) -> list[Regression]:
        """For a table of coefficients. `at` has one draw, and `links` its values by name."""
        return [self._regression(observed, at, links, 0)]

    def _regression(self, observed: Observed, at: At, links: Parameters, k: int) -> Regression:
        """On the scale of one of its own links."""
        plan = self.links[k]

        def scores(shift: np.ndarray) -> Scores:
            values = [links[own.name] + plan.unit * shift.T * (own == plan) for own in self.links]
            moved = at._replace(link=self.link(values))
            errors = self.residuals(observed, moved)
            slope, sd = (
                np.broadcast_to(x, errors.shape) for x in self.sensitivity(observed, moved)
            )
            sd = np.where(sd > 0, sd, np.inf)
            reach = slope * plan.unit / sd
            return Scores((reach * (errors / sd))[0, :, k, None], reach[0, :, k, None] ** 2)

        return Regression(
            {plan.name: 1}, scores, self.describe("link"), self.ratio_name, unit=plan.unit,
            has_fixed_noise=self.is_discrete,
        )  # fmt: skip

    @property
    def ratio_name(self) -> str:
        """Of the exponential of a coefficient."""
        if self.link_name == "log":
            return "Rate ratio" if self.is_discrete else "Ratio"
        return "Odds ratio" if self.link_name else ""

    def response_mean(self, at: At) -> np.ndarray:
        """The mean of a new observation, if `mean` is something else."""
        raise NotImplementedError

    def noise(self, at: At) -> np.ndarray:
        """The scale of each row's noise, if `has_noise`."""
        raise NotImplementedError

    def interval(self, at: At, alpha: float) -> np.ndarray:
        """The two ends of the predictive interval of each row."""
        return np.array([self.quantile(at, p) for p in (alpha / 2, 1 - alpha / 2)])

    def quantile(self, at: At, probability: float) -> np.ndarray:
        """Of the mixture over the draws."""
        if not self.is_discrete:
            steps, density = np.ones(len(at.size)), lambda y, rows: self._density(y, at.take(rows))
        else:
            steps, density = self.steps_per_unit(at), None
        simulated = self.random(np.random.default_rng(0), at)
        found = quantiles.of_mixture(
            np.round(simulated * steps) if self.is_discrete else simulated,
            lambda y, rows: self.cdf(y / steps[rows], at.take(rows)),
            density,
            probability,
        )
        return found / steps

    def quantile_on_link(
        self, at: At, probability: float, to: Callable[..., Any], back: Callable[..., Any]
    ) -> np.ndarray:
        """Solved for on a scale on which the density has no pole, unless it lies at an atom."""
        found, (low, high) = np.full(len(at.size), np.nan), self.bounds
        for atom in self.atoms:
            below = self.cdf(
                np.full(len(found), atom if atom == low else np.nextafter(atom, 0)), at
            )
            found[(below.mean(axis=0) >= probability) == (atom == low)] = atom
        if not len(left := np.flatnonzero(np.isnan(found))):
            return found
        at = at.take(left)

        def cdf(x: np.ndarray, rows: np.ndarray) -> np.ndarray:
            return self.cdf(back(x), at.take(rows))

        def density(x: np.ndarray, rows: np.ndarray) -> np.ndarray:
            y = back(x).clip(1e-300, np.nextafter(high, 0))
            return self._density(y, at.take(rows)) * y * (1 - y / high)

        simulated = self.random(np.random.default_rng(0), at)
        is_inner = (simulated > low) & (simulated < high)
        start = to(
            np.where(is_inner, simulated, self.fitted(at).clip(1e-300, np.nextafter(high, 0)))
        )
        found[left] = back(quantiles.of_mixture(start, cdf, density, probability))
        return found

    def _density(self, y: np.ndarray, at: At) -> np.ndarray:
        ones = np.ones(len(y))
        return np.exp(self.log_density(Observed(y, at.size, ones, ones), at))

    def steps_per_unit(self, at: At) -> np.ndarray:
        """What makes a discrete response a count."""
        return np.ones(len(at.size))

    # Reporting

    def levels_of(self, kind: str) -> list[str] | None:
        """The labels of the last axis of the "mean" or the "link", if it has one."""
        return None

    @property
    def event(self) -> str | None:
        """The level whose probability is modelled, if the response has two."""
        return None

    def describe(self, kind: str, level: str = "level") -> str:
        """The name of what is predicted, as "mean" or "link", for one of any levels."""
        mean = self._mean_name(level)
        return f"{self.link_name} of {mean}" if self.link_name and kind == "link" else mean

    def _mean_name(self, level: str = "level") -> str:
        return f"P({self.response.name} = {self.event})" if self.event else self.response.name

    def target(self, observed: Observed) -> np.ndarray:
        """The response on the scale of `mean`, so that the two can be subtracted."""
        return observed.y

    def strata(self, observed: Observed) -> np.ndarray | None:
        """What folds should share out evenly."""
        if self.is_classes:
            return observed.y
        return None if observed.exact.all() else observed.exact

    def errors(self, observed: Observed, fitted: np.ndarray, parameters: Parameters) -> np.ndarray:
        """Residuals that should have one variance, if `has_noise`."""
        return (observed.y - fitted) * self.root(observed)

    def score(self, observed: Observed, fitted: np.ndarray) -> tuple[str, float] | None:
        """The name and value of a measure of fit that suits it better than R-squared."""
        return None

    def counts(self, observed: Observed) -> list[str]:
        """Lines for the summary that describe the training response."""
        return []

    def notes(self, design: Design) -> list[str]:
        """Lines for the summary."""
        notes = []
        if self.event and self.levels:
            other = self.levels[0]
            notes.append(f"The model is for {self._mean_name()}. The other level is {other}.")
        if design.weights is not None:
            meaning = {
                "precisions": "sigma is the noise s.d. of a row of weight 1",
                "cases": "a row counts as many times as its weight",
            }
            notes.append(f"The fit is weighted: {meaning[self.weights_are]}.")
            notes[-1] += " Survey weights do not belong here, but in survey=."
        notes += [design.correlation.note] if design.correlation else []
        if "scale" in design.forests:
            notes.append("The noise varies, as noise() shows. sigma is its geometric mean.")
        if self.link_name and (design.linear or design.varying):
            notes.append(self.meaning_of_coefficients)
        return notes

    @property
    def meaning_of_coefficients(self) -> str:
        means = "probabilities" if self.is_classes else "the response's units"
        return f"Coefficients are on the {self.link_name} scale; effects() gives {means}."
