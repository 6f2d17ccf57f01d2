"""The propensity score: a model of the treatment, and the term that it supplies to the outcome."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .. import fitting
from ..columns.sample import Sample
from ..columns.values import label
from ..formula.expressions import Columns, Expression
from ..formula.grammar import Bar, Side
from ..formula.specification import Specification
from ..options import Options
from ..posterior import side_fits
from ..posterior.draws import Posterior
from ..posterior.quantities import quantity
from ..sampling.problem import Problem

N_CHAINS, N_DRAWS = 4, 30  # that the propensity is averaged over


class Score(Expression):
    """The mean probability under some draws of a binary model."""

    is_supplied = True

    def __init__(self, name: str, posterior: Posterior) -> None:
        super().__init__(name, [name], {}, bare=True)
        self.posterior, self.variables = posterior, posterior.design.variables
        self.functions = {
            k: f for e in posterior.design.expressions for k, f in e.functions.items()
        }

    @property
    def is_bare(self) -> bool:
        return False

    def evaluate(self, columns: Columns) -> pd.Series:
        own = {name: columns[name] for name in self.variables}
        rows = self.posterior.design.encode(own, warn=False)
        rows.valid = np.ones(len(rows), bool)  # the outcome's own terms say which are not
        return pd.Series(quantity(self.posterior, "mean").mean(rows), own[self.variables[0]].index)

    def without_groups(self) -> "Score":
        model = replace(self.posterior.model, design=self.posterior.design.without_groups)
        return Score(self.name, replace(self.posterior, model=model))

    def to_dict(self) -> dict[str, Any]:
        return {"supplied": self.name}


def estimate(
    spec: Specification, sample: Sample, arm: str, has_cases: bool, options: Options
) -> Posterior:
    """A forest of getting this arm, on all the outcome's predictors.

    Each grouping factor gets a random intercept.
    """
    (treatment,), slopes = spec.varying, [slope for bar in spec.random for slope in bar.slopes]
    terms = spec.side.terms + spec.side.strata + spec.linear + spec.zero_terms + slopes
    terms = [term for term in terms if treatment.name not in term.variables]
    side = Side(list({term.key: term for term in terms}.values()), from_dot=spec.side.from_dot)
    factors = {tuple(factor.key for factor in bar.factors): bar.factors for bar in spec.random}
    own = replace(
        spec, response=treatment, side=side, linear=[], varying=[], scale=Side(),
        varying_levels=None, zeros=None,
        random=[Bar(True, [], each) for each in factors.values()],
        weights=spec.weights if has_cases else None,
    )  # fmt: skip
    got = sample.columns[treatment.name].astype(object).map(label) == arm
    rows = Sample(sample.columns | {treatment.name: got}, sample.weights if has_cases else None)
    family = "logit" if has_cases else "probit"
    with warnings.catch_warnings(action="ignore"):  # the outcome's model has given them
        model, rows = fitting.prepare(own, rows, Options(family))
    whole = options.schedule(len(rows), len(model.design.terms))
    schedule = side_fits.schedule(whole.n_burn, whole.seed + 1, N_CHAINS, N_DRAWS)
    return side_fits.sample(
        Problem.build(model, rows), schedule, None, options.n_jobs, options.progress
    )
