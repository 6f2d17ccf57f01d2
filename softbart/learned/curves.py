"""The partial dependence on each of the leading variables."""

from typing import Any

from .. import _args
from ..averaging.population import Population
from ..inference.dependence import Dependence, partial_dependence
from ..posterior.quantities import Quantity
from . import importance

GRID_POINTS = 30
MAX_ROWS = 300  # to average over, where every row must be predicted at every grid point


def leading(wanted: Quantity, population: Population, names: Any, most: int) -> list[Dependence]:
    posterior = wanted.posterior
    if names is None:
        ranking = importance.table(posterior, population.whole, 0.05).index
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
    curves = []
    for name in names:
        variable = population.variable(name)
        grid = None if variable.is_factor or len(variable.knots) <= GRID_POINTS else GRID_POINTS
        curves.append(partial_dependence(wanted, population, name, grid, False))
    return curves
