"""Ordered classes: a normal latent value, cut at learned points."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Self

import numpy as np
import pandas as pd
from scipy.special import log_ndtr, ndtr, ndtri

from .. import _args
from .._core.chain import Step
from .._core.link import Link
from .._core.steps.ordinal import Ordinal as OrdinalStep
from ..columns.sample import Sample
from ..design.design import Design
from ..formula.expressions import Expression
from .shared import reading
from .shared.base import FOR_SURVEYS, At, LinkPlan, Observed, Parameters, Recorded, Setup
from .shared.classes import Classes
from .shared.scores import Regression, proportional_odds

CUTPOINT_SD = 10.0  # of their normal prior
LOGITS = 1.702  # in a probit, where the two curves are closest
MAX_CASES = 10**7  # each has a latent value


@dataclass(frozen=True)
class Ordinal(Classes):
    name, link_name = "ordinal", "probit"
    sigma_mu_scale = 3.0
    mean_has_parameters = True
    if_miscalibrated = 'Check the order of the levels, or pass family="multinomial".'

    @classmethod
    def suits(cls, response: Expression, rows: Sample) -> bool:
        dtype = None if response.parts else reading.column(response, rows).dtype
        return isinstance(dtype, pd.CategoricalDtype) and bool(dtype.ordered)

    @classmethod
    def learn(cls, response: Expression, rows: Sample, offset: np.ndarray) -> Self:
        name = response.name
        if not reading.is_levels(response, rows):
            y = reading.numbers(response, rows, None)
            reading.require(
                y == np.round(y), y, rows, f"The scores in {name!r} must be whole numbers"
            )
        levels = reading.many_levels(response, rows)
        if reading.is_levels(response, rows) and len(levels) > 2 and not cls.suits(response, rows):
            raise ValueError(
                f"The levels of {name!r} have no order: {_args.listing(levels)}. Give it, as in "
                f"ordered({name}, levels=c('low', 'mid', 'high')) ~ ..., or make the column an "
                "ordered Categorical."
            )
        if rows.weights is not None:
            cases = reading.counts(
                rows.weights, rows, "The weights of an ordinal model, as cases,", FOR_SURVEYS
            )
            if cases.sum() > MAX_CASES or not cases.all():
                raise ValueError(
                    f"The weights of an ordinal model must count 1 to {MAX_CASES:,} cases. "
                    f"{FOR_SURVEYS}"
                )
        return cls(response, levels, 0.0, 1.0)

    @property
    def links(self) -> list[LinkPlan]:
        return [LinkPlan("mean", self.centre, centred=True)]

    def steps(self, setup: Setup) -> dict[str, Step]:
        observed, shift = setup.observed, setup.shifts["mean"]
        link = Link(setup.shared, np.zeros(len(shift)), reweighs=True)
        start = ndtri(self.shares(observed).cumsum()[:-1]) + shift.mean()
        step = OrdinalStep(link, observed.y, np.round(observed.cases), shift, start, CUTPOINT_SD)
        return {"ordinal": step, **setup.fill("mean", link)}

    def parameters(self, recorded: Recorded) -> dict[str, np.ndarray]:
        cutpoints = (
            recorded.tape("ordinal.cutpoints", len(self.levels) - 1).T - recorded.levels["mean"]
        )
        found: dict[str, np.ndarray] = {}
        for pair, draws in zip(pairwise(self.levels), cutpoints, strict=True):
            found[_args.unused("|".join(pair), found)] = draws
        return found

    def _edges(self, parameters: Parameters) -> np.ndarray:
        """As (draw, class + 1)."""
        cutpoints = np.hstack(list(parameters.values()))
        far = np.full((len(cutpoints), 1), np.inf)
        return np.hstack([-far, cutpoints, far])

    def mean(self, link: np.ndarray, parameters: Parameters) -> np.ndarray:
        gaps = self._edges(parameters)[:, None] - link[..., None]
        tails, is_above = ndtr(-np.abs(gaps)), gaps > 0  # thin tails keep their precision
        signed = np.where(is_above, -tails, tails)
        return np.diff(signed) + np.diff(is_above)

    def log_density(self, observed: Observed, at: At) -> np.ndarray:
        edges, k = self._edges(at.parameters), np.nan_to_num(observed.y).astype(int)
        low, high = edges[:, k] - at.link, edges[:, k + 1] - at.link
        near, far = log_ndtr(np.where(low + high > 0, [-low, -high], [high, low]))
        return near + np.log(np.maximum(-np.expm1(far - near), 1e-300))

    def _scores(self, at: At) -> tuple[np.ndarray, np.ndarray]:
        """The slope in the link of each class's log probability, and the probabilities."""
        gaps = self._edges(at.parameters)[:, None] - at.link[..., None]
        chances = self.mean(at.link, at.parameters)
        slopes = -np.diff(np.exp(-(gaps**2) / 2)) / np.sqrt(2 * np.pi)
        return slopes / np.maximum(chances, 1e-300), chances

    def residuals(self, observed: Observed, at: At) -> np.ndarray:
        return self._scores(at)[0][:, np.arange(len(observed.y)), observed.y.astype(int), None]

    def sensitivity(self, observed: Observed, at: At) -> tuple[np.ndarray, np.ndarray]:
        scores, chances = self._scores(at)
        information = (chances * scores**2).sum(axis=-1, keepdims=True)
        return information, np.sqrt(information)

    def regressions(self, observed: Observed, at: At, links: Parameters) -> list[Regression]:
        gaps = at.link.T - self._edges(at.parameters)[:, 1:-1]
        scores = proportional_odds(observed.y, LOGITS * gaps)
        meaning = f"log odds of a higher {self.response.name}"
        return [
            Regression({"mean": 1}, scores, meaning, self.ratio_name, None, lambda x: LOGITS * x)
        ]

    def levels_of(self, kind: str) -> list[str] | None:
        return None if kind == "link" else self.levels

    def describe(self, kind: str, level: str = "level") -> str:
        return f"latent score of {self.response.name}" if kind == "link" else self._mean_name(level)

    def notes(self, design: Design) -> list[str]:
        form = f"P({self.response.name} <= level) = Phi(cutpoint - link)"
        return [
            form + ", where the trees average zero." * ("main" in design.forests),
            *super().notes(design),
        ]
