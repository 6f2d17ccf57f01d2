"""The known part of a link: its centre and the user's offsets."""

from dataclasses import dataclass

import numpy as np

from ...design.design import Rows
from .base import Component


@dataclass(frozen=True)
class Offset(Component):
    is_fixed_effect = False

    def at(self, rows: Rows, using: np.ndarray | None = None) -> np.ndarray:
        return self.plan.centre + rows.offsets.sum(axis=0) * self.plan.has_offset

    def total(self, rows: Rows, share: np.ndarray, using: np.ndarray | None = None) -> np.ndarray:
        return np.atleast_1d(self.at(rows) @ share)

    def shapley(self, new: Rows, background: Rows, share: np.ndarray) -> dict[str, np.ndarray]:
        values = (new.offsets - background.offsets @ share[:, None]) * self.plan.has_offset
        return {term.name: own for term, own in zip(self.design.offsets, values, strict=True)}
