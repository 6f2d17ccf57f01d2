"""The partial dependence on each of the leading variables."""

from typing import Any

from .. import _args
from ..averaging.population import Group, Population
from ..inference.dependence import Dependence, partial_dependence
from ..posterior.draws import Posterior
from ..posterior.quantities import Quantity
from . import importance

GRID_POINTS = 30
MAX_ROWS = 300  # to average over, where every row must be predicted at every grid point


def leading(posterior: Posterior, group: Group, names: Any, most: int) -> list[Any]:
    """The variables that were named, or else those that matter most."""
    if names is None:
        ranking = importance.table(posterior, group, 0.05).index
        variables = {e.name: e.variables for e in posterior.design.expressions}
        leading = dict.fromkeys(
            v for term in ranking for v in variables[term] if len(variables[term]) <= 2
        )
        names = list(leading)[: _args.integer("max_terms", most, 1, 100)]
    names = [names] if isinstance(names, str) else list(names)
    if not names:
        raise ValueError("The model has no variable whose effect could be drawn.")
    return names


def curve(wanted: Quantity, population: Population, name: Any) -> Dependence:
    if not wanted.is_linear:
        population = population.at_most(MAX_ROWS)
    variable = population.variable(name)
    grid = None if variable.is_factor or len(variable.knots) <= GRID_POINTS else GRID_POINTS
    return partial_dependence(wanted, population, name, grid, False)
