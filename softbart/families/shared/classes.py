"""What the families of several classes share. The response is the number of its level."""

from dataclasses import dataclass

import numpy as np

from ...columns.sample import Sample
from . import quantiles, reading
from .base import At, Family, Observed


@dataclass(frozen=True)
class Classes(Family):
    levels: list[str]

    anneals = False
    weights_are = "cases"
    is_discrete = is_classes = True
    checks = (*Family.checks, "calibration")

    def __post_init__(self) -> None:
        super().__post_init__()
        if not 2 <= len(set(map(str, self.levels))) == len(self.levels) <= reading.MAX_CLASSES:
            raise ValueError("The response's levels are too few, too many, or not distinct.")

    def read(self, rows: Sample) -> Observed:
        return self._observed(reading.numbers(self.response, rows, self.levels), rows)

    def shares(self, observed: Observed) -> np.ndarray:
        """Of the cases, in each class."""
        weights = observed.cases / observed.cases.sum()
        return np.bincount(observed.y.astype(int), weights, len(self.levels))

    def cdf(self, y: np.ndarray, at: At) -> np.ndarray:
        below = np.arange(len(self.levels)) <= np.asarray(y)[..., None]
        return (self.mean(at.link, at.parameters) * below).sum(axis=-1)

    def random(self, rng: np.random.Generator, at: At) -> np.ndarray:
        totals = self.mean(at.link, at.parameters).cumsum(axis=-1)[..., :-1]
        return (totals < rng.random((*totals.shape[:2], 1))).sum(axis=-1, dtype=float)

    def interval(self, at: At, alpha: float) -> np.ndarray:
        return quantiles.of_indicator(self.mean(at.link, at.parameters).mean(axis=0), alpha)

    def levels_of(self, kind: str) -> list[str] | None:
        return self.levels

    def _mean_name(self, level: str = "level") -> str:
        return f"P({self.response.name} = {level})"

    def target(self, observed: Observed) -> np.ndarray:
        return (observed.y[:, None] == np.arange(len(self.levels))).astype(float)

    def score(self, observed: Observed, fitted: np.ndarray) -> tuple[str, float]:
        chance = np.maximum((fitted * self.target(observed)).sum(axis=1), 1e-300)
        return "Log loss", float(np.average(-np.log(chance), weights=observed.cases))
