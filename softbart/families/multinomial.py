"""Unordered classes, with a link for each. None is a reference, so their order cannot matter."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
from scipy.sparse.csgraph import dijkstra
from scipy.special import log_softmax, softmax

from .._core.chain import Step
from .._core.steps.expanded import Expanded
from .._core.steps.likelihoods import OneClass
from ..columns.sample import Sample
from ..design.design import Design
from ..formula.expressions import Expression
from .shared import reading
from .shared.base import At, LinkPlan, Observed, Parameters, Setup
from .shared.classes import Classes
from .shared.scores import Regression, logistic


@dataclass(frozen=True)
class Multinomial(Classes):
    centres: list[float] = field(default_factory=list)

    name, link_name = "multinomial", "logit"
    sigma_mu_scale = 2.0
    has_link_per_level = True
    is_ordered = False

    @classmethod
    def suits(cls, response: Expression, rows: Sample) -> bool:
        return reading.is_levels(response, rows)

    @classmethod
    def learn(cls, response: Expression, rows: Sample, offset: np.ndarray) -> Self:
        family = cls(response, reading.many_levels(response, rows), 0.0, 1.0)
        centres = np.log(family.shares(family.read(rows)))
        centres[1:] -= offset.mean()
        return replace(family, centres=centres.tolist())

    @property
    def links(self) -> list[LinkPlan]:
        # An offset on every class would cancel, so it is on the log odds against the first.
        return [
            LinkPlan(f"class {k}", float(centre), suffix=f"_{k}", has_offset=k > 0)
            for k, (centre, _) in enumerate(zip(self.centres, self.levels, strict=True))
        ]

    def steps(self, setup: Setup) -> dict[str, Step]:
        links = [Expanded(setup.shared, logistic=True) for _ in self.levels]
        shifts, observed = np.array(list(setup.shifts.values())), setup.observed
        odds, steps = np.ones_like(shifts), dict[str, Step]()
        for k, (plan, link) in enumerate(zip(self.links, links, strict=True)):
            steps[f"likelihood_{k}"] = OneClass(links, k, observed.y, observed.cases, shifts, odds)
            steps |= setup.fill(plan.name, link)
        return steps

    def coefficients(self, by_link: Sequence[Parameters]) -> dict[str, np.ndarray]:
        return {
            f"{level}: {name}": draws - by_link[0][name]
            for level, own in zip(self.levels[1:], by_link[1:], strict=True)
            for name, draws in own.items()
        }

    def link(self, values: Sequence[np.ndarray]) -> np.ndarray:
        return np.stack(values, axis=-1) - (sum(values) / len(values))[..., None]  # type: ignore[index]

    def mean(self, link: np.ndarray, parameters: Parameters) -> np.ndarray:
        return softmax(link, axis=-1)

    def log_density(self, observed: Observed, at: At) -> np.ndarray:
        k = np.nan_to_num(observed.y).astype(int)
        return log_softmax(at.link, axis=-1)[:, np.arange(len(k)), k]

    def sensitivity(self, observed: Observed, at: At) -> tuple[np.ndarray, np.ndarray]:
        chance = self.mean(at.link, {})
        return chance * (1 - chance), np.sqrt(chance * (1 - chance))

    def regressions(self, observed: Observed, at: At, links: Parameters) -> list[Regression]:
        """A class against another, among the rows that have either (Begg and Gray, 1984).

        A class that hardly overlaps with the first is reached by way of those between them.
        """
        chances, y, plans = self.fitted(at)[0].T, observed.y, self.links
        overlaps = [(own * chances / (own + chances + 1e-300)) @ observed.cases for own in chances]
        before = dijkstra(1 / np.maximum(overlaps, 1e-9), indices=0, return_predecessors=True)[1]
        return [
            Regression(
                {plans[k].name: 1, plans[j].name: -1},
                logistic(
                    1.0 * (y == k),
                    np.isin(y, (j, k)),
                    (links[plans[k].name] - links[plans[j].name])[0],
                ),
                f"log odds of each level of {self.response.name} against {self.levels[0]}",
                self.ratio_name,
                ("level", self.levels[k]),
                base=j - 1 if j else None,
            )
            for k, j in enumerate(before[1:], 1)
        ]

    def describe(self, kind: str, level: str = "level") -> str:
        return ("centred log of " if kind == "link" else "") + self._mean_name(level)

    def notes(self, design: Design) -> list[str]:
        against = f"Coefficients and offsets are log odds against the level {self.levels[0]}."
        has_coefficients = bool(design.outside_trees or design.has_intercept)
        return [against] * has_coefficients + super().notes(design)
