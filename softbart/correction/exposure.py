"""The events that each row could be expected to have, before its own outcome is known.

Weights that rest on the time that a row really spent at risk depend on its outcome, and bias an
average. These rest on its chance of being alive under the fit, and of being still uncensored.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..families.shared.base import Observed

N_STEPS = 4  # in each stretch of time, over each of which the chance of censoring is constant


def grid_of(cuts: np.ndarray) -> np.ndarray:
    steps = np.arange((len(cuts) - 1) * N_STEPS + 1) / N_STEPS
    return np.interp(steps, np.arange(len(cuts)), cuts)


def expected_events(
    cumulative: np.ndarray, grid: np.ndarray, observed: Observed, earlier: np.ndarray
) -> np.ndarray:
    """As (row, cause, stretch), from cumulative hazards (row, cause, time of the grid).

    `earlier` has the row before each of the same person, or -1.
    """
    start = np.full(len(earlier), grid[0]) if observed.entry is None else observed.entry
    carried_on = (earlier >= 0) & (observed.exact[earlier] == 0)
    is_last = ~np.isin(np.arange(len(earlier)), earlier)
    is_cut_short = is_last & (observed.exact > 0)  # so that its censoring time is not known

    def share_before(times: np.ndarray) -> np.ndarray:
        return np.clip((times[:, None] - grid[:-1]) / np.diff(grid), 0, 1)

    entered, seen = 1 - share_before(start), share_before(observed.y)
    uncensored = _uncensored(observed, start, is_last & (observed.exact == 0))
    so_far = np.maximum(uncensored(observed.y, "left"), 1e-9)[:, None]
    after = np.minimum(uncensored((grid[:-1] + grid[1:]) / 2, "right") / so_far, 1)
    followed = np.maximum(seen + entered - 1, 0) + (1 - seen) * after * is_cut_short[:, None]

    hazards = np.maximum(np.diff(cumulative), 0)
    total = hazards.sum(axis=1) * entered
    own = np.sum(hazards.sum(axis=1) * np.maximum(seen + entered - 1, 0), axis=1)
    before = np.zeros(len(earlier))  # the hazard that a person has come through in earlier rows
    for row in np.flatnonzero(carried_on)[np.argsort(start[carried_on], kind="stable")]:
        before[row] = before[earlier[row]] + own[earlier[row]]
    alive = np.exp(total - total.cumsum(axis=1) - before[:, None])
    alive *= -np.expm1(-np.maximum(total, 1e-12)) / np.maximum(total, 1e-12)
    events = hazards * (alive * followed)[:, None]
    return events.reshape(*events.shape[:2], -1, N_STEPS).sum(axis=3)


def _uncensored(
    observed: Observed, start: np.ndarray, is_censored: np.ndarray
) -> Callable[[np.ndarray, Any], np.ndarray]:
    """Kaplan and Meier's estimate of the chance of staying uncensored, as a function of time."""
    times, place = np.unique(observed.y, return_inverse=True)
    order = np.argsort(start)
    entered = np.append(0, observed.cases[order].cumsum())[np.searchsorted(start[order], times)]
    gone = np.append(0, np.bincount(place, observed.cases).cumsum()[:-1])
    lost = np.bincount(place, observed.cases * is_censored)
    chances = np.append(1, np.cumprod(1 - lost / np.maximum(entered - gone, lost + 0.5)))
    return lambda at, side: chances[np.searchsorted(times, at, side)]
