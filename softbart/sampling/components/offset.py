"""The known part of a link: its centre and the user's offsets."""

from dataclasses import dataclass

import numpy as np

from ...design.design import Rows
from .base import Component


@dataclass(frozen=True)
class Offset(Component):
    def at(self, rows: Rows, using: np.ndarray | None = None) -> np.ndarray:
        return self.plan.centre + rows.offsets.sum(axis=0) * self.plan.has_offset
