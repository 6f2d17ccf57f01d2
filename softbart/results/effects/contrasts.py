"""Changes of one variable, and the pairs of averages that they compare."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from . import slopes
from .population import Group, Population
from .scenarios import Scenario, crossed
from .variables import Variable

Average = Callable[[Group, Sequence[Scenario]], np.ndarray]  # as `averaging.averages` gives it


@dataclass(frozen=True)
class Change:
    variable: Variable
    scenarios: Callable[[Group, Scenario], list[Scenario]]  # in rows that have some values held
    pairs: Sequence[tuple[int, int]] = ((0, 1),)  # from which scenario, and to which
    values: pd.Series | None = None  # of each scenario, if all rows get the same
    step: float | None = None  # from each row's own value

    @classmethod
    def between(
        cls, variable: Variable, values: pd.Series, pairs: Sequence[tuple[int, int]] = ()
    ) -> "Change":
        """By default, from the first value to each other."""
        pairs = pairs or [(0, k) for k in range(1, len(values))]
        return cls(variable, lambda *_: crossed({variable.name: values}), pairs, values)

    @classmethod
    def slope(cls, variable: Variable) -> "Change":
        return cls(variable, partial(slopes.scenarios, variable))


def compared(
    average: Average, population: Population, changes: Sequence[Change], held: Sequence[Scenario]
) -> np.ndarray:
    """The averages before and after, as (2, draw, pair, group, held scenario) and any levels."""
    found = []
    for group in population.groups:
        scenarios: list[Scenario] = []
        places = []
        for fixed in held:
            for change in changes:
                places += [(len(scenarios) + i, len(scenarios) + j) for i, j in change.pairs]
                scenarios += [own.under(fixed) for own in change.scenarios(group, fixed)]
        values = average(group, scenarios)
        found.append(values[:, np.reshape(places, (len(held), -1, 2)).T])
    return np.moveaxis(np.stack(found, axis=3), 1, 0)
