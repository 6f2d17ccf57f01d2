"""The results of `causal`."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .. import _args, _r_names
from ..averaging.contrasts import Change
from ..averaging.population import Population
from ..columns.values import distinct, label
from ..inference import marginal
from ..inference.averages import Averages
from ..posterior.quantities import Quantity, quantity
from ..results.marginal import MarginalEffects
from ..results.prediction import PredictionResults
from ..results.results import SoftBARTResults
from ..sampling.runner import count_jobs
from ..tables.paper_table import SafeFrame
from . import overlap
from .heterogeneity import Heterogeneity, assess
from .model import CausalModel

if TYPE_CHECKING:
    from matplotlib.figure import Figure

NAMES = {"all": "ATE", "treated": "ATT", "control": "ATC"}


@_r_names.on_methods
class CausalResults(SoftBARTResults):
    """The results of `causal`: all that any fit has, and the methods that need a treatment."""

    @property
    def _model(self) -> CausalModel:
        assert isinstance(self._posterior.model, CausalModel)
        return self._posterior.model

    @property
    def _arm_values(self) -> list[Any]:
        """As the data has them, or failing that by their names."""
        if self._fitted.stored_sample is None:
            return self._design.varying[0].levels
        values = distinct(self._fitted.sample.weighted.columns[self._model.treatment])
        return sorted(values, key=lambda value: self._model.arms.index(label(value)))

    def coefficient(self, new: Any = None, kind: str | None = None) -> PredictionResults:
        wanted, name = quantity(self._posterior, kind or "mean"), self._model.treatment
        levels, arms = wanted.levels, self._model.arms
        if len(arms) > 2:
            pairs = [f"{arm} vs {arms[0]}" for arm in arms[1:]]
            levels = [f"{pair}: {level}" for pair in pairs for level in levels] if levels else pairs
        title = f"effect of {name}, against {arms[0]}, on {wanted.name}"
        return PredictionResults(
            replace(wanted, name=title, is_observed=False, levels=levels),
            self._fitted.contrasted(new, name, self._arm_values, wanted),
        )

    def treatment_effect(
        self,
        on: str = "all",
        by: Any = None,
        weights: Any = None,
        *,
        kind: str = "mean",
        data: Any = None,
    ) -> MarginalEffects:
        """The average effect on "all" rows, or on the "treated" or the "control".

        It is the plain posterior; `effects` gives the corrected one. For a binary outcome it is a
        difference of probabilities. The other arguments are as in
        `partial_dependence`.
        """
        return MarginalEffects(
            self._fitted.pooled(
                lambda fit: self._effect(on, *fit.averaged(kind, data, by, weights))
            )
        )

    def _effect(self, on: str, wanted: Quantity, population: Population) -> Averages:
        population, variable = self._on(on, population), population.variable(self._model.treatment)
        change = Change.between(variable, variable.levels)
        names = [NAMES[on] + f": {pair}" * (len(change.pairs) > 1) for pair in change.labels]
        title = f"Average effect of {variable.name} on {wanted.name}"
        arms = f"The effect is that of {variable.name}, {' and '.join(change.labels)}."
        population = replace(population, notes=[arms, *population.notes])
        return marginal.of_changes(wanted, population, [change], names, None, title, "effect")

    def _on(self, on: str, population: Population) -> Population:
        """Overlap is judged for these rows."""
        model = self._model
        if _args.choice("on", on, NAMES) != "all":
            population = population.restricted(
                lambda group: (model.arm_of(group.rows) > 0) == (on == "treated"), on
            )
        if self._fitted.stored_sample and not population.is_given:
            rows = model.assignment(self._fitted.sample.weighted)
            if found := overlap.finding(rows, on):
                if found.is_serious:
                    _args.warn(f"{found.text} {found.remedy}")
                return replace(population, notes=[*population.notes, found.text])
        return population

    @property
    def propensity(self) -> pd.Series | pd.DataFrame:
        """Each training row's probability of being treated, or of each arm."""
        sample, arms = self._fitted.sample, self._model.arms
        each = [self._model.propensity.at(own.columns) for own in sample.completions]
        frame = pd.DataFrame(np.mean(each, axis=0), sample.index, arms)
        return frame if len(arms) > 2 else frame[arms[1]].rename("propensity")

    def balance(self, on: str = "all") -> pd.DataFrame:
        """Each term's standardised difference between an arm and the control.

        `before` is as observed, and `after` is with the rows weighted by their inverse
        propensities, for the effect `on` these rows. Under 0.1 in size counts as balanced. Values
        that are missing may be unbalanced all the same, and get a row without numbers.
        """
        sample, on = self._fitted.sample.weighted, _args.choice("on", on, NAMES)
        each = [
            overlap.balance(self._design, own, self._model.assignment(own), on)
            for own in sample.completions
        ]
        means = {name: np.mean([own[name] for own in each], axis=0) for name in ("before", "after")}
        return SafeFrame(overlap.with_unknown(each[0].assign(**means), self._design, sample))

    def heterogeneity(
        self,
        n_groups: int = 4,
        *,
        arm: Any = None,
        alpha: float = 0.05,
        n_jobs: int | None = None,
        progress: bool | str = "auto",
    ) -> Heterogeneity:
        """Does the effect differ between rows, and for whom?

        The result has a `p_value`, a `frame` of the effects in `n_groups` ranked groups, their
        `profile`, and a `plot`. With three or more arms, name the `arm`. It costs about one more
        fit.
        """
        self._refuse_for_refits("heterogeneity()", "For known subgroups, use effects(by=).test().")
        arms, sample = self._model.arms, self._fitted.sample.weighted
        arm = arms[1] if arm is None and len(arms) == 2 else arm
        arm = _args.choice("arm, the one to set against the control,", label(arm), arms[1:])
        alpha, n_jobs = _args.level(alpha), self._posterior.jobs(n_jobs)
        count_jobs(n_jobs)
        self._on("all", self._fitted.population(None))  # for its warning
        return assess(
            self._posterior, sample, self._arm_values, arms.index(arm), n_groups, alpha, n_jobs,
            progress,
        )  # fmt: skip

    def plot_overlap(self, ax: Any = None) -> "Figure":
        """The propensities of the treated and of the controls."""
        return overlap.plot(self._model.assignment(self._fitted.sample.weighted), ax)
