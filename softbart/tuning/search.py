"""`tune`: score the candidates, choose one, and refit it."""

import numbers
import warnings
from collections.abc import Sequence
from dataclasses import asdict, replace
from typing import Any

import numpy as np
import pandas as pd

from .. import _args, _r_names, fitting
from ..columns import frames
from ..design.learn import learn, usable_rows
from ..design.survey import Survey
from ..options import Options
from ..prior import Prior
from ..results.results import SoftBARTResults
from . import candidates as candidate_lists
from . import stacking
from .budget import Budget
from .folds import fold_of_cases, fold_of_rows
from .outcome import TuningResults
from .race import race
from .scoring import Study

__all__ = ["tune"]

CAUTION = 1.5  # standard errors; of six equally good rivals, one would usually lead by 1


def tune(
    formula: str,
    data: Any,
    n_trees: int | Sequence[int] | None = None,
    method: str = "cv",
    *,
    folds: Any = 5,
    family: Any = "auto",
    prior: Prior | None = None,
    eta: float = 1.0,
    weights: Any = None,
    linear: str | None = None,
    varying: str | None = None,
    missing: str = "keep",
    n_chains: int = 4,
    n_burn: int | None = None,
    n_draws: int = 500,
    thin: int | None = None,
    seed: int | None = None,
    n_jobs: int = -1,
    progress: bool | str = "auto",
    scale: str | None = None,
    fold_by: Any = None,
    zeros: str | None = None,
    cluster: Any = None,
    survey: Survey | None = None,
    **grid: Any,
) -> TuningResults:
    """Choose the number of trees, and any fields of the prior.

    With a grid, every combination is run as long as a fit, and the lowest loss wins.

    With no grid, up to nine candidates, from smooth to rough, are screened with short chains,
    and those without hope are dropped after two folds in five. The given prior with 50 trees is
    kept unless another beats it by 1.5 standard errors. The winner is refitted with twice the
    chains, each twice as long unless its forest is large. With the `ensemble` of the candidates,
    all that costs about twenty fits.

    Parameters
    ----------
    formula, data
        As in `fit`.
    n_trees : list of int, optional
    method : {"cv", "loo", "wbic"}
        K-fold cross-validation, the most reliable; PSIS-LOO, which tends to overfit; or WBIC,
        which needs long chains and a Gaussian response.
    folds : int, str or array
        The number of random folds, which are stratified for a binary response; or a fold label
        for each row, as an array or a column's name. That column is left out of ``.``.
    family, prior, eta, weights, linear, varying, missing, scale, zeros, cluster, survey
        As in `fit`.
    n_chains, n_burn, n_draws, thin, seed
        As in `fit`.
    n_jobs, progress
        As in `fit`. Folds and candidates run on the active joblib backend.
    fold_by : str or array, optional
        A group for each row. The random folds then keep each group whole, which measures how well
        new groups are predicted. By default they are the clusters, if there are any.
    **grid : list
        Values for any field of `Prior`, such as ``bandwidth=[0.1, 0.2]``.

    Returns
    -------
    TuningResults

    Examples
    --------
    >>> df = softbart.datasets.friedman(n=100, p=5, seed=1)
    >>> softbart.tune("y ~ .", df, n_trees=[1, 20], n_burn=500, thin=1, seed=1).best_params
    {'n_trees': 20}
    """
    fields = candidate_lists.PRIOR_FIELDS
    if "correlation" in grid:
        raise ValueError(
            "tune() does not take correlation=, since its folds would cut the series. Tune with "
            "cluster= by the groups or by blocks of time, and then fit with the settings found."
        )
    if missing == "impute" or len(frames.as_frames(data)) > 1:
        raise ValueError(
            "tune() does not go with imputed values, which have seen the responses of its folds. "
            'Tune on the rows with their gaps and missing="keep", and then fit with the settings '
            "found."
        )
    _r_names.refuse([name for name in grid if name not in fields], tune, fields)
    _args.choice("method", method, ("cv", "loo", "wbic"))
    options = Options().given(locals() | {"n_trees": Options.n_trees})
    base = options.settings
    grid = grid if n_trees is None else {"n_trees": n_trees} | grid
    candidates = candidate_lists.from_grid(grid)
    settings = [candidate_lists.applied(base, candidate) for candidate in candidates]

    frame = frames.as_frame(data)
    reserved = [name for name in (folds, fold_by) if isinstance(name, str)]
    spec, sample = fitting.read(formula, frame, options, reserved=reserved)
    model = fitting.prepare(spec, sample, options.given(vars(settings[0])))[0]
    response, schedule = (
        model.family,
        options.schedule(len(sample.weighted), len(model.design.terms)),
    )
    sampling = model.design.sampling
    if sampling.cluster and fold_by is None and isinstance(folds, numbers.Number):
        fold_by = sampling.clusters(sample)
    if not grid:
        candidates = candidate_lists.from_search(base, model.design, len(sample))
        settings = [candidate_lists.applied(base, candidate) for candidate in candidates]
    for each in settings:
        fitting.check_settings(model, spec, each)
        schedule.check_memory(each.prior._n_trees(each.n_trees))
    if method != "cv" and (eta != 1 or (method == "wbic" and not response.takes_eta)):
        why = (
            "eta=1"
            if eta != 1
            else f"a tempered likelihood, which a {response.name} model does not have"
        )
        raise ValueError(f'method="{method}" needs {why}. Use method="cv".')

    used = usable_rows(spec, sample, missing)[0] & (
        True if weights is None else sample.weights != 0
    )
    rows = sample.take(used)
    fold, origin, cases = np.zeros(len(rows), int), np.arange(len(rows)), response.read(rows).cases
    is_table = cases.max() > 1 and (cases == np.round(cases)).all()
    if method == "cv" and is_table and fold_by is None and isinstance(folds, numbers.Number):
        origin, fold, cases = fold_of_cases(cases, folds, schedule.seed)
        rows = replace(rows.take(origin), weights=cases)
    elif method == "cv":
        classes = response.strata(response.read(rows))
        fold = fold_of_rows(folds, frame, used, classes, schedule.seed, fold_by)
    budget = Budget(schedule, None if grid else base)
    unit = (
        response.scale
        if method == "cv" and response.is_identity and not response.is_censored
        else None
    )
    study = Study(spec, rows, response.name, missing, method, budget, fold, origin, cases, unit)
    with warnings.catch_warnings(action="ignore"):  # the full data has given its warnings
        raw = race(study, settings, n_jobs, progress)
        finished = np.flatnonzero(~np.isnan(raw).any(axis=1))
        scores, ensemble = raw**2 if unit else raw, None
        if method != "wbic":
            shares = np.zeros(len(settings))
            shares[finished] = stacking.weights(raw[finished], are_errors=bool(unit))
            scalings = {settings[k].prior.scaling for k in np.flatnonzero(shares)}
            design, kept = learn(
                spec,
                sample,
                missing=missing,
                scaling="all" if len(scalings) > 1 else scalings.pop(),
            )
            ensemble = stacking.Ensemble(
                replace(model, design=design),
                kept,
                settings,
                shares,
                budget,
                n_jobs,
                progress,
            )
        choice = scores.mean(axis=1).argmin() if grid else _cautious_choice(scores[finished])
        winner = int(finished[choice])
        chosen = fitting.prepare(spec, sample, options.given(vars(settings[winner])))

    lengths = asdict(budget.best(settings[winner]))
    best = fitting.run(*chosen, SoftBARTResults, options.given(lengths))
    table = _table(candidates, scores, winner, unit or 1.0)
    names = {
        "cv": f"Cross-validated {'mean squared error' if unit else 'log loss'}",
        "loo": "Negative log predictive density per row, by PSIS-LOO",
        "wbic": "WBIC per row",
    }
    labels = pd.Series(fold, rows.index, name="fold") if method == "cv" else None
    return TuningResults(table, candidates[winner], best, names[method], labels, ensemble)


def _standard_errors(values: np.ndarray) -> np.ndarray:
    return np.nanstd(values, axis=1, ddof=1) / np.sqrt((~np.isnan(values)).sum(axis=1))


def _cautious_choice(scores: np.ndarray) -> int:
    """The best of those that beat the first candidate convincingly, or else the first."""
    gains = scores[0] - scores
    convincing = gains.mean(axis=1) > CAUTION * _standard_errors(gains)
    return int(np.where(convincing, gains.mean(axis=1), 0).argmax())


def _table(
    candidates: list[dict[str, Any]], scores: np.ndarray, winner: int, unit: float
) -> pd.DataFrame:
    differences = scores - scores[winner]
    behind = np.nanmean(differences, axis=1)
    columns = {
        "loss": scores[winner].mean() + behind,  # comparable also for those that were dropped
        "se": _standard_errors(scores),
        "diff": behind,
        "diff_se": _standard_errors(differences),
    }
    table = pd.DataFrame(candidates).assign(**{k: v * unit * unit for k, v in columns.items()})
    return table.assign(best=np.arange(len(table)) == winner, dropped=np.isnan(scores).any(axis=1))
