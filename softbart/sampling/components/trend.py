"""How a row's hazard ratio changes over the follow-up.

It is a small forest in the terms and time, times a line that runs from -1 to 1 over the follow-up.
So it is zero in the middle, where the main forest alone gives the hazard ratio, and a single split
on a term is enough for that term's ratio to drift.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._core.kernels.arrays import padded
from ..._core.trees.stored import Trees
from ...design.design import Design, Rows
from ...families.shared.base import LinkPlan
from ...prior import Prior
from .forest import Forest

N_TREES, SIGMA_MU_SCALE, SIGMA_MU_LIMIT = 10, 0.3, 5.0


@dataclass(frozen=True)
class Trend(Forest):
    """Its draws are of one period. While it is sampled, a row's `size` is that of its own."""

    @classmethod
    def of(cls, design: Design, plan: LinkPlan) -> "Trend":
        name = "trend" + plan.suffix
        return cls(name, design, plan, "trend", N_TREES, Prior(), SIGMA_MU_SCALE, SIGMA_MU_LIMIT)

    @cached_property
    def columns(self) -> np.ndarray:
        own = np.arange(len(self.design.term_of_column), len(self.groups))
        return np.append(self.design.columns_of("main", "rank"), own)

    @property
    def groups(self) -> np.ndarray:
        """Those of the main forest's columns, then the varying term's, and then time's."""
        main, more = self.design.groups(None)[0], len(self.design.varying_names)
        return np.append(main, main.max() + 1 + np.append(np.zeros(more, int), int(more > 0)))

    def _period(self, rows: Rows) -> np.ndarray:
        return rows.size if self.record is None else np.full(len(rows), self.plan.period)

    def multiplier(self, rows: Rows) -> np.ndarray:
        return 2 * self._period(rows) - 1

    def matrix(self, rows: Rows) -> np.ndarray:
        z = np.clip(rows.varying - sum(term.lowest for term in self.design.varying), 0, 1)
        return padded(np.vstack([rows.X[:, : len(rows)], z, self._period(rows)], dtype=np.float32))

    def _trees(self, using: np.ndarray | None) -> tuple[Trees, np.ndarray | slice]:
        return super()._trees(None if self.design.varying else using)

    def scalars(self) -> dict[str, np.ndarray]:
        """Once for all periods."""
        is_first = self.plan.name == self.name
        return (
            {"sigma_mu_" + self.name: super().scalars()["sigma_mu_" + self.name]}
            if is_first
            else {}
        )
