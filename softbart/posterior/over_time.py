"""The quantities of a survival model that run along time."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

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
N_TIMES, MAX_TIMES = 50, 1000
N_STRETCHES = 8  # of time, with equal numbers of events, in each of which a curve is corrected
STEP = 1e-4  # of a log hazard, for a derivative


def family_of(posterior: Posterior, what: str) -> Survival:
    if not isinstance(family := posterior.family, Survival):
        raise ValueError(f"{what} needs a fit of Surv(time, status), not a {family.name} one.")
    return family


def read_times(times: Any) -> np.ndarray:
    if np.ndim(times) > 1:
        raise ValueError("times must be a number or a list of numbers.")
    times = as_numbers(plain(pd.Series(times), "times"), "times")
    if not (len(times) and (times >= 0).all()):
        raise ValueError("times must be one or more numbers, none negative or missing.")
    return times


def quantity(
    posterior: Posterior, kind: str, times: np.ndarray, stretches: np.ndarray | None = None
) -> Quantity:
    """Its outputs are (time, cause), or just (time,). `stretches` are the cuts for its `slopes`."""
    family = family_of(posterior, f'kind="{kind}"')
    if len(times) > MAX_TIMES:
        raise ValueError(f"{len(times):,} times are past the limit of {MAX_TIMES:,}.")
    causes = family.causes if kind in ("hazard", "incidence") else None
    is_direct = kind == "survival" or (kind == "incidence" and not causes)
    grid = times if is_direct else np.union1d(family.knots(times.max()), times)

    def combine(values: Sequence[np.ndarray], rows: Rows) -> np.ndarray:
        at = posterior.at_values(values, rows)
        if kind == "hazard":  # the densities and the survival, whose averages give it
            alive = np.exp(-family.cumulative(at, times).sum(axis=2, keepdims=True))
            return np.concatenate([family.hazard(at, times) * alive, alive], axis=2).swapaxes(2, 3)
        return _from_cumulative(kind, family.cumulative(at, grid), grid, times, is_direct)

    def slopes(values: Sequence[np.ndarray], rows: Rows) -> np.ndarray:
        """As (draw, row, cause and stretch, output)."""
        assert stretches is not None
        at = posterior.at_values(values, rows)
        whole, ends = family.cumulative(at, grid), family.cumulative(at, stretches[:-1])
        base, found = _from_cumulative(kind, whole, grid, times, is_direct), []
        ends = np.concatenate([ends, np.full_like(ends[..., :1], np.inf)], axis=3)
        for cause, k in np.ndindex(whole.shape[2], len(stretches) - 1):
            low, high = ends[:, :, cause, k, None], ends[:, :, cause, k + 1, None]
            moved = whole.copy()
            moved[:, :, cause] += STEP * (np.clip(whole[:, :, cause], low, high) - low)
            found.append(_from_cumulative(kind, moved, grid, times, is_direct) - base)
        return np.stack(found, axis=2).reshape(*base.shape[:2], len(found), -1) / STEP

    names = {
        "survival": "survival" if not family.causes else "survival without any event",
        "rmst": f"restricted mean {family.time_name}",
        "hazard": "the hazard",
        "incidence": "cumulative incidence",
    }
    found = Quantity(
        posterior, names[kind], list(posterior.links.values()), combine, is_linear=False,
        bounds=(0, 1 if kind in ("survival", "incidence") else np.inf),
        remake=partial(quantity, kind=kind, times=times, stretches=stretches),
        axes={"time": times} | ({"cause": causes} if causes else {}),
        finish=partial(_finished, kind, times), cost=len(grid) * len(family.links),
        measure={"hazard": "Hazard", "incidence": "Risk"}.get(kind, ""),
        noun="hazard" if kind == "hazard" else "",
    )  # fmt: skip
    if stretches is None or kind == "hazard":
        return found
    return replace(found, slopes=replace(found, combine=slopes))


def _from_cumulative(
    kind: str, cumulative: np.ndarray, grid: np.ndarray, times: np.ndarray, is_direct: bool
) -> np.ndarray:
    """Between the times of the grid, which starts at zero, hazards are taken to be constant."""
    total = cumulative.sum(axis=2) if cumulative.shape[2] > 1 else cumulative[:, :, 0]
    if is_direct:
        return np.exp(-total) if kind == "survival" else -np.expm1(-total)
    steps = np.maximum(np.diff(total), 1e-12)
    alive = np.exp(-total[..., :-1]) * (-np.expm1(-steps) / steps)  # on average, in each step
    before = 1.0 * (grid[1:, None] <= times)
    if kind == "rmst":
        return alive @ (before * np.diff(grid)[:, None])
    return ((alive[:, :, None] * np.diff(cumulative)) @ before).swapaxes(2, 3)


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
