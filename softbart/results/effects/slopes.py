"""The pair of scenarios whose difference is a variable's mean slope."""

import numpy as np

from ...design.scaling import mean_and_sd
from .population import Group
from .scenarios import Scenario
from .variables import Variable

HALF_WIDTH = 0.25  # of the finite difference, in standard deviations of the variable


def scenarios(variable: Variable, group: Group, held: Scenario) -> list[Scenario]:
    """Each row's step down and up. The factor turns the change between them into the mean slope."""
    values, bulk = group.numbers(variable.name, held.values), variable.bulk
    present = ~np.isnan(values)
    if not present.any():
        raise ValueError(
            f"{variable.name!r} is missing in every row of a group, so it has no slope."
        )
    # Under rank scaling the fit bends at every training value, so a step must span many of them.
    knots = np.unique(bulk) if np.ptp(bulk) else variable.knots
    half_width = max(HALF_WIDTH * float(mean_and_sd(bulk)[1]), float(np.median(np.diff(knots))))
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
