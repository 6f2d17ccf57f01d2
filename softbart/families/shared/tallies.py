"""Events beside those that a survival model expects, in stretches of time."""

import numpy as np

from .base import At, Observed
from .survival import Survival


def time_at_risk(observed: Observed, cuts: np.ndarray) -> np.ndarray:
    """Each row's follow-up, held to each cut, as (row, cut)."""
    start = np.zeros(len(observed.y)) if observed.entry is None else observed.entry
    stop = observed.y if observed.risk_end is None else observed.risk_end
    return np.clip(np.append(cuts[:-1], np.inf), start[:, None], stop[:, None])


def by_stretch(
    family: Survival, at: At, observed: Observed, cuts: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The events as (row, cause, stretch), and the expected ones as (draw, row, cause, stretch)."""
    expected = np.diff(family.cumulative(at, time_at_risk(observed, cuts)))
    return events_by_stretch(family, observed, cuts), np.maximum(expected, 0)


def events_by_stretch(family: Survival, observed: Observed, cuts: np.ndarray) -> np.ndarray:
    stretch = np.searchsorted(cuts[1:-1], observed.y)[:, None] == np.arange(len(cuts) - 1)
    return family.events(observed)[..., None] * stretch[:, None]
