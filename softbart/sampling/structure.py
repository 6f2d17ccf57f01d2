"""A model is a family and its links, and a link is a list of components."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._core import link as core
from .._core.chain import Step
from .._core.steps.joint import Joint
from ..columns.sample import Sample
from ..design.basis import Monotone, Smooth
from ..design.design import Design, Rows
from ..design.links import Block
from ..families.shared.base import Family, LinkPlan
from ..prior import Prior
from .components.base import Component
from .components.basis import Basis
from .components.forest import Forest
from .components.linear import Linear
from .components.offset import Offset
from .components.random_effects import RandomEffects
from .components.trend import Trend
from .record import Record, Units
from .settings import Settings

# The log of the noise s.d., over sigma. Its trees have the gates of the mean's.
SCALE_LINK = LinkPlan("scale", has_offset=False, centred=True, terms="scale")
SCALE_TREES = 10
SCALE_SIGMA_MU_SCALE = 0.5  # of the log of the noise s.d.
# Without a limit, the noise shrinks wherever the mean overfits, which makes it overfit more.
SCALE_SIGMA_MU_LIMIT = 1.0
N_STAND_INS = 64  # rows
BRANCHES_OF_A_BASIS = 10  # about as many as a forest would spend on such a term


@dataclass(frozen=True)
class Link:
    plan: LinkPlan
    components: list[Component]  # the offset comes first

    @property
    def forests(self) -> list[Forest]:
        return [forest for component in self.components for forest in component.forests]

    @property
    def group_effects(self) -> list[RandomEffects]:
        return [effects for component in self.components for effects in component.group_effects]

    @cached_property
    def usage(self) -> np.ndarray:
        """By term, its branches in all draws. Each draw in which a basis carries it counts too."""
        design = self.components[0].design
        counts = np.zeros(len(design.terms))
        for forest in self.forests:
            counts += np.bincount(
                design.term_of_column[forest.trees.branches()[1]], None, len(counts)
            )
        for number in (k for component in self.components for k in component.terms_read):
            is_used = (
                self.squares[number] > design.smoothing.least_square if design.smoothing else True
            )
            counts[number] += (
                BRANCHES_OF_A_BASIS * np.mean(is_used) * self.components[0].record.size
            )
        return counts

    @cached_property
    def squares(self) -> np.ndarray:
        """Roughly the variance of each term's part, as (term, draw). It needs no data."""
        design, rng = self.components[0].design, np.random.default_rng(0)
        rows, other = (design.stand_ins(N_STAND_INS, rng) for _ in range(2))
        found = np.zeros((len(design.terms), self.components[0].record.size))
        for term, out in zip(design.terms, found, strict=True):
            total = np.zeros((len(out), N_STAND_INS))
            for component in (own for own in self.components if not own.is_multiplied):
                if change := component.change(term.name, rows, other):
                    total[change[0]] += change[1]
            out[:] = np.einsum("dr,dr->d", total, total) / (2 * N_STAND_INS)
        return found

    @cached_property
    def without_groups(self) -> "Link":
        return Link(self.plan, [c for c in self.components if not c.group_effects])

    def steps(self, link: core.Link, rows: Rows, root: np.ndarray, units: Units) -> dict[str, Step]:
        """The link, its components, and their joint draw if they need one."""
        made = {c.name: step for c in self.components if (step := c.step(link, rows, root, units))}
        steps: dict[str, Step] = {self.plan.step_name: link, **made}
        if self.plan.centred:
            link.record_level()
        if periods := [c.joint_period for c in self.components if c.joint_period]:
            # Its cost grows as the square of the trees, so it comes less often with more.
            period = max(2, min(periods) * sum(f.size for f in self.forests) // 10)
            n_linear = len(rows.linear) + len(rows.varying) + (self.plan.terms != "mean")
            n_linear += sum(component.n_coefficients for component in self.components)
            joint = Joint(link, list(made.values()), n_linear, period)
            steps["joint" + self.plan.suffix] = joint
        return steps

    def with_draws(self, record: Record) -> "Link":
        return Link(self.plan, [replace(c, record=record) for c in self.components])

    @cached_property
    def level(self) -> np.ndarray:
        """What is taken out of a centred link in each draw, and given to the family."""
        record = self.components[0].record
        if not self.plan.centred:
            return np.zeros(record.size)
        mean = record.tape(f"{self.plan.step_name}.level")[:, 0] * self.plan.unit + self.plan.centre
        return mean - sum(component.origin() for component in self.components)

    def at(self, rows: Rows, using: np.ndarray | None = None) -> np.ndarray:
        """As (draw, row); NaN where the model cannot predict. See `Component.at` for `using`."""
        total = np.where(rows.valid, 0, np.nan) - self.level[:, None]
        for component in self.components:
            total += component.at(rows, using)
        if (marked := rows.gaps >= 0).any():  # the draws take the versions in turn
            for number, version in enumerate(rows.versions[1:], 1):
                turn = slice(number, None, len(rows.versions))
                total[turn, marked] = self.at(version.take(rows.gaps[marked]), using)[turn]
        return total

    def mean(self, rows: Rows) -> np.ndarray:
        """`at`, averaged over the draws."""
        total = sum(component.mean(rows) for component in self.components)
        total = np.where(rows.valid, total - self.level.mean(), np.nan)
        if (marked := rows.gaps >= 0).any():
            total[marked] = self.at(rows.take(marked)).mean(axis=0)
        return total

    def total(self, rows: Rows, share: np.ndarray, using: np.ndarray | None = None) -> np.ndarray:
        """`at`, summed over the rows by `share`."""
        return sum(
            (c.total(rows, share, using) for c in self.components), -self.level * share.sum()
        )

    def averaged(self, rows: Rows, share: np.ndarray, grid: Rows, varied: np.ndarray) -> np.ndarray:
        """See `Component.averaged`."""
        total = np.zeros(len(grid)) - self.level[:, None] * share.sum()
        for component in self.components:
            total += component.averaged(rows, share, grid, varied)
        return total


@dataclass(frozen=True)
class Model:
    """A model that builds on this one overrides the methods under "For subclasses"."""

    design: Design
    family: Family
    settings: Settings

    def __post_init__(self) -> None:
        self.family.check(self.design, self.settings.prior, self.settings.eta)

    @property
    def draw_size(self) -> int:
        """What one draw takes to store, counted in trees."""
        effects = sum(len(term.levels) * len(term.names) for term in self.design.random)
        return sum(forest.size for forest in self.forests) + effects // 12

    @cached_property
    def links(self) -> dict[str, Link]:
        plans = self.family.links + ([SCALE_LINK] if "scale" in self.design.links else [])
        links = {plan.name: self._link(plan) for plan in plans}
        for plan in self.family.trend_links:
            trend = Trend.of(self.design, plan)
            links[plan.name] = Link(plan, [Offset("offset", self.design, plan), trend])
        return links

    @property
    def forests(self) -> list[Forest]:
        """Those that the settings describe."""
        every = (forest for link in self.links.values() for forest in link.forests)
        return [forest for forest in every if forest.role in self.design.forests]

    def _link(self, plan: LinkPlan) -> Link:
        components: list[Component] = [Offset("offset", self.design, plan)]
        for block in self.design.links[plan.terms]:
            components += getattr(self, f"_{block.kind}")(block, plan)
        return Link(plan, components)

    # For each kind of block, a method of that name makes its components.

    def _trees(self, block: Block, plan: LinkPlan) -> list[Component]:
        if plan is not SCALE_LINK:
            name = block.name + plan.suffix if plan.terms == "mean" else plan.name
            return [self._forest(name, block, plan)]
        prior = Prior(gate=self.settings.prior.gate, sparse=self.settings.prior.sparse)
        sizes = SCALE_SIGMA_MU_SCALE, SCALE_SIGMA_MU_LIMIT
        return [Forest(block.name, self.design, plan, block.role, SCALE_TREES, prior, *sizes)]

    def _smooth(self, block: Block, plan: LinkPlan) -> list[Component]:
        learned = self.design.smoothing
        if not (learned and self.settings.prior.smooth and set(learned.lined) <= set(block.terms)):
            return []
        return [self._basis(block, plan, Smooth(learned, self.design.inputs))]

    def _monotone(self, block: Block, plan: LinkPlan) -> list[Component]:
        """It acts as an offset would, and the other way on the chance of a zero."""
        (number,), way = block.terms, -1 if plan.terms == "zeros" else int(plan.has_offset)
        sign = way * self.design.terms[number].expression.direction
        return [self._basis(block, plan, Monotone(number, self.design.inputs[number], sign))] * abs(
            way
        )

    def _basis(self, block: Block, plan: LinkPlan, shapes: Monotone | Smooth) -> Basis:
        scale = self.settings.prior.sigma_mu_scale or self.family.sigma_mu_scale
        return Basis(block.name + plan.suffix, self.design, plan, shapes, scale)

    def _varying(self, block: Block, plan: LinkPlan) -> list[Component]:
        return [
            replace(self._forest(name, block, plan), is_multiplied=True, column=column)
            for column, name in enumerate(self.named_by_column(block.name, plan))
        ]

    def _linear(self, block: Block, plan: LinkPlan) -> list[Component]:
        name = block.name + plan.suffix
        return [Linear(name, self.design, plan, block.terms, block.has_intercept)]

    def _random(self, block: Block, plan: LinkPlan) -> list[Component]:
        name, scale = block.name + plan.suffix, self.family.sigma_mu_scale
        return [RandomEffects(name, self.design, plan, block.terms[0], scale)]

    def _forest(self, name: str, block: Block, plan: LinkPlan) -> Forest:
        settings, scale = self.settings, self.family.sigma_mu_scale
        return Forest(name, self.design, plan, block.role, settings.n_trees, settings.prior, scale)

    def named_by_column(self, name: str, plan: LinkPlan) -> list[str]:
        """For a component that each column of the varying term has."""
        numbers = range(len(self.design.varying_names))
        return [name + (str(k + 1) if k else "") + plan.suffix for k in numbers]

    # For subclasses

    def completed(self, frame: pd.DataFrame, training: Sample | None) -> pd.DataFrame:
        """New rows, with any columns that the model itself added to the training rows."""
        return frame

    def of_chain(self, number: int) -> "Model":
        """What one chain samples."""
        return self

    @property
    def chain_kinds(self) -> Sequence[int]:
        """Chains take these kinds in turn. Those of one kind sample one posterior."""
        return (0,)

    @property
    def effect_variables(self) -> list[str]:
        """Those whose effects are given, unless others are asked for."""
        return self.design.term_variables

    @property
    def checks(self) -> dict[str, Callable[[Any], Any]]:
        """Checks against the data, besides the family's."""
        return {}

    @property
    def title(self) -> str:
        design = self.design
        if design.varying:
            return "Varying coefficient"
        if "main" not in design.forests:
            return "Monotone" if design.monotone else "Linear"
        return "Partially linear" if design.linear else "Regression"

    @property
    def prior_name(self) -> str:
        if self.settings.prior.hard_ratio:
            return "Soft and hard trees"
        names = {("soft", True): "SBART", ("hard", True): "DART", ("hard", False): "BART"}
        return names.get(
            (self.settings.prior.gate, self.settings.prior.sparse), "SBART, not sparse"
        )

    def prior_notes(self) -> list[str]:
        changed = self.settings.prior._changed()
        if "groups" in changed:
            changed["groups"] = list(changed["groups"])
        fields = ", ".join(f"{name}={value!r}" for name, value in changed.items())
        return [f"The prior has {fields}."] * bool(changed)

    def notes(self) -> list[str]:
        """Lines for the summary."""
        return []

    def to_dict(self) -> dict[str, Any]:
        """What a file holds of it."""
        return {
            "design": self.design.to_dict(),
            "family": self.family.to_dict(),
            "settings": self.settings.to_dict(),
        }
