"""The values that variables are held at or changed to, and whether the data reach them."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .. import _args
from ..columns.values import as_numbers, kind_of
from ..design.design import Design
from ..posterior.quantities import Quantity
from .contrasts import Change
from .population import Group, Population
from .scenarios import Scenario
from .variables import Variable

MAX_SCENARIOS = 1000
MAX_ESTIMATES, MAX_CELLS = 50_000, 2**27  # the latter of estimates times draws
OUTSIDE = 0.1  # of the range: how far past its ends a round number may lie
WORDS = ("overall", "mean", "median")


def held(population: Population, at: Any) -> dict[str, pd.Series]:
    """By variable, its values."""
    if not isinstance(at, Mapping):
        at = "overall" if at is None else at
        if _args.choice("at, unless it is a dict,", at, WORDS) == "overall":
            return {}
        variables = [population.variable(name) for name in population.design.effect_variables]
        numeric = [v for v in variables if not v.is_factor]
        return {v.name: _centre(v, population.whole, at) for v in numeric}
    found = {}
    for name, values in at.items():
        variable = population.variable(name)
        if variable.name in found:
            raise ValueError(f"at names {variable.name!r} twice.")
        if pd.api.types.is_list_like(values):
            _args.at_most("The combinations of at", values, MAX_SCENARIOS)
        found[variable.name] = variable.checked(
            values if pd.api.types.is_list_like(values) else [values], "at"
        )
        mind_the_range(population.design, variable, found[variable.name])
    if np.prod([len(values) for values in found.values()], dtype=float) > MAX_SCENARIOS:
        raise ValueError(f"at is past the limit of {MAX_SCENARIOS:,} combinations.")
    return found


def limit(
    wanted: Quantity, population: Population, held: Mapping[str, pd.Series], n_pairs: int = 1
) -> None:
    """Refuse a request whose draws would not fit in memory."""
    outputs = [*map(len, wanted.axes.values()), len(wanted.levels or [0])]
    count = math.prod([n_pairs, len(population.groups), *map(len, held.values()), *outputs])
    if count > (most := min(MAX_ESTIMATES, MAX_CELLS // wanted.posterior.size)):
        raise ValueError(
            f"The request has {count:,} estimates, one for each contrast, subgroup, value of at, "
            f"time and level. That is past the limit of {most:,}. Ask for fewer at once."
        )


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


def mind_the_range(
    design: Design, variable: Variable, values: pd.Series, only_far: bool = False
) -> None:
    """Warn of values that lie outside the data. An offset's may be anything."""
    if variable.is_factor or variable.name not in design.term_variables:
        return
    numbers, (first, last) = as_numbers(values, variable.name), variable.knots[[0, -1]]
    far, in_trees = variable.far(numbers), bool(design.terms_using([variable.name]))
    margin = OUTSIDE * last - OUTSIDE * first
    outside = far | (in_trees & ((numbers < first - margin) | (numbers > last + margin)))
    if outside.any() and (far.any() or not only_far):
        low, high = (
            variable.shown(end, 4) for end in variable.from_numbers(np.array([first, last]))
        )
        there = (
            "Trees are flat out there, and their intervals do not widen"
            if in_trees
            else "Only the assumed form of its term carries the fit there"
        )
        value = variable.shown(values[far if far.any() else outside].iloc[0], 4)
        _args.warn(
            f"{variable.name!r} is set to {value}, {'far ' * int(far.any())}outside its training "
            f"range of {low} to {high}. {there}. Check the units, or choose values inside the "
            f"range."
        )


def mind_the_changes(
    population: Population, changes: Sequence[Change], held: Sequence[Scenario]
) -> list[str]:
    """Warn of changes that lead far outside the data, and give notes on those that lead outside."""
    design, whole, notes = population.design, population.whole, []
    for change in changes:
        variable, name = change.variable, change.variable.name
        if change.values is not None:
            mind_the_range(design, variable, change.values)
        elif change.step:
            ends = np.array([whole.numbers(name, one.values) for one in held]) + change.step
            mind_the_range(
                design, variable, variable.from_numbers(np.nanmedian(ends, axis=1)), True
            )
            outside = ((ends < variable.knots[0]) | (ends > variable.knots[-1])) @ whole.share
            if outside.max() > 0.005 and design.terms_using([name]):
                notes.append(
                    f"The step takes {name} past the end of the data, where trees are flat, in "
                    f"{outside.max():.0%} of the rows."
                )
                if outside.max() > 0.5 and not variable.far(np.nanmedian(ends, axis=1)).any():
                    _args.warn(f"{notes[-1]} Take a shorter step, or give two values.")
    return notes


def far_from_the_data(population: Population, set_to: Sequence[tuple[str, pd.Series]]) -> str:
    """The first variable in the trees of which a tenth of the values or more lie far outside."""
    for name, values in set_to:
        if population.design.terms_using([name]) and kind_of(values) != "factor":
            variable = population.variable(name)
            if not variable.is_factor and variable.far(as_numbers(values, name)).mean() >= 0.1:
                return name
    return ""
