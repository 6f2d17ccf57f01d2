"""`causal`: the effect of a treatment, by a Bayesian causal forest with soft trees."""

import warnings
from dataclasses import replace
from typing import Any

from .. import _args, _r_names, fitting
from ..columns import frames
from ..columns.values import distinct, label
from ..design.learn import usable_rows
from ..inference import support
from ..options import Options
from ..results.results import SoftBARTResults
from . import overlap
from . import propensity as propensities
from .arms import read as read_arms
from .model import CausalModel
from .propensity import Given, Propensity
from .results import CausalResults
from .score import Assigned, Score

__all__ = ["causal"]


def causal(
    formula: str,
    data: Any,
    treatment: str,
    *,
    propensity: Any = None,
    control: Any = None,
    **options: Any,
) -> SoftBARTResults:
    """Estimate the effect of a treatment on the response, overall and in each row.

    It is the model of Hahn, Murray and Carvalho (2020), with soft trees. One forest is the
    outcome midway between the arms, and sees the propensity. Each arm's effect is a constant,
    which nothing shrinks, plus a forest of its own. The effect is causal only if the predictors
    hold every confounder, and none of them is a consequence of the treatment.

    Parameters
    ----------
    formula : str
        The outcome and the confounders, and any random effects.
    data : DataFrame, or a list of completed frames
    treatment : str
        A column with two or more arms. It is left out of ``.``.
    propensity : float, str, array, dict or DataFrame, optional
        The chance of being treated: a trial's known number, or your own value for each row. With
        three or more arms, give one for each, by name or in the order of the column's levels.
        By default it is estimated from the predictors.
    control : optional
        The arm that the others are compared with. By default it is one with a name such as
        "placebo" or "control", or else the first level, False or the smallest number.
    **options
        Any arguments of `fit`, but `varying`.

    Returns
    -------
    SoftBARTResults
        See its `effects`, `heterogeneity`, `balance`, `coefficient` and `plot_overlap`.

    Examples
    --------
    >>> df = softbart.datasets.treatment(n=400, seed=1)
    >>> res = softbart.causal("y ~ .", df, treatment="z", seed=1)
    >>> round(res.effects().frame["estimate"][0])
    2
    """
    known = [name for name in Options.names() if name != "varying"]
    _r_names.refuse([name for name in options if name not in known], causal, known)
    if not isinstance(treatment, str):
        raise TypeError(f'treatment must name a column, as in treatment="z", not {treatment!r}.')
    each, reserved = frames.as_frames(data), propensities.column_names(propensity)
    frame = each[0]
    asked = Options(**options, varying=treatment)
    spec, rows = fitting.read(formula, each, asked, reserved=reserved)
    if not spec.varying[0].is_bare:
        raise ValueError(f"treatment must be a column. Add {treatment!r} to the data as one.")
    kept = rows.take(usable_rows(spec, rows, "drop" if asked.missing == "drop" else "keep")[0])
    arms = read_arms(spec, rows, kept.weighted, control)
    column = kept.weighted.columns[spec.varying[0].name]
    in_order = [label(value) for value in distinct(column)]
    # Two arms in their own order keep the column's units, and so its name in the summary.
    is_plain = arms == in_order and len(arms) == 2
    spec = replace(spec, is_midway=True, varying_levels=None if is_plain else arms)
    model, sample = fitting.prepare(spec, rows, asked)
    # Without a seed, a checkpoint must still find the same propensity when the call is repeated.
    is_resumable = asked.seed is None and asked.checkpoint
    seed = 0 if is_resumable else _args.entropy(asked.seed)
    asked = replace(asked, seed=None if is_resumable else seed)
    imputed = fitting.imputed(model, sample, asked, seed)
    kept = kept.with_gaps(imputed.gaps, imputed.n_completions).weighted
    support.gaps(model, imputed.weighted, [spec.varying[0].name])

    taken = [*frame.columns, *(term.name for term in spec.predictors)]
    scored = arms if len(arms) > 2 else arms[1:]
    names = [_args.unused("propensity" + f" of {arm}" * (len(arms) > 2), taken) for arm in scored]
    is_telling = True
    if propensity is None and spec.monotone:
        raise ValueError(
            f"The estimated propensity would bend the curve of {spec.monotone[0].name!r} back. "
            "Give its column as a plain term. In a trial, pass the known propensity=."
        )
    if propensity is None:
        has_cases = asked.weights is not None and model.family.weights_are == "cases"
        assigned = Assigned.of(spec, kept, has_cases)
        is_telling = assigned.is_telling
        if assigned.spec.side.terms:
            fits = (assigned.estimate(arm, replace(asked, seed=seed)) for arm in scored)
            chances = Propensity([Score(*each) for each in zip(names, fits, strict=True)])
        else:
            chances = Propensity(known=assigned.shares(arms), is_estimated=True)
    elif isinstance((own := propensities.read(propensity, frame, arms, in_order))[0], float):
        chances = Propensity(known=own)
    else:
        if isinstance(propensity, str) and propensity not in rows.columns:
            names = [propensity]
        rows = rows.with_columns(dict(zip(names, own[-len(names) :], strict=True)))
        chances = Propensity([Given(name) for name in names])
    with warnings.catch_warnings(action="ignore"):  # they have been given
        spec = replace(spec, supplied=chances.terms if is_telling else [])
        model, sample = fitting.prepare(spec, rows, asked)
    stored = [score.name for score in chances.scores if isinstance(score, Given)]
    kept = rows.take(usable_rows(spec, rows, asked.missing)[0])
    sample = sample.with_columns({name: kept.columns[name] for name in stored})
    sample = sample.with_gaps(imputed.gaps, imputed.n_completions)
    model = CausalModel(model.design, model.family, model.settings, propensity=chances)
    if propensity is not None:
        overlap.mind_given(model.assignment(sample.weighted))
    return fitting.run(model, sample, CausalResults, asked)
