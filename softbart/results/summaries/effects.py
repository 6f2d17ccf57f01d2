"""Average marginal effects: slopes of numeric variables and contrasts of factors."""

import itertools
from collections.abc import Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ... import _args, _r_names
from ...columns.values import label
from ..effects import contrasts, holding
from ..effects.averaging import plain
from ..effects.contrasts import Change, compared
from ..effects.population import Population
from ..effects.scenarios import crossed
from ..effects.variables import Variable
from ..predictions import monte_carlo
from ..predictions.intervals import describe
from ..predictions.quantities import Quantity

if TYPE_CHECKING:
    from statsmodels.iolib.summary import Summary


@_r_names.on_methods
class MarginalEffects:
    """Average effects, from `get_margeff` or `treatment_effect`.

    Attributes
    ----------
    names : list
        ``x`` for a slope, and ``g[T.b]`` for level b of g against its first level. With subgroups,
        several values in `at`, or a response of several classes, they are tuples.
    draws : array of shape (chain, draw, effect)
    """

    def __init__(
        self,
        index: pd.Index,
        draws: np.ndarray,
        title: str,
        heading: str = "dy/dx",
        notes: Sequence[str] = (),
    ) -> None:
        self.names, self.draws = list(index), draws
        self._index, self._title, self._heading = index, title, heading
        self._notes = notes

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """A row for each effect, with the posterior `mean`, `sd`, `lower` and `upper`.

        An interval may end at exactly zero, because some draws leave the term out. Then the table
        also has `share_zero`, the share of such draws.
        """
        draws = self.draws.reshape(-1, len(self.names))
        table = describe(draws, _args.level(alpha))
        frame = pd.DataFrame(table.T, self._index, ["mean", "sd", "lower", "upper"])
        return (
            frame.assign(share_zero=(draws == 0).mean(axis=0)) if (table[2:] == 0).any() else frame
        )

    def summary(self, alpha: float = 0.05) -> "Summary":
        """The same table, as a statsmodels ``Summary``."""
        from .tables import Report, estimates

        frame = self.summary_frame(alpha)
        notes = ["P(zero) is the share of draws that leave the term out."] * ("share_zero" in frame)
        return Report(self._title, [estimates(frame, alpha, self._heading)], [*notes, *self._notes])

    def __repr__(self) -> str:
        return str(self.summary())


def of_changes(
    wanted: Quantity,
    population: Population,
    changes: Sequence[Change],
    names: Sequence[str],
    at: Any,
    title: str,
    heading: str = "dy/dx",
) -> MarginalEffects:
    """The plain posterior of each change's differences, which `names` label."""
    held = holding.held(population, at)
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
    index = pd.MultiIndex.from_tuples(list(itertools.product(*axes.values())), names=list(axes))
    draws = (after - before).reshape(*wanted.posterior.shape, -1)
    errors = monte_carlo.errors(draws, wanted.posterior.kinds)
    monte_carlo.mind(errors, wanted.posterior.kinds, "these effects", True)
    return MarginalEffects(
        index if len(axes) > 1 else pd.Index(names),
        draws,
        population.titled(title),
        heading,
        [*population.notes, monte_carlo.statement(errors)],
    )


def marginal_effects(
    wanted: Quantity, population: Population, names: Any, at: Any
) -> MarginalEffects:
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
