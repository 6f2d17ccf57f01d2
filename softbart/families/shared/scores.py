"""The regressions whose coefficients a family's readers expect, and their scores."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
from scipy.special import expit


class Scores(NamedTuple):
    """Of one case in each row, as (row, channel). Each channel has an intercept of its own."""

    values: np.ndarray  # the slope of the log likelihood
    weights: np.ndarray  # how fast that falls as the link rises
    coupling: np.ndarray | None = None  # the information that neighbouring channels share


class Regression(NamedTuple):
    """One block of a table of coefficients."""

    links: Mapping[str, float]  # the sign of each link in it
    scores: Callable[[np.ndarray], Scores]  # with the fit moved by so much, as (row, channel)
    meaning: str  # what a coefficient is a change in
    ratio: str = ""  # the name of its exponential, if that has a meaning
    label: tuple[str, str] | None = None  # the column and the value that tell it from other blocks
    scale: Callable[[np.ndarray], np.ndarray] = np.asarray  # from the link to the coefficients'
    unit: float = 1.0  # of that scale, in which the scores are
    has_fixed_noise: bool = True  # whether the mean settles the variance
    base: int | None = None  # another block, whose coefficients are added to its own


def logistic(y: np.ndarray, size: np.ndarray, link: np.ndarray) -> Callable[[np.ndarray], Scores]:
    """For shares `y` of so many trials."""

    def scores(shift: np.ndarray) -> Scores:
        chance, trials = expit(np.clip(link[:, None] + shift, -30, 30)), size[:, None]
        return Scores(trials * (y[:, None] - chance), trials * chance * (1 - chance))

    return scores


def proportional_odds(y: np.ndarray, links: np.ndarray) -> Callable[[np.ndarray], Scores]:
    """`links` has each row's log odds of lying above each cutpoint."""
    is_seen = y[:, None] == np.arange(links.shape[1] + 1)

    def scores(shift: np.ndarray) -> Scores:
        above = expit(np.clip(links + shift, -20, 20))
        density, chances = (
            above * (1 - above),
            -np.diff(above, prepend=1, append=0).clip(max=-1e-12),
        )
        coupling = -density[:, :-1] * density[:, 1:] / chances[:, 1:-1]
        weights = density * (chances[:, :-1] + chances[:, 1:])
        return Scores(density * np.diff(is_seen / chances), weights, coupling)

    return scores


def counts(events: np.ndarray, expected: np.ndarray) -> Callable[[np.ndarray], Scores]:
    def scores(shift: np.ndarray) -> Scores:
        moved = expected * np.exp(np.minimum(shift, 30))
        return Scores(events - moved, moved)

    return scores
