"""Changes of one variable, and the pairs of averages that they compare."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import timedelta
from functools import partial
from itertools import combinations
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from .. import _args
from ..columns.text import mind_reference
from ..columns.values import kind_of, label
from ..design.design import Design
from . import slopes
from .means import Task
from .population import Group, Population
from .scenarios import Scenario, crossed
from .variables import Variable

MAX_PAIRED = 30  # levels

Average = Callable[[Sequence[Task], np.ndarray], list[np.ndarray]]  # as `means.plain` is


@dataclass(frozen=True)
class Change:
    variable: Variable
    scenarios: Callable[[Group, Scenario], list[Scenario]]  # in rows that have some values held
    pairs: Sequence[tuple[int, int]] = ((0, 1),)  # from which scenario, and to which
    values: pd.Series | None = None  # of each scenario, if all rows get the same
    step: float | None = None  # from each row's own value
    digits: int = 10  # to which the values are shown

    @classmethod
    def between(
        cls, variable: Variable, values: pd.Series, pairs: Sequence[tuple[int, int]] = ()
    ) -> "Change":
        """By default, from the first value to each other."""
        pairs = pairs or [(0, k) for k in range(1, len(values))]
        return cls(variable, lambda *_: crossed({variable.name: values}), pairs, values)

    @classmethod
    def slope(cls, design: Design, variable: Variable) -> "Change":
        return cls(variable, partial(slopes.scenarios, design, variable))

    @classmethod
    def by(cls, variable: Variable, step: float, stays_inside: bool = False) -> "Change":
        """With `stays_inside`, a step that would leave the data ends at their edge instead."""
        first, last = variable.knots[[0, -1]]

        def scenarios(group: Group, held: Scenario) -> list[Scenario]:
            start = group.numbers(variable.name, held.values)
            present = ~np.isnan(start)
            if not present.any():
                raise ValueError(f"{variable.name!r} is missing in every row of a group.")
            if stays_inside and abs(step) <= last - first:
                inside = np.clip(start + step, first, last) - step
                start = np.where((start >= first) & (start <= last), inside, start)
            factor = None if present.all() else present / group.share[present].sum()
            ends = (variable.from_numbers(end) for end in (start, start + step))
            return [Scenario({variable.name: end}, factor) for end in ends]

        return cls(variable, scenarios, step=step)

    def inside(self, design: Design) -> "Change":
        """The same change, in which no step leaves the range over which trees can follow it."""
        if self.step and design.terms_using([self.variable.name]):
            return Change.by(self.variable, self.step, stays_inside=True)
        return self

    def reached(self, group: Group) -> pd.Series:
        """The values that it sets, or to which it takes the median row."""
        if self.values is not None:
            return self.values
        middle = np.nanmedian(group.numbers(self.variable.name, {}))
        return self.variable.from_numbers(np.array([middle + (self.step or 0)]))

    @property
    def labels(self) -> list[str]:
        """Of each pair, in words."""
        if self.values is None:
            is_time = kind_of(self.variable.series) != "number"
            return [f"{self.step:+.10g}" + " days" * is_time]
        for digits in range(self.digits, 18):
            names = [self.variable.shown(value, digits) for value in self.values]
            if len(set(names)) == len(names):
                break
        return [f"{names[after]} vs {names[before]}" for before, after in self.pairs]


def usual(variable: Variable, quartiles: np.ndarray | None = None) -> Change:
    """Each level against the first, or the third quartile against the first."""
    if variable.is_factor:
        if variable.cases is not None:
            labels = variable.series.dropna().astype(object).map(label)
            mind_reference(variable.name, labels, label(variable.levels.iloc[0]))
        return Change.between(variable, variable.levels)
    if len(variable.knots) == 2:
        return Change.between(variable, variable.from_numbers(variable.knots))
    ends = variable.from_numbers(variable.quartiles if quartiles is None else quartiles)
    return replace(Change.between(variable, ends), digits=3)


def asked(variable: Variable, wanted: Any) -> Change:
    """The change that the user wrote: a step, two values, or "pairwise"."""
    name = variable.name
    if isinstance(wanted, str) and wanted == "pairwise":
        levels = variable.levels
        if len(levels) > MAX_PAIRED:
            raise ValueError(
                f'{name!r} has {len(levels):,} values, and "pairwise" takes up to {MAX_PAIRED}. '
                "Give two values to compare."
            )
        return Change.between(variable, levels, list(combinations(range(len(levels)), 2)))
    if isinstance(wanted, timedelta | np.timedelta64) and kind_of(variable.series) != "number":
        wanted = pd.Timedelta(wanted) / pd.Timedelta(days=1)
    if isinstance(wanted, Real) and not isinstance(wanted, bool) and not variable.is_factor:
        if not (step := _args.real(f"The step of {name!r}", wanted, -np.inf, np.inf, "()")):
            raise ValueError(f"The step of {name!r} is zero, which changes nothing.")
        if len(variable.knots) == 2 and abs(step) == np.ptp(variable.knots):  # the only such step
            return Change.between(
                variable, variable.from_numbers(variable.knots[:: int(np.sign(step))])
            )
        return Change.by(variable, step)
    if isinstance(wanted, set | Mapping) or not _is_pair(wanted):
        step_too = "" if variable.is_factor else "a number for a step, "
        raise ValueError(
            f'For {name!r}, give {step_too}two values as [from, to], or "pairwise"; not {wanted!r}.'
        )
    values = variable.checked(wanted, "variables")
    if values.nunique(dropna=False) < 2:
        raise ValueError(f"The two values of {name!r} are the same, so there is no effect to give.")
    return Change.between(variable, values)


def _is_pair(values: Any) -> bool:
    return not (isinstance(values, range) and values[2:]) and np.shape(values) == (2,)


def read(
    population: Population,
    variables: Any,
    quartiles: Mapping[str, np.ndarray] | None = None,
    default: Callable[[Variable], Change] | None = None,
) -> list[Change]:
    """From a name, some names, or a dict that says how to change each."""
    if not isinstance(variables, Mapping):
        variables = dict.fromkeys(
            variables if pd.api.types.is_list_like(variables) else [variables]
        )
    changes = []
    for name, wanted in variables.items():
        variable = population.variable(name)
        if wanted is not None:
            changes.append(asked(variable, wanted))
        # A variable with one value can only be missing or not.
        elif len(variable.levels if variable.is_factor else variable.knots) > 1:
            own = (quartiles or {}).get(variable.name)
            changes.append(default(variable) if default else usual(variable, own))
    if not changes:
        raise ValueError("No variable takes two different values, so there is no effect to give.")
    return changes


def compared(
    average: Average, population: Population, changes: Sequence[Change], held: Sequence[Scenario]
) -> np.ndarray:
    """The averages before and after, as (2, draw, pair, group, held scenario) and any levels."""
    tasks, places = [], list[tuple[int, int]]()
    for group in population.groups:
        scenarios: list[Scenario] = []
        places = []
        for fixed in held:
            for change in changes:
                places += [(len(scenarios) + i, len(scenarios) + j) for i, j in change.pairs]
                scenarios += [own.under(fixed) for own in change.scenarios(group, fixed)]
        tasks.append((group, scenarios))
    means = np.stack(average(tasks, np.array(places)), axis=1)
    means = means.reshape(*means.shape[:2], len(held), -1, *means.shape[3:])
    return np.moveaxis(means, (4, 3), (0, 2))
