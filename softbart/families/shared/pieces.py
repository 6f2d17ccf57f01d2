"""Cutting the follow-up into pieces, and each row's time at risk into spans."""

import numpy as np

from .base import Observed

MAX_PIECES, EVENTS_PER_PIECE = 24, 4  # of those that hold equal numbers of events
N_EVEN = 6  # further cuts, evenly spaced, so that a long quiet stretch has pieces of its own
N_PERIODS = 8  # in each of which a trend is constant


def at_risk(observed: Observed) -> tuple[np.ndarray, np.ndarray]:
    """From when, and until when, as the fit counts it.

    Tied events happened at some time since the last one on record, so they count as midway, much as
    in Efron's method. An event at time zero comes before all others.
    """
    y = observed.y
    start = np.zeros(len(y)) if observed.entry is None else observed.entry
    times, place = np.unique(y, return_inverse=True)
    is_tied = np.bincount(place, observed.exact * observed.cases)[place] > 1
    before, instant = np.append(start.min(), times[:-1])[place], _instant(y)
    before = np.maximum(np.maximum(before, start), instant * (times[0] == 0))
    stop = np.where(is_tied & (observed.exact > 0), before / 2 + y / 2, y)
    return start, np.where(y > 0, stop, instant / 2)


def _instant(times: np.ndarray) -> float:
    """How long time zero lasts."""
    return float(times[times > 0].min(initial=np.inf if times.any() else 1)) / 10


def cuts(observed: Observed, n_strata: int = 1, most: int = MAX_PIECES) -> np.ndarray:
    """They lie at observed times, so that tied events are in one piece."""
    first = 0.0 if observed.entry is None else float(observed.entry.min())
    order = np.argsort(observed.y)
    times, events = observed.y[order], np.cumsum((observed.exact * observed.cases)[order])
    count = int(np.clip(events[-1] / n_strata / EVENTS_PER_PIECE, 2, most))
    by_events = np.searchsorted(events, np.arange(1, count + 1) / count * events[-1] * (1 - 1e-12))
    found = [first, *times[by_events], times[-1]]
    step = (times[-1] - first) / (N_EVEN * most / MAX_PIECES + 1)
    for even in np.arange(first + step, times[-1] - step / 2, step):
        nearest = times[np.abs(times - even).argmin()]
        is_lattice = np.count_nonzero(times == nearest) > 1 and abs(nearest - even) < step
        if np.abs(np.subtract(found, cut := nearest if is_lattice else even)).min() > step / 3:
            found.append(cut)
    if (observed.exact[observed.y == 0] > 0).any():
        found.append(_instant(times))
    return np.unique(found)


def periods(n_pieces: int) -> np.ndarray:
    return np.arange(n_pieces) * min(N_PERIODS, n_pieces) // n_pieces


def spans(
    observed: Observed, strata: np.ndarray, edges: np.ndarray, period_of: np.ndarray
) -> dict[str, np.ndarray]:
    """A span is a row's time at risk in one period. `ends` marks the last of each row."""
    start, stop = at_risk(observed)
    inner = edges[1:-1][np.diff(period_of) > 0]
    low, high = np.append(-np.inf, inner), np.append(inner, np.inf)
    row, period = np.nonzero((stop[:, None] > low) & (start[:, None] < high))
    start, until = np.maximum(start[row], low[period]), np.minimum(stop[row], high[period])
    first, last = np.searchsorted(edges[1:-1], start, "right"), np.searchsorted(edges[1:-1], until)
    offset = strata[row] * len(period_of) if len(strata) else 0
    return {
        "row": row.astype(np.int32),
        "period": period,
        "first": (first + offset).astype(np.int32),
        "last": (last + offset).astype(np.int32),
        "lead": start - edges[first],
        "tail": until - edges[last],
        "ends": 1.0 * (until == stop[row]),
    }


def as_fitted(observed: Observed) -> Observed:
    """Training rows, with the end of their time at risk.

    Parts of them no longer show their ties.
    """
    return observed._replace(risk_end=at_risk(observed)[1])
