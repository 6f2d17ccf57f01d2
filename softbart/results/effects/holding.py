"""The `at` argument: values at which variables are held in every row."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ... import _args
from .population import Group, Population
from .variables import Variable

MAX_SCENARIOS = 1000


def held(population: Population, at: Any) -> dict[str, pd.Series]:
    """By variable, its values."""
    if not isinstance(at, Mapping):
        at = "overall" if at is None else at
        if _args.choice("at, unless it is a dict,", at, ("overall", "mean", "median")) == "overall":
            return {}
        variables = [population.variable(name) for name in population.design.effect_variables]
        return {v.name: _centre(v, population.whole, at) for v in variables if not v.is_factor}
    found = {}
    for name, values in at.items():
        variable = population.variable(name)
        if variable.name in found:
            raise ValueError(f"at names {variable.name!r} twice.")
        found[variable.name] = variable.checked(
            values if pd.api.types.is_list_like(values) else [values], "at"
        )
    if np.prod([len(values) for values in found.values()], dtype=float) > MAX_SCENARIOS:
        raise ValueError(f"at is past the limit of {MAX_SCENARIOS:,} combinations.")
    return found


def _centre(variable: Variable, group: Group, statistic: str) -> pd.Series:
    """The mean or the median, in which rows count as they do in the average."""
    values = group.numbers(variable.name, {})
    order = np.argsort(values)[: np.count_nonzero(~np.isnan(values))]
    if not len(order):
        raise ValueError(f"{variable.name!r} is missing in every row, so it has no {statistic}.")
    values, share = values[order], group.share[order] / group.share[order].sum()
    middle = np.searchsorted(share.cumsum(), [0.5 - 1e-9, 0.5 + 1e-9])
    centre = values @ share if statistic == "mean" else values[middle].mean()
    return variable.from_numbers(np.array([centre]))
