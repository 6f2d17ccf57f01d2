"""The few effects that the summary shows, as facts that a file without data can keep."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from ..averaging import contrasts, groups
from ..averaging.population import Population
from ..columns.sample import Sample
from ..inference.requests import Request
from ..posterior.draws import Posterior
from ..posterior.quantities import Quantity
from . import importance

N_VARIABLES, N_LEVELS = 5, 3  # the latter are set against a factor's first
MAX_CELLS, N_DRAWS = 4_000_000, 400  # past so many draws times rows, it takes so many draws
N_RANKING = 40  # draws


def facts(wanted: Quantity, population: Population, training: Sample) -> dict[str, Any]:
    posterior = wanted.posterior
    variables = map(population.variable, posterior.model.effect_variables)
    quartiles = {v.name: v.quartiles for v in variables if not v.is_factor}
    if posterior.size * len(population.whole.rows) * max(1, wanted.cost) > MAX_CELLS:
        assert wanted.remake
        wanted = wanted.remake(posterior.at_most(N_DRAWS))
    with warnings.catch_warnings(action="ignore"):
        return {"effects": _effects(wanted, population, training), "quartiles": quartiles}


def _effects(wanted: Quantity, population: Population, training: Sample) -> dict[str, Any]:
    wanted, posterior = groups.over_groups(wanted, "population"), wanted.posterior
    population = replace(population, notes=groups.meaning(posterior.design, "population"))
    request, changes = Request(wanted, population, "population", True, training), []
    for variable in map(population.variable, _ranked(posterior, population)):
        if len(variable.levels if variable.is_factor else variable.knots) > 1:
            change = contrasts.usual(variable)
            if len(change.pairs) > N_LEVELS:
                counts = variable.series.value_counts()[variable.levels[1:]].to_numpy()
                common = 1 + np.sort(np.argsort(-counts, kind="stable")[:N_LEVELS])
                change = contrasts.Change.between(variable, variable.levels.iloc[[0, *common]])
            changes.append(change)
    if not changes:
        return {}
    try:
        found = request.of_changes(changes, "difference")
    except ValueError:  # a term such as log(a - b) need not exist at every row's quartiles
        return {}
    estimates, levels = found.numbers(0.05)[0], wanted.levels or wanted.axes.get("cause")
    names, chosen = list(found.axes[0].words["Effect"]), np.arange(len(estimates))
    when = "".join(f" at time {time:g}" for time in wanted.axes.get("time", []))
    caption = found.caption._replace(subject=found.caption.subject + when)
    if levels:  # each contrast is shown for the level that it moves most
        moved = np.abs(estimates).reshape(-1, len(levels)).argmax(axis=1)
        chosen = chosen[:: len(levels)] + moved
        names = [f"{name}: {levels[k]}" for name, k in zip(names, moved, strict=True)]
    return {
        "names": names,
        "estimates": estimates[chosen],
        "draws": found.draws.reshape(posterior.size, -1)[:, chosen],
        "caption": str(caption),
    }


def _ranked(posterior: Posterior, population: Population) -> list[str]:
    names = posterior.model.effect_variables
    if len(names) > 1:
        terms = importance.table(posterior.at_most(N_RANKING), population.whole, 0.05).index
        own = {e.name: e.variables for e in posterior.design.expressions if not e.is_supplied}
        leading = [name for term in terms for name in own.get(term, ()) if name in names]
        names = list(dict.fromkeys(leading + names))
    return names[:N_VARIABLES]
