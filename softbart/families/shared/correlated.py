"""Correlated normal noise: its step, its parameters, and a row's noise given its neighbours'."""

from itertools import combinations
from typing import NamedTuple

import numpy as np

from ..._core.chain import Step
from ..._core.link import Component, Link
from ..._core.steps.correlated import Autoregressive, Correlated, Unstructured
from ...design.correlation import Correlation, Layout
from .base import Parameters, Recorded, Setup

STEP_RHO, CORRELATIONS, SPREADS = (
    "rho of a step",
    "correlations",
    "spreads",
)  # which are not reported


def steps(setup: Setup, y: np.ndarray) -> dict[str, Step]:
    """`y` is the link's response."""
    assert setup.correlated
    (correlation, layout), scale = setup.correlated, setup.units.sigma_scale
    step: Correlated
    if size := len(correlation.visits):
        link, count = Link(setup.shared, y, scale, reweighs=True), int(layout.groups.max()) + 1
        cells = (layout.groups * size + layout.times).astype(np.int32)
        step = Unstructured(link, y, cells, count, size, scale)
    else:
        gaps, kinds = np.unique(np.append(layout.gaps, 0), return_inverse=True)
        is_lattice = bool((gaps == np.round(gaps)).all())
        # Among uneven gaps, the shortest would leave every row next to no white noise.
        link = Link(setup.shared, y, scale, reweighs=not is_lattice)
        cells = np.argsort(layout.order).astype(np.int32)
        step = Autoregressive(link, y, cells, kinds.astype(np.int32), gaps, scale, is_lattice)
    components = setup.fill("mean", link)
    parts = [own for own in components.values() if isinstance(own, Component)]
    step.draw_also(parts, len(setup.rows.linear) + len(setup.rows.varying))
    return {"noise": step, **components}


def parameters(correlation: Correlation, recorded: Recorded) -> dict[str, np.ndarray]:
    unit, visits = recorded.units.sigma, correlation.visits
    if not visits:
        sigma, rho = (recorded.tape(f"noise.{name}")[:, 0] for name in ("sigma", "rho"))
        power = 1 / correlation.step if correlation.is_per_unit else 1
        return {
            "sigma": sigma * unit,
            "rho": np.sign(rho) * np.abs(rho) ** power,
            STEP_RHO: rho[:, None, None],
        }
    size = len(visits)
    covariance = np.linalg.inv(recorded.tape("noise.precision", size**2).reshape(-1, size, size))
    sds = np.sqrt(np.einsum("dkk->dk", covariance))
    sigma, correlations = (
        np.sqrt(np.mean(sds**2, axis=1)),
        covariance / sds[:, None] / sds[..., None],
    )
    name = correlation.asked.time
    return {
        "sigma": sigma * unit,
        **{f"sd({name} = {visit})": sds[:, k] * unit for k, visit in enumerate(visits)},
        **{
            f"cor({visits[j]}, {visits[k]})": correlations[:, j, k]
            for j, k in combinations(range(size), 2)
        },
        CORRELATIONS: correlations,
        # A visit that training lacked has the last of these, and so sigma itself.
        SPREADS: np.log(np.c_[sds, sigma] / sigma[:, None])[:, None],
    }


class Given(NamedTuple):
    """Some rows' standardised noise, as a regression on that of other rows."""

    rows: np.ndarray  # (row, neighbour); the row itself where there is none
    slopes: np.ndarray  # (draw, row, neighbour)
    sds: np.ndarray  # (draw, row), of what is left


class Neighbours:
    """The rows that tell about each row's noise."""

    def __init__(self, correlation: Correlation, layout: Layout) -> None:
        self._layout, self._size, n = layout, len(correlation.visits), len(layout.groups)
        if self._size:
            self._table = np.full((layout.groups.max() + 1, self._size), -1)
            self._table[layout.groups, layout.times] = np.arange(n)
        else:
            order, gaps = layout.order, layout.gaps
            self._table, self._gaps = np.empty((n, 2), int), np.empty((n, 2))
            self._table[order] = np.c_[np.roll(order, 1), np.roll(order, -1)]
            self._gaps[order] = np.c_[gaps, np.roll(gaps, -1)]

    def given(self, parameters: Parameters, rows: np.ndarray, only_earlier: bool) -> Given:
        """Given all other rows, or the earlier ones, which makes the rows independent."""
        if self._size:
            return self._of_visits(parameters[CORRELATIONS], rows, only_earlier)
        gaps = self._gaps[rows] * [1, not only_earlier]
        near = np.where(gaps > 0, parameters[STEP_RHO] ** gaps, 0)
        ties = near / (1 - near**2)
        precision = 1 + np.sum(ties * near, axis=2)
        others = np.where(gaps > 0, self._table[rows], rows[:, None])
        return Given(others, ties / precision[..., None], precision**-0.5)

    def _of_visits(self, correlations: np.ndarray, rows: np.ndarray, only_earlier: bool) -> Given:
        others, visits = self._table[self._layout.groups[rows]], self._layout.times[rows]
        is_used = (others >= 0) & ((np.arange(self._size) <= visits[:, None]) | (not only_earlier))
        slopes, sds = (
            np.zeros((len(correlations), *others.shape)),
            np.empty((len(correlations), len(rows))),
        )
        patterns, numbers = np.unique(is_used, axis=0, return_inverse=True)
        for number, pattern in enumerate(patterns):
            own, used = np.flatnonzero(numbers == number), np.flatnonzero(pattern)
            precision = np.linalg.inv(correlations[:, used][:, :, used])
            places = np.searchsorted(used, visits[own])
            diagonal = precision[:, places, places]
            slopes[:, own[:, None], used] = -precision[:, places] / diagonal[..., None]
            sds[:, own] = diagonal**-0.5
        slopes[:, np.arange(len(rows)), visits] = 0
        return Given(np.where(is_used, others, rows[:, None]), slopes, sds)
