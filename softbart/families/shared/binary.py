"""What the families of two classes share."""

from dataclasses import dataclass

import numpy as np

from ...columns.sample import Sample
from . import quantiles, reading
from .base import At, Family, Observed


@dataclass(frozen=True)
class Binary(Family):
    sigma_mu_scale = 3.0
    anneals = False
    is_discrete = is_classes = True
    checks = (*Family.checks, "calibration")

    def __post_init__(self) -> None:
        super().__post_init__()
        if len(self.levels or self.response.parts) != 2:
            raise ValueError(f"A {self.name} response needs two levels.")

    def read(self, rows: Sample) -> Observed:
        return self._observed(reading.numbers(self.response, rows, self.levels), rows)

    @property
    def event(self) -> str | None:
        return self.levels[1] if self.levels else None

    def interval(self, at: At, alpha: float) -> np.ndarray:
        return quantiles.of_indicator(self.mean(at.link, at.parameters).mean(axis=0), alpha)

    def score(self, observed: Observed, fitted: np.ndarray) -> tuple[str, float]:
        both = np.array([observed.y, 1 - observed.y]), np.array([fitted, 1 - fitted])
        losses = -(both[0] * np.log(np.maximum(both[1], 1e-300))).sum(axis=0)
        return "Log loss", float(np.average(losses, weights=observed.size * observed.cases))
