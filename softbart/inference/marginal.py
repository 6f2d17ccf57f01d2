"""Average marginal effects: the plain posterior of slopes and of contrasts."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import pandas as pd

from .. import _args
from ..averaging import contrasts, holding
from ..averaging.contrasts import Change, compared
from ..averaging.means import plain
from ..averaging.population import Population
from ..averaging.scenarios import crossed
from ..averaging.variables import Variable
from ..columns.values import label
from ..posterior.quantities import Quantity
from .averages import Averages, Axis, Caption
from .notes import ignored_design


def of_changes(
    wanted: Quantity,
    population: Population,
    changes: Sequence[Change],
    names: Sequence[str],
    at: Any,
    title: str,
    heading: str = "dy/dx",
) -> Averages:
    """The plain posterior of each change's differences, which `names` label."""
    held = holding.held(population, at)
    holding.limit(wanted, population, held, len(names))
    holding.mind_the_changes(population, changes, crossed(held))
    average = partial(plain, wanted, relative=True)
    before, after = compared(average, population, changes, crossed(held))
    axes: dict[str, Sequence[Any]] = {"effect": names}
    if population.by:
        axes["level"] = [group.label for group in population.groups]
    for name, values in held.items():
        if len(values) > 1:
            axes[_args.unused(name, [*axes, "outcome"])] = list(values)
    axes |= {"outcome": wanted.levels} if wanted.levels else {}
    averages = Averages(
        (after - before).reshape(*wanted.posterior.shape, -1),
        [Axis.of(name, pd.Series(values, dtype=object)) for name, values in axes.items()],
        heading,
        Caption(
            population.titled(title), notes=[*population.notes, *ignored_design(population.design)]
        ),
        wanted.posterior.kinds,
    )
    averages.mind_errors("these effects")
    return averages


def marginal_effects(wanted: Quantity, population: Population, names: Any, at: Any) -> Averages:
    design = population.design

    def usual(variable: Variable) -> Change:
        return contrasts.usual(variable) if variable.is_factor else Change.slope(design, variable)

    names = design.effect_variables if names is None else names
    changes = contrasts.read(population, names, default=usual)
    labels = []
    for change in changes:
        name = change.variable.name
        if isinstance(names, Mapping) and (change.values is not None or change.step):
            labels += [f"{name}, {contrast}" for contrast in change.labels]
        elif change.values is None:
            labels.append(name)
        else:
            labels += [f"{name}[T.{label(level)}]" for level in change.values[1:]]
    heading = "effect" if isinstance(names, Mapping) else "dy/dx"
    title = f"Average marginal effects on {wanted.name}"
    return of_changes(wanted, population, changes, labels, at, title, heading)
