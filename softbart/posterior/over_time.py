"""The quantities of a survival model that run along time."""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .. import _args
from ..columns.frames import plain
from ..columns.values import as_numbers
from ..design.design import Rows
from ..families.shared.survival import Survival
from .draws import Posterior
from .quantities import Quantity

KINDS = ("survival", "rmst", "hazard", "incidence")
N_TIMES, MAX_TIMES, MAX_LISTED = 50, 1000, 10**6  # the second is for an average


def family_of(posterior: Posterior, what: str) -> Survival:
    if not isinstance(family := posterior.family, Survival):
        raise ValueError(f"{what} needs a fit of Surv(time, status), not a {family.name} one.")
    return family


def read_times(times: Any) -> np.ndarray:
    _args.at_most("The times", times, MAX_LISTED)
    if np.ndim(times) > 1:
        raise ValueError("times must be a number or a list of numbers.")
    times = as_numbers(plain(pd.Series(times), "times"), "times")
    if not (len(times) and (times >= 0).all()):
        raise ValueError("times must be one or more numbers, none negative or missing.")
    return times


class Curve(NamedTuple):
    """A quantity that follows from the cumulative hazards at the times of a grid."""

    kind: str
    times: np.ndarray
    grid: np.ndarray
    is_direct: bool  # whether each time needs only its own

    @classmethod
    def of(cls, family: Survival, kind: str, times: np.ndarray) -> "Curve":
        is_direct = kind == "survival" or (kind == "incidence" and not family.causes)
        grid = times if is_direct else np.union1d(family.knots(times.max()), times)
        return cls(kind, times, grid, is_direct)

    def at(self, cumulative: np.ndarray) -> np.ndarray:
        """Between the times of the grid, which starts at zero, hazards are taken to be constant."""
        total = cumulative.sum(axis=2) if cumulative.shape[2] > 1 else cumulative[:, :, 0]
        if self.is_direct:
            return np.exp(-total) if self.kind == "survival" else -np.expm1(-total)
        steps = np.maximum(np.diff(total), 1e-12)
        alive = np.exp(-total[..., :-1]) * (-np.expm1(-steps) / steps)  # on average, in each step
        before = 1.0 * (self.grid[1:, None] <= self.times)
        if self.kind == "rmst":
            return alive @ (before * np.diff(self.grid)[:, None])
        return ((alive[:, :, None] * np.diff(cumulative)) @ before).swapaxes(2, 3)


def quantity(posterior: Posterior, kind: str, times: np.ndarray) -> Quantity:
    """Its outputs are (time, cause), or just (time,)."""
    family = family_of(posterior, f'kind="{kind}"')
    if len(times) > MAX_TIMES:
        raise ValueError(f"{len(times):,} times are past the limit of {MAX_TIMES:,}.")
    causes = family.causes if kind in ("hazard", "incidence") else None
    curve = Curve.of(family, kind, times)

    def combine(values: Sequence[np.ndarray], rows: Rows) -> np.ndarray:
        at = posterior.at_values(values, rows)
        if kind == "hazard":  # the densities and the survival, whose averages give it
            alive = np.exp(-family.cumulative(at, times).sum(axis=2, keepdims=True))
            hazard = family.hazard(at, times) * (times >= family.first_entry)
            return np.concatenate([hazard * alive, alive], axis=2).swapaxes(2, 3)
        return curve.at(family.cumulative(at, curve.grid))

    names = {
        "survival": "survival" if not family.causes else "survival without any event",
        "rmst": f"restricted mean {family.time_name}",
        "hazard": "the hazard",
        "incidence": "cumulative incidence",
    }
    return Quantity(
        posterior, names[kind], list(posterior.links.values()), combine, is_linear=False,
        bounds=(0, 1 if kind in ("survival", "incidence") else np.inf),
        remake=partial(quantity, kind=kind, times=times),
        axes={"time": times} | ({"cause": causes} if causes else {}),
        finish=partial(_finished, kind, times), cost=len(curve.grid) * len(family.links),
        measure={"hazard": "Hazard", "incidence": "Risk"}.get(kind, ""),
        noun="hazard" if kind == "hazard" else "", curve=None if kind == "hazard" else curve,
        takes_more_noise=family.has_noise,
    )  # fmt: skip


def _finished(kind: str, times: np.ndarray, means: np.ndarray) -> np.ndarray:
    """From averages (draw, scenario, time, ...). A correction must leave a curve its shape."""
    if kind == "hazard":
        return means[..., :-1] / np.maximum(means[..., -1:], 1e-300)
    order = np.argsort(times)
    running = np.minimum if kind == "survival" else np.maximum
    means = running.accumulate(means[:, :, order], axis=2)[:, :, np.argsort(order)]
    return np.minimum(means, times) if kind == "rmst" else means


def beyond(times: np.ndarray, ends: np.ndarray | float, name: str) -> np.ndarray:
    """Which times lie past the last one at which a row was at risk. It warns of any."""
    marked = times > ends * (1 + 1e-9)
    if marked.any():
        last = np.broadcast_to(ends, marked.shape)[marked].min()
        _args.warn(
            f"No row was at risk after {name} = {last:g}, so results beyond that are extrapolated, "
            "and marked as such. Choose times within the follow-up."
        )
    return marked
