"""The leading variables' curves in one figure."""

from typing import TYPE_CHECKING, Any

from ... import _args
from ..effects.population import Population
from ..predictions.quantities import Quantity
from ..summaries import importance
from ..summaries.dependence import partial_dependence
from . import figures

if TYPE_CHECKING:
    from matplotlib.figure import Figure

GRID_POINTS = 30
MAX_ROWS = 300  # to average over, where every row must be predicted at every grid point


def draw(
    wanted: Quantity, population: Population, names: Any, most: int, alpha: float, ax: Any
) -> "Figure":
    posterior = wanted.posterior
    if names is None:
        ranking = importance.table(posterior, population.whole, alpha).index
        variables = {e.name: e.variables for e in posterior.design.expressions}
        leading = dict.fromkeys(
            v for term in ranking for v in variables[term] if len(variables[term]) <= 2
        )
        names = list(leading)[: _args.integer("max_terms", most, 1, 100)]
    names = [names] if isinstance(names, str) else list(names)
    if not names:
        raise ValueError("The model has no variable whose effect could be drawn.")
    if not wanted.is_linear:
        population = population.at_most(MAX_ROWS)
    width = min(len(names), 2 if len(names) == 4 else 3)
    shape = (-(-len(names) // width), width)
    all_axes = figures.panels(ax, len(names), shape, (0.8 + 3 * width, 0.3 + 2.9 * shape[0]))
    for one, name in zip(all_axes, names, strict=False):
        variable = population.variable(name)
        grid = None if variable.is_factor or len(variable.knots) <= GRID_POINTS else GRID_POINTS
        partial_dependence(wanted, population, name, grid, alpha, False).plot(one)
        one.set_title("", loc="left")
    ends = [end for one in all_axes for end in one.get_ylim()]
    for k, one in enumerate(all_axes):
        one.set_ylim(min(ends), max(ends))
        if k and (legend := one.get_legend()):
            legend.remove()
        if k % width and ax is None:
            one.set_ylabel("")
            one.tick_params(labelleft=False)
    return figures.figure(all_axes[0])
