"""`causal`: the effect of a treatment, by a Bayesian causal forest with soft trees."""

import inspect
from dataclasses import replace
from typing import Any

import numpy as np

from . import _args, _r_names
from .columns.sample import Sample
from .columns.values import distinct, label
from .design import encoders
from .design.design import Design
from .design.score import Score
from .design.terms import LinearTerm, Term
from .families.probit import Probit
from .formula.specification import Specification
from .model import SoftBART, _read, fit
from .prior import Prior
from .results.posterior import Posterior
from .results.results import SoftBARTResults
from .sampling.problem import Problem
from .sampling.record import Record
from .sampling.runner import run_chains
from .sampling.settings import Schedule, Settings
from .sampling.structure import Model

__all__ = ["causal"]

SCORE_DRAWS = 120  # that the propensity is averaged over
_MODEL = ("family", "n_trees", "prior", "eta", "weights", "linear", "missing", "scale")


def causal(formula: str, data: Any, treatment: str, **options: Any) -> SoftBARTResults:
    """Estimate the effect of a treatment on the response, overall and in each row.

    It is the model of Hahn, Murray and Carvalho (2020), with soft trees. One forest is the
    outcome midway between the arms, and sees the estimated propensity. The effect is a constant,
    which nothing shrinks, plus a second forest. The effect is causal only if the predictors hold
    every confounder, and none of them is a consequence of the treatment.

    Parameters
    ----------
    formula : str
        The outcome and the confounders, and any random effects.
    data : DataFrame
    treatment : str
        A column with two values. The second level, True or the larger number is the treatment.
        It is left out of ``.``.
    **options
        Any arguments of `fit`, but `varying`.

    Returns
    -------
    SoftBARTResults
        See its `treatment_effect`, `coefficient`, `propensity` and `plot_overlap`.

    Examples
    --------
    >>> df = softbart.datasets.treatment(n=400, seed=1)
    >>> res = softbart.causal("y ~ .", df, treatment="z", seed=1)
    >>> round(res.treatment_effect().summary_frame().loc["ATE", "mean"])
    2
    """
    defaults = {
        k: p.default
        for k, p in inspect.signature(fit).parameters.items()
        if p.kind is p.KEYWORD_ONLY
    }
    del defaults["varying"]
    _r_names.refuse([name for name in options if name not in defaults], causal, defaults)
    running = defaults | options
    family, n_trees, prior, eta, weights, linear, missing, scale = map(running.pop, _MODEL)
    if not isinstance(treatment, str):
        raise TypeError(f'treatment must name a column, as in treatment="z", not {treatment!r}.')
    spec, sample = _read(formula, data, weights, linear, treatment, scale)
    _check_treatment(spec, sample)
    made = SoftBART.__new__(SoftBART)._learn(
        spec, sample, Settings(n_trees, prior, eta), family, missing
    )
    # Without a seed, a checkpoint must still find the same propensity when the call is repeated.
    seed = (
        0 if running["seed"] is None and running["checkpoint"] else _args.entropy(running["seed"])
    )
    running["seed"] = seed if running["seed"] is not None or not running["checkpoint"] else None
    n_burn = _args.integer("n_burn", running["n_burn"], 0)
    score = _propensity(
        made._model.design, made._sample, n_burn, seed, running["n_jobs"], running["progress"]
    )
    made._model = replace(
        made._model, design=_with_score(made._model.design, made._sample.weighted, score)
    )
    return made.fit(**running)


def _check_treatment(spec: Specification, sample: Sample) -> None:
    (term,) = spec.varying
    if not term.is_bare:
        raise ValueError(f"treatment must be a column. Add {term.name!r} to the data as one.")
    column = sample.columns[term.name]
    if column.isna().any():
        raise ValueError(
            f"The treatment {term.name!r} is missing in {column.isna().sum():,} rows, first in row "
            f"{column.index[column.isna().argmax()]}. Drop them, if that is unrelated to the "
            "outcome."
        )
    if len(values := distinct(column)) != 2:
        advice = (
            "There is nothing to compare."
            if len(values) == 1
            else "For a dose, use fit(..., varying=)."
        )
        found = "only one level, " * (len(values) == 1)
        found += _args.listing(map(label, values))
        raise ValueError(
            f"The treatment {term.name!r} must have two levels, and has {found}. {advice}"
        )
    for other in spec.side.terms + spec.linear:
        if term.name in other.variables:
            raise ValueError(f"The term {other.name!r} uses the treatment. Leave it out.")


def _propensity(
    design: Design, sample: Sample, n_burn: int, seed: int, n_jobs: int, progress: Any
) -> Score:
    """A probit forest of the treatment on all the outcome's predictors, with half the sweeps."""
    terms = [design.terms[k] for k in design.forests["main"]] + [
        linear.term for linear in design.linear
    ]
    treatment, rows = design.varying[0].term.expression, Sample(sample.weighted.columns)
    own = Design(
        "", treatment, terms, [], [], [], None, [], 0, 0, {"main": list(range(len(terms)))}
    )
    model = Model(
        own, Probit.learn(treatment, rows, np.zeros(len(rows))), Settings(50, Prior(), 1.0)
    )
    thin = max(1, n_burn // 60)
    schedule = Schedule(4, n_burn // 2, SCORE_DRAWS // 4, thin, (seed + 1) % 2**128)
    problem = Problem.build(model, rows)
    traces = run_chains(problem, schedule, n_jobs=n_jobs, progress=progress)
    posterior = Posterior(model, Record(schedule, problem.units, traces))
    name = _args.unused("propensity", [*design.variables, *(e.name for e in design.expressions)])
    return Score(name, terms, posterior.forests("main")[0].trees, model.family.centre)


def _with_score(design: Design, rows: Sample, score: Score) -> Design:
    """The propensity goes to the first forest, and enters linearly, where no prior drops it."""
    values = score.evaluate(rows.columns)
    knots = np.unique(values)
    term = Term(score, encoders.Numeric("number", knots, "rank", False))
    varies = len(knots) > 1
    linear = [LinearTerm.learn(term, term.read(rows.columns), varying=False)] if varies else []
    (treatment,), number = design.varying, len(design.terms)
    untreated = treatment.centre + treatment.lowest * treatment.scale
    return replace(
        design,
        terms=[*design.terms, term],
        linear=design.linear + linear,
        varying=[replace(treatment, centre=untreated + treatment.scale / 2)],
        forests=design.forests | {"main": [*design.forests["main"], number]},
        propensity=number,
    )
