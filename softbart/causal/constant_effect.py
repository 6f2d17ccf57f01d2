"""The part of a varying coefficient that all rows share, which no sparsity or shrinkage touches."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._core import link as core
from .._core.kernels.arrays import padded
from .._core.steps.linear import Linear as LinearStep
from ..design.design import Rows
from ..sampling.components.base import Component
from ..sampling.components.linear import PRIOR_SD
from ..sampling.record import Units


@dataclass(frozen=True)
class ConstantEffect(Component):
    joint_period = 2

    def step(self, link: core.Link, rows: Rows, root: np.ndarray, units: Units) -> core.Component:
        return LinearStep(link, padded(rows.varying[[self.column]] * root), PRIOR_SD)

    @cached_property
    def beta(self) -> np.ndarray:
        return self.record.tape(f"{self.name}.beta").astype(float) * self.plan.unit

    def at(self, rows: Rows, using: np.ndarray | None = None) -> np.ndarray:
        return self.beta * self.multiplier(rows)

    def shapley(self, new: Rows, background: Rows, share: np.ndarray) -> dict[str, np.ndarray]:
        change = new.varying[self.column] - background.varying[self.column] @ share
        return {self.design.varying[0].term.name: self.beta.mean() * change}

    def basis(self, rows: Rows) -> np.ndarray:
        return rows.varying[[self.column]] * (PRIOR_SD * self.plan.unit)
