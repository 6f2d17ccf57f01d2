"""Average marginal effects: slopes of numeric variables and contrasts of factors."""

import itertools
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ... import _args, _r_names
from ...columns.values import as_numbers, label
from ...design.scaling import mean_and_sd
from ..predictions.intervals import describe
from ..predictions.population import Group, Population
from ..predictions.quantities import Quantity
from ..predictions.scenarios import Block, is_separable, means_at
from ..predictions.variables import Variable

if TYPE_CHECKING:
    from statsmodels.iolib.summary import Summary

HALF_WIDTH = 0.25  # of the finite difference, in standard deviations of the variable
MAX_SCENARIOS = 1000
LINEAR_BLOCK = 4096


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
        self, index: pd.Index, draws: np.ndarray, title: str, heading: str = "dy/dx"
    ) -> None:
        self.names, self.draws = list(index), draws
        self._index, self._title, self._heading = index, title, heading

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
        return Report(self._title, [estimates(frame, alpha, self._heading)], notes)

    def __repr__(self) -> str:
        return str(self.summary())


def labelled(
    draws: np.ndarray, axes: Mapping[str, Sequence[Any]], wanted: Quantity
) -> tuple[pd.Index, np.ndarray]:
    """The index and the draws of effects that are laid out along `axes`, and then any levels."""
    axes = {**axes, **({"outcome": wanted.levels} if wanted.levels else {})}
    index = pd.MultiIndex.from_tuples(list(itertools.product(*axes.values())), names=list(axes))
    flat = index if len(axes) > 1 else pd.Index(list(axes["effect"]))
    return flat, draws.reshape(*wanted.posterior.shape, -1)


def marginal_effects(
    wanted: Quantity, population: Population, names: Any, at: Any
) -> MarginalEffects:
    design = wanted.posterior.design
    if names is None:
        names = design.effect_variables
    variables = [
        population.variable(name)
        for name in (names if pd.api.types.is_list_like(names) else [names])
    ]
    # A variable with one value can only be missing or not, so it has no slope.
    variables = [v for v in variables if len(v.levels if v.is_factor else v.knots) > 1]
    if not variables:
        raise ValueError("No variable takes two different values, so there is no effect to give.")
    settings = _settings(population, at)
    scenarios = [
        {
            name: values.iloc[k : k + 1]
            for (name, values), k in zip(settings.items(), places, strict=True)
        }
        for places in np.ndindex(*map(len, settings.values()))
    ]
    draws = [
        of_group(wanted, group.with_values(design, values) if values else group, variables)
        for group in population.groups
        for values in scenarios
    ]
    axes: dict[str, Sequence[Any]] = {"effect": [name for v in variables for name in _labels(v)]}
    if population.by:
        axes["level"] = [group.label for group in population.groups]
    for name, values in settings.items():
        if len(values) > 1:
            axes[_args.unused(name, [*axes, "outcome"])] = list(values)
    title = population.titled(f"Average marginal effects on {wanted.name}")
    return MarginalEffects(*labelled(np.stack(draws, axis=2), axes, wanted), title)


def _settings(population: Population, at: Any) -> dict[str, pd.Series]:
    """The values that each variable is held at."""
    if not isinstance(at, Mapping):
        at = "overall" if at is None else at
        if _args.choice("at, unless it is a dict,", at, ("overall", "mean", "median")) == "overall":
            return {}
        variables = [population.variable(name) for name in population.design.effect_variables]
        return {v.name: _centre(v, population.whole, at) for v in variables if not v.is_factor}
    found = {}
    for name, values in at.items():
        variable = population.variable(name)
        found[variable.name] = variable.checked(
            values if pd.api.types.is_list_like(values) else [values], "at"
        )
    if np.prod([len(values) for values in found.values()], dtype=float) > MAX_SCENARIOS:
        raise ValueError(f"at is past the limit of {MAX_SCENARIOS:,} combinations.")
    return found


def _centre(variable: Variable, group: Group, statistic: str) -> pd.Series:
    """The mean or the median, in which rows count as they do in the average effect."""
    values = as_numbers(group.sample.columns[variable.name], variable.name)
    order = np.argsort(values)[: np.count_nonzero(~np.isnan(values))]
    if not len(order):
        raise ValueError(f"{variable.name!r} is missing in every row, so it has no {statistic}.")
    values, share = values[order], group.share[order] / group.share[order].sum()
    middle = np.searchsorted(share.cumsum(), [0.5 - 1e-9, 0.5 + 1e-9])
    centre = values @ share if statistic == "mean" else values[middle].mean()
    return variable.from_numbers(np.array([centre]))


def _labels(variable: Variable) -> list[str]:
    if not variable.is_factor:
        return [variable.name]
    return [f"{variable.name}[T.{label(level)}]" for level in variable.levels[1:]]


def of_group(wanted: Quantity, group: Group, variables: Sequence[Variable]) -> np.ndarray:
    """As (draw, effect), and any levels."""
    at_once = {
        v.name for v in variables if v.is_factor and is_separable(wanted, group.rows, {v.name})
    }
    by_row = [variable for variable in variables if variable.name not in at_once]
    steps = {v.name: _steps(v, group) for v in by_row if not v.is_factor}

    def sums(part: slice) -> list[np.ndarray]:
        block, found = Block(wanted, group, part), []
        for variable in by_row:
            if variable.is_factor:
                levels, share = variable.levels, group.share[part]
                values = [levels.iloc[k : k + 1] for k in range(len(levels))]
            else:
                low, high, share = (each[part] for each in steps[variable.name])
                values = [variable.from_numbers(low), variable.from_numbers(high)]
            found.append(
                np.stack([block.changing_total({variable.name: v}, share) for v in values], 1)
            )
        return found

    totals: dict[str, Any] = dict.fromkeys((variable.name for variable in by_row), 0)
    size = LINEAR_BLOCK if wanted.is_linear else None  # those need no array of draws and rows
    for _, found in wanted.posterior.blocks(sums, len(group.rows) * bool(by_row), size=size):
        totals = {
            name: total + own for (name, total), own in zip(totals.items(), found, strict=True)
        }
    totals |= {
        v.name: means_at(wanted, group, {v.name: v.levels}) for v in variables if v.name in at_once
    }
    return np.concatenate(
        [totals[v.name][:, 1:] - totals[v.name][:, :1] for v in variables], axis=1
    )


def _steps(variable: Variable, group: Group) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each row's step down and up, and what turns the change between them into the mean slope."""
    values = as_numbers(group.sample.columns[variable.name], variable.name)
    bulk = variable.bulk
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
    share = np.divide(
        group.share, high - low, out=np.zeros(len(values)), where=present & (high > low)
    )
    return low, high, share / group.share[present].sum()
