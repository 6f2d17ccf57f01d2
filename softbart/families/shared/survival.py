"""What the families of survival times share."""

from dataclasses import dataclass

import numpy as np

from .base import At
from .censoring import Censoring


@dataclass(frozen=True)
class Survival(Censoring):
    longest: float = 0.0  # of the training times; 0 in older files, which lack it

    link_name = "log"
    is_survival = True

    @property
    def follow_up(self) -> np.ndarray:
        """The last time at which any row was at risk, in each stratum."""
        return np.array([self.longest])

    @property
    def first_entry(self) -> float:
        """Before which there is no hazard."""
        return 0.0

    def cumulative(self, at: At, times: np.ndarray) -> np.ndarray:
        """The cumulative hazards as (draw, row, cause, time), at times (time,) or (row, time)."""
        raise NotImplementedError

    def hazard(self, at: At, times: np.ndarray) -> np.ndarray:
        """In the same shapes."""
        raise NotImplementedError

    def knots(self, until: float) -> np.ndarray:
        """Times from 0 between which hazards are constant, or nearly."""
        raise NotImplementedError

    def describe(self, kind: str, level: str = "level") -> str:
        return "log of " * (kind == "link") + f"median {self.time_name}"
