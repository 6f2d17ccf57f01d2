"""Whether the chains have stopped drifting, judged at fixed sweeps, whatever the cores.

A chain is read every few sweeps. Each reading is regressed on the log of the sweep, since a slow
chain gains about as much from each doubling of its length.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from .._core.chain import Step
from .._core.link import Link
from .._core.trees.backfit import Backfitter
from .settings import STOPS, Schedule

EVERY, N_ROWS, N_CHAINS = 10, 2048, 4  # sweeps between readings; rows and chains that are read
SETTLING = 0.85  # of the phases of warm-up, from where on a chain follows its posterior
PATIENCE, LEAST_APART = 3, 0.02  # in phases, for chains whose noise differs by at least this share
# For each reading: the sign of a drift that counts, or 0 for both; the least slope that does; and
# the standard errors that it must reach. Noise comes down as the fit improves, and a chain that
# stops too early costs accuracy, while one that goes on costs only time.
RULES = np.array([(-1, 0.03, 2.0), (1, 0.03, 3.0), (0, 0.06, 3.5)])


def reading(steps: Mapping[str, Step], n_rows: int) -> list[float]:
    """The logs of the noise, of the fit's spread and of the forests' size.

    With normal noise the first is the log likelihood of a row, but for its sign. Without noise,
    that rises with the second.
    """
    links = [
        step for name, step in steps.items() if isinstance(step, Link) and name != "scale link"
    ]
    some, spreads = slice(0, n_rows, -(-n_rows // N_ROWS)), 1e-20
    for link in (own for own in links if len(own.target) >= n_rows):
        spreads += float(
            np.var((link.target[some] - link.residual[some]) / link.factor[some].clip(1e-20))
        )
    leaves = sum(step.count_leaves() for step in steps.values() if isinstance(step, Backfitter))
    return np.log([links[0].sigma, spreads**0.5, max(leaves, 1)]).tolist()


def decided(schedule: Schedule, readings: Sequence[np.ndarray]) -> tuple[Schedule, int]:
    """The schedule, closed if the readings (reading, kind) so far end its warm-up; and the sweep
    that all chains are to reach before it is asked again.
    """
    if not schedule.is_open:
        return schedule, schedule.n_sweeps
    needed = min(N_CHAINS, schedule.n_chains)
    reached = EVERY * min(map(len, readings[:needed])) if len(readings) >= needed else 0
    for stop in (round(share * schedule.n_phased) for share in STOPS):
        if stop < schedule.n_burn and stop > reached:
            return schedule, stop
        first = int(max(SETTLING * schedule.n_phased, stop / 2)) // EVERY
        if stop >= schedule.n_burn:
            break
        values = np.array([own[first : stop // EVERY] for own in readings[:needed]])
        if not (
            _drifts(values, first)
            or (stop < PATIENCE * schedule.n_phased and _disagree(values[..., 0]))
        ):
            break
    closed = replace(schedule, n_burn=stop, is_open=False)
    return closed, closed.n_sweeps


def _disagree(noises: np.ndarray) -> bool:
    """Chains that sit apart move so slowly that a short stretch cannot show their drift."""
    return bool(noises.mean(axis=1).var() > max(noises.var(axis=1).mean() / 2, LEAST_APART**2))


def _drifts(values: np.ndarray, first: int) -> bool:
    """`values` is (chain, reading, kind), from the `first` reading on."""
    times = np.log(first + 1 + np.arange(values.shape[1]))
    times, values = times - times.mean(), values.mean(axis=0) - values.mean(axis=(0, 1))
    slopes = times @ values / (times @ times)
    left = values - np.outer(times, slopes)
    squares = np.sum(left**2, axis=0) + 1e-300
    alike = (np.sum(left[1:] * left[:-1], axis=0) / squares).clip(0, 0.8)
    errors = np.sqrt(squares / (len(times) - 2) / (times @ times) * (1 + alike) / (1 - alike))
    signs, least, sure = RULES.T
    return bool(
        (np.where(signs, signs * slopes, np.abs(slopes)) > np.maximum(least, sure * errors)).any()
    )
