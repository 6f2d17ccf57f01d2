"""The propensity score: a model of the treatment, and the term that it supplies to the outcome."""

import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .. import fitting
from ..columns.sample import Sample, is_constant_within
from ..columns.values import label
from ..design.random_terms import groups_of
from ..design.survey import Sampling
from ..formula.expressions import Columns, Expression
from ..formula.grammar import Bar, Side
from ..formula.specification import Specification
from ..options import Options
from ..posterior import side_fits
from ..posterior.draws import Posterior
from ..posterior.quantities import quantity
from ..sampling.problem import Problem

N_CHAINS, N_DRAWS = 4, 30  # that the propensity is averaged over
LEAST_CLUSTERS = 6  # with fewer, the arms' shares are all that can be known
MANY_CLUSTERS = 100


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


@dataclass(frozen=True)
class Assigned:
    """What was given a treatment, with the terms that may have decided it: rows, or clusters."""

    spec: Specification
    sample: Sample
    # Whether the outcome's model should see the propensity. That of a few clusters mostly follows
    # their chance assignment, and widens the effect's interval by a quarter.
    is_telling: bool

    @classmethod
    def of(cls, spec: Specification, sample: Sample, has_cases: bool) -> "Assigned":
        """The terms are the outcome's, and each grouping factor gets a random intercept."""
        (treatment,), slopes = spec.varying, [slope for bar in spec.random for slope in bar.slopes]
        terms = spec.side.terms + spec.side.strata + spec.linear + spec.zero_terms + slopes
        terms = list({t.key: t for t in terms if treatment.name not in t.variables}.values())
        factors = {tuple(factor.key for factor in bar.factors): bar.factors for bar in spec.random}
        groupings = [(own, groups_of(own, sample.columns)[0]) for own in factors.values()]
        candidates = [Sampling(*spec.sampling).clusters(sample), *(g for _, g in groupings)]
        if spec.correlation and (group := spec.correlation[2]):
            candidates.append(pd.factorize(sample.columns[group])[0])
        arms = sample.columns[treatment.name]
        whole = min(
            (g for g in candidates if is_constant_within(arms, g)), key=np.max, default=None
        )
        is_telling = True
        if whole is not None and whole.max() + 1 < len(sample):
            # Rows would tell the model each cluster's arm, so it gets one row for each cluster.
            terms = [t for t in terms if _describes(t, sample, whole)]
            groupings = [
                (own, g)
                for own, g in groupings
                if g.max() < whole.max() and is_constant_within(g, whole)
            ]
            sample, has_cases = sample.take(np.unique(whole, return_index=True)[1]), False
            is_telling = len(sample) >= MANY_CLUSTERS
            if len(sample) < LEAST_CLUSTERS:
                terms = []
        own = replace(
            spec, response=treatment, side=Side(terms, from_dot=spec.side.from_dot), linear=[],
            varying=[], scale=Side(), varying_levels=None, zeros=None, sampling=(),
            random=[Bar(True, [], each) for each, _ in groupings],
            weights=spec.weights if has_cases else None, correlation=None,
        )  # fmt: skip
        return cls(own, replace(sample, weights=sample.weights if has_cases else None), is_telling)

    def _with_arm(self, sample: Sample, arm: str) -> Sample:
        """In which the treatment says whether a row got this arm."""
        name = self.spec.response.name
        return sample.with_columns({name: sample.columns[name].astype(object).map(label) == arm})

    def shares(self, arms: list[str]) -> list[float]:
        return [
            float(self._with_arm(self.sample, arm).columns[self.spec.response.name].mean())
            for arm in arms
        ]

    def estimate(self, arm: str, options: Options) -> Posterior:
        """A forest of getting this arm. Its chains have the first few of any completed frames."""
        each = [self._with_arm(own, arm) for own in self.sample.completions[:N_CHAINS]]
        family = "probit" if self.sample.weights is None else "logit"
        with warnings.catch_warnings(action="ignore"):  # the outcome's model has given them
            model, rows = fitting.prepare(self.spec, each[0], Options(family))
        whole = options.schedule(len(rows), len(model.design.terms))
        schedule = side_fits.schedule(whole.n_burn, whole.seed + 1, N_CHAINS, N_DRAWS)
        problem = Problem.pooled(model, each)
        return side_fits.sample(problem, schedule, None, options.n_jobs, options.progress)


def _describes(term: Expression, sample: Sample, clusters: np.ndarray) -> bool:
    """Whether a term differs between clusters, and never within one."""
    columns = [sample.columns[name] for name in term.variables]
    is_constant = all(is_constant_within(column, clusters) for column in columns)
    return is_constant and term.evaluate(sample.columns).nunique() > 1
