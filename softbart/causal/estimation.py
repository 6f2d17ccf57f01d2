"""`causal`: the effect of a treatment, by a Bayesian causal forest with soft trees."""

import inspect
import warnings
from dataclasses import replace
from typing import Any

from .. import _args, _r_names, fitting
from ..columns.sample import Sample
from ..columns.values import distinct, label
from ..design.learn import usable_rows
from ..formula.specification import Specification
from ..model import fit
from ..results.results import SoftBARTResults
from ..sampling.settings import Settings
from .model import CausalModel
from .results import CausalResults
from .score import Score, estimate

__all__ = ["causal"]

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
    spec, data = fitting.read(formula, data, weights, linear, treatment, scale)
    _check_treatment(spec, data)
    spec, settings = replace(spec, is_midway=True), Settings(n_trees, prior, eta)
    model, sample = fitting.prepare(spec, data, settings, family, missing)
    # Without a seed, a checkpoint must still find the same propensity when the call is repeated.
    is_resumable = running["seed"] is None and running["checkpoint"]
    seed = 0 if is_resumable else _args.entropy(running["seed"])
    running["seed"] = None if is_resumable else seed
    _args.integer("n_burn", running["n_burn"], 0)
    name = _args.unused("propensity", [*sample.columns, *(e.name for e in spec.predictors)])
    kept = data.take(usable_rows(spec, data, missing)[0]).weighted
    has_cases = weights is not None and model.family.weights_are == "cases"
    score = Score(name, estimate(spec, kept, has_cases, running | {"seed": seed}))
    with warnings.catch_warnings(action="ignore"):  # they have been given
        model, sample = fitting.prepare(
            replace(spec, supplied=[score]), data, settings, family, missing
        )
    model = CausalModel(model.design, model.family, settings, score=score)
    return fitting.run(model, sample, CausalResults, **running)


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
