"""What every component is and does."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, ClassVar, Self

import numpy as np

from ..._core import link as core
from ...design.design import Design, Rows
from ...families.shared.base import LinkPlan
from ..record import Record, Units

if TYPE_CHECKING:
    from .forest import Forest
    from .random_effects import RandomEffects

Change = tuple[np.ndarray, np.ndarray]  # some draws, and (draw, row) for those


@dataclass(frozen=True)
class Component:
    """Before sampling it has no `record`, and only makes its step. Values are on the link scale."""

    name: str  # of its step, and so of its draws
    design: Design
    plan: LinkPlan  # of its link
    is_multiplied: bool = field(default=False, kw_only=True)  # by the varying term
    column: int = field(default=0, kw_only=True)  # which of that term's columns
    record: Record = field(default=None, kw_only=True)  # type: ignore[assignment]

    # If it trades off slowly with the other components: how seldom, at most, they may be drawn
    # jointly, in sweeps for every ten trees.
    joint_period: ClassVar[int | None] = None
    is_fixed_effect: ClassVar[bool] = True  # whether it is a part of f: learned, and not by group

    @property
    def n_coefficients(self) -> int:
        """That it brings to the joint draw, besides those of the design's linear columns."""
        return 0

    @property
    def terms_read(self) -> Sequence[int]:
        """The trees' terms that it depends on, unless it is a forest."""
        return ()

    def direction(self, term: str) -> int:
        """The sign of its slope in a term, if it is bound to have one."""
        return 0

    def together(self) -> dict[tuple[int, int], float]:
        """Pairs of `terms_read` that may interact in it, and the share of draws where they do."""
        return {}

    def interaction(self, pair: Sequence[int], grid: np.ndarray, rows: Rows) -> np.ndarray | float:
        """Its mean over the rows, with a pair of terms as in the `grid` of the trees' columns.

        It is (draw, grid row) on the sampler's scale. What is additive may be left out.
        """
        return 0.0

    @property
    def forests(self) -> "list[Forest]":
        """The sums of trees that it holds."""
        return []

    @property
    def group_effects(self) -> "list[RandomEffects]":
        """What it holds that other groups would have had otherwise."""
        return []

    def pooled(self, members: Sequence[Self]) -> Self:
        """What reads the draws of chains that sampled these in turn."""
        return self

    def multiplier(self, rows: Rows) -> np.ndarray:
        return rows.varying[self.column] if self.is_multiplied else np.ones(len(rows))

    @cached_property
    def coefficient(self) -> Self:
        """Its part of the varying coefficient, per original unit of the term."""
        unit = self.plan.unit / float(self.design.varying[0].scale[self.column])
        return replace(self, plan=self.plan._replace(unit=unit), is_multiplied=False)

    def step(
        self, link: core.Link, rows: Rows, root: np.ndarray, units: Units
    ) -> core.Component | None:
        """`root` whitens the rows."""
        return None

    def at(self, rows: Rows, using: np.ndarray | None = None) -> np.ndarray:
        """As (draw, row), or (row,) if it is known.

        With `using`, it may leave out what does not depend on the marked columns of the trees.
        """
        raise NotImplementedError

    def mean(self, rows: Rows) -> np.ndarray:
        """Over the draws."""
        return np.atleast_2d(self.at(rows)).mean(axis=0)

    def total(self, rows: Rows, share: np.ndarray, using: np.ndarray | None = None) -> np.ndarray:
        """`at`, summed over the rows by `share`. It broadcasts to (draw,)."""
        parts = (slice(start, start + 256) for start in range(0, len(rows), 256))
        return np.atleast_1d(sum(self.at(rows.take(at), using) @ share[at] for at in parts))

    def averaged(self, rows: Rows, share: np.ndarray, grid: Rows, varied: np.ndarray) -> np.ndarray:
        """`total` using the trees' `varied` columns, which are as in each row of `grid`.

        It broadcasts to (draw, grid row).
        """
        return self.total(rows, share)[:, None]

    def shapley(self, new: Rows, background: Rows, share: np.ndarray) -> dict[str, np.ndarray]:
        """By term, its part in how far `mean` lies from the background's mean, in each new row."""
        raise NotImplementedError

    def change(self, term: str, rows: Rows, other: Rows) -> Change | None:
        """On the sampler's scale, when a term takes the other rows' values. None if it has none."""
        if not (self.is_multiplied and term == self.design.varying[0].term.name):
            return None
        step = (other.varying - rows.varying)[self.column] * self.design.varying[0].scale[
            self.column
        ]
        return np.arange(self.record.size), self.coefficient.at(rows) * (step / self.plan.unit)

    def basis(self, rows: Rows) -> np.ndarray:
        """Columns (column, row) whose sum, with standard normal coefficients, is like its prior."""
        return np.zeros((0, len(rows)))

    def origin(self) -> np.ndarray | float:
        """What it would add in each draw, were its columns not centred."""
        return 0.0

    def parameters(self) -> dict[str, np.ndarray]:
        """Draws for `params`, in original units."""
        return {}

    def scalars(self) -> dict[str, np.ndarray]:
        """Draws of its hyperparameters."""
        return {}
