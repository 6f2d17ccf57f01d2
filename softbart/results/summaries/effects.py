"""Average marginal effects: slopes of numeric variables and contrasts of factors."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ... import _checks
from ...design.encoders import label
from ...design.sample import Sample
from ...design.scaling import mean_and_sd
from ..predictions.intervals import describe
from ..predictions.quantities import Quantity
from ..predictions.scenarios import Block, Variable, predictable

if TYPE_CHECKING:
    from statsmodels.iolib.summary import Summary

HALF_WIDTH = 0.25  # of the finite difference, in standard deviations of the variable


class MarginalEffects:
    """Average marginal effects, from `get_margeff`.

    Attributes
    ----------
    names : list of str
        ``x`` for a slope, and ``g[T.b]`` for level b of g against its first level.
    draws : array of shape (chain, draw, effect)
    """

    def __init__(self, names: list[str], draws: np.ndarray, quantity: str) -> None:
        self.names, self.draws, self._quantity = names, draws, quantity

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """A row for each effect, with the posterior `mean`, `sd`, `lower` and `upper`."""
        table = describe(self.draws.reshape(-1, len(self.names)), _checks.level(alpha))
        return pd.DataFrame(table.T, self.names, ["mean", "sd", "lower", "upper"])

    def summary(self, alpha: float = 0.05) -> "Summary":
        """The same table, as a statsmodels ``Summary``."""
        from .tables import Report, estimates

        title = f"Average marginal effects on {self._quantity}"
        return Report(title, [estimates(self.summary_frame(alpha), alpha, "dy/dx")], [])

    def __repr__(self) -> str:
        return str(self.summary())


def marginal_effects(asked: Quantity, sample: Sample, names: Any) -> MarginalEffects:
    posterior, design = asked.posterior, asked.posterior.design
    if names is None:
        names = design.variables
    sample, rows = predictable(design, sample)
    names = names if pd.api.types.is_list_like(names) else [names]
    variables = [Variable.find(design, sample, name) for name in names]
    # A variable with one value can only be missing or not, so it has no slope.
    variables = [v for v in variables if len(v.levels if v.is_factor else v.knots) > 1]
    if not variables:
        raise ValueError("No variable takes two different values, so there is no effect to give.")
    widths = {v.name: _half_width(v) for v in variables if not v.is_factor}

    def sums(part: slice) -> np.ndarray:
        block = Block(asked, sample, rows, part)
        effects: list[np.ndarray] = []
        for variable in variables:
            if variable.is_factor:
                effects += _contrasts(block, variable, len(rows))
            else:
                effects.append(_slope(block, variable, widths[variable.name]))
        return np.column_stack(effects)

    draws = np.asarray(sum(values for _, values in posterior.blocks(sums, len(rows))))
    labels = [name for variable in variables for name in _labels(variable)]
    return MarginalEffects(labels, draws.reshape(*posterior.shape, -1), asked.name)


def _labels(variable: Variable) -> list[str]:
    if not variable.is_factor:
        return [variable.name]
    return [f"{variable.name}[T.{label(level)}]" for level in variable.levels[1:]]


def _half_width(variable: Variable) -> float:
    # Under rank scaling the fit bends at every training value, so a step must span many of them.
    sd = mean_and_sd(variable.numbers[~np.isnan(variable.numbers)])[1]
    return max(HALF_WIDTH * float(sd), float(np.median(np.diff(variable.knots))))


def _slope(block: Block, variable: Variable, half_width: float) -> np.ndarray:
    """The block's share of the mean slope over the rows where the variable is present."""
    values = variable.numbers[block.part]
    # The fit is flat outside the data, so a step stops at the edge.
    low = np.maximum(values - half_width, variable.knots[0])
    high = np.minimum(values + half_width, variable.knots[-1])
    change = block.with_values({variable.name: variable.from_numbers(high)})
    change -= block.with_values({variable.name: variable.from_numbers(low)})
    present = ~np.isnan(values)
    return change[:, present] @ (1 / (high - low)[present]) / variable.series.count()


def _contrasts(block: Block, variable: Variable, n_rows: int) -> Iterator[np.ndarray]:
    levels = variable.levels
    first = block.with_values({variable.name: levels.iloc[:1]})
    for k in range(1, len(levels)):
        yield (block.with_values({variable.name: levels.iloc[k : k + 1]}) - first).sum(
            axis=1
        ) / n_rows
