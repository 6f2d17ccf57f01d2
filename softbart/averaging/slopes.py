"""The pair of scenarios whose difference is a variable's mean slope."""

import numpy as np

from ..design.design import Design
from ..design.scaling import mean_and_sd
from .population import Group
from .scenarios import Scenario
from .variables import Variable

HALF_WIDTH = 0.25  # of the finite difference, in standard deviations of the variable
CROWDED = 0.35  # if one such step can span this share of the values, the variable is skewed
RANK_HALF_WIDTH, LEAST_RANK_WIDTH = 0.075, 0.02  # the shares that a step spans then
TINY = 1e-2  # of the step, for a derivative


def scenarios(design: Design, variable: Variable, group: Group, held: Scenario) -> list[Scenario]:
    """Each row's step down and up. The factor turns the change between them into the mean slope."""
    values, bulk = group.numbers(variable.name, held.values), variable.bulk
    present = ~np.isnan(values)
    if not present.any():
        raise ValueError(
            f"{variable.name!r} is missing in every row of a group, so it has no slope."
        )
    knots = np.unique(bulk) if np.ptp(bulk) else variable.knots
    if len(knots) > 2 and design.is_smooth_in(variable.name):
        half_width = TINY * _half_widths(values, variable.numbers, variable.knots)
        half_width = np.where(values == 0, half_width, np.minimum(half_width, TINY * abs(values)))
        knots = variable.knots
    else:
        half_width = _half_widths(values, bulk, knots, variable.knots)
    # The fit is flat outside the data, and nearly so across a wide gap, so steps stop there.
    low = np.where(
        values > knots[-1],
        values - half_width,
        np.maximum(values - half_width, np.minimum(knots[0], values)),
    )
    high = np.where(
        values < knots[0],
        values + half_width,
        np.minimum(values + half_width, np.maximum(knots[-1], values)),
    )
    factor = np.divide(1, high - low, out=np.zeros(len(values)), where=present & (high > low))
    factor /= group.share[present].sum()
    return [Scenario({variable.name: variable.from_numbers(end)}, factor) for end in (low, high)]


def _half_widths(
    values: np.ndarray, bulk: np.ndarray, knots: np.ndarray, every: np.ndarray | None = None
) -> np.ndarray:
    """Under rank scaling the fit bends at every training value, so a step must span many of them.

    On a skewed variable, a step that suits the tail would span most of the others.
    """
    least = float(np.median(np.diff(knots)))
    usual = max(HALF_WIDTH * float(mean_and_sd(bulk[~np.isnan(bulk)])[1]), least)
    spanned = np.searchsorted(knots, knots + 2 * usual) - np.arange(len(knots))
    if len(knots) < 1 / LEAST_RANK_WIDTH or spanned.max() < CROWDED * len(knots):
        return np.full(len(values), usual)
    knots = knots if every is None else every
    places = np.linspace(0, 1, len(knots))
    rank = np.interp(values, knots, places)

    def reach(by: float) -> np.ndarray:
        return np.abs(np.interp(rank + by, places, knots) - np.interp(rank, places, knots))

    inward = np.where(rank < 0.5, reach(LEAST_RANK_WIDTH), reach(-LEAST_RANK_WIDTH))
    return np.maximum(np.minimum(reach(RANK_HALF_WIDTH), reach(-RANK_HALF_WIDTH)), inward)
