"""The results of `causal`. Their methods are documented in the class that they extend."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .. import _args, _r_names
from ..design.design import Rows
from ..results.effects.contrasts import Change
from ..results.effects.population import Population
from ..results.predictions.prediction import PredictionResults
from ..results.predictions.quantities import quantity
from ..results.results import SoftBARTResults
from ..results.summaries import effects
from . import overlap
from .model import CausalModel

if TYPE_CHECKING:
    from matplotlib.figure import Figure

NAMES = {"all": "ATE", "treated": "ATT", "control": "ATC"}


@_r_names.on_methods
class CausalResults(SoftBARTResults):
    @property
    def _model(self) -> CausalModel:
        assert isinstance(self._posterior.model, CausalModel)
        return self._posterior.model

    def _is_treated(self, rows: Rows) -> np.ndarray:
        return rows.z[0] > self._design.varying[0].lowest + 0.5

    def coefficient(self, new: Any = None, kind: str | None = None) -> PredictionResults:
        wanted, name = quantity(self._posterior, kind or "mean"), self._model.treatment
        rows = self._fitted.contrasted(new, name, self._design.varying[0].levels, wanted)
        return PredictionResults(
            replace(wanted, name=f"effect of {name} on {wanted.name}", is_observed=False), rows
        )

    def treatment_effect(
        self,
        on: str = "all",
        by: Any = None,
        weights: Any = None,
        *,
        kind: str = "mean",
        data: Any = None,
    ) -> effects.MarginalEffects:
        wanted, population = self._fitted.averaged(kind, data, by, weights)
        population, variable = self._on(on, population), population.variable(self._model.treatment)
        change = Change.between(variable, variable.levels)
        title = f"Average effect of {variable.name} on {wanted.name}"
        arms = f"The effect is that of {variable.name}, {change.labels[0]}."
        population = replace(population, notes=[arms, *population.notes])
        return effects.of_changes(wanted, population, [change], [NAMES[on]], None, title, "effect")

    def _on(self, on: str, population: Population) -> Population:
        if _args.choice("on", on, NAMES) == "all":
            return population
        return population.restricted(lambda g: self._is_treated(g.rows) == (on == "treated"), on)

    @property
    def propensity(self) -> pd.Series:
        return self._model.score.evaluate(self._fitted.sample.columns).rename("propensity")

    def plot_overlap(self, ax: Any = None) -> "Figure":
        columns = self._fitted.sample.weighted.columns
        treated = self._is_treated(self._design.encode(columns, warn=False))
        scores = self._model.score.evaluate(columns).to_numpy()
        return overlap.plot(scores, treated, self._model.treatment, ax)
