"""`tune`: score the candidates, choose one, and refit it."""

import threading
import warnings
from collections.abc import Sequence
from dataclasses import asdict, replace
from typing import Any

import numpy as np
import pandas as pd

from .. import _checks, _r_names
from ..design import frames
from ..design.learn import learn, usable_rows
from ..model import SoftBART, _read
from ..prior import Prior
from ..sampling import progress as progress_bar
from ..sampling.cluster import Cluster, uses_threads
from ..sampling.runner import count_jobs
from ..sampling.settings import Schedule, Settings
from . import candidates as candidate_lists
from . import stacking
from .folds import fold_of_rows
from .outcome import TuningResults
from .scoring import Study, losses

__all__ = ["tune"]

CAUTION = 1.5  # standard errors; of nine equally good rivals, one would usually lead by 1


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
    n_burn: int = 2500,
    n_draws: int = 500,
    thin: int = 5,
    seed: int | None = None,
    n_jobs: int = -1,
    progress: bool | str = "auto",
    scale: str | None = None,
    fold_by: Any = None,
    **grid: Any,
) -> TuningResults:
    """Choose the number of trees, and any fields of the prior.

    With a grid, every combination is run as long as a fit, and the lowest loss wins.

    With no grid, ten candidates of different scaling, smoothness and size are screened with 60%
    of the sweeps and half the chains (a quarter, past 1,000 rows). The given prior with 50 trees
    is kept unless another beats it by 1.5 standard errors. The winner is refitted with twice the
    chains, each twice as long. That costs about twenty fits, and the `ensemble` of
    the candidates about six more.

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
    family, prior, eta, weights, linear, varying, missing, scale
        As in `fit`.
    n_chains, n_burn, n_draws, thin, seed
        As in `fit`.
    n_jobs, progress
        As in `fit`. Folds and candidates run on the active joblib backend.
    fold_by : str or array, optional
        A group for each row. The random folds then keep each group whole, which measures how well
        new groups are predicted.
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
    _r_names.refuse([name for name in grid if name not in fields], tune, fields)
    _checks.choice("method", method, ("cv", "loo", "wbic"))
    count_jobs(n_jobs)
    progress_bar.check(progress)
    base = Settings(50, prior, eta)  # type: ignore[arg-type]
    schedule = Schedule(n_chains, n_burn, n_draws, thin, _checks.entropy(seed))
    grid = grid if n_trees is None else {"n_trees": n_trees} | grid
    candidates = candidate_lists.from_grid(grid) if grid else candidate_lists.from_search(base)
    settings = [candidate_lists.applied(base, candidate) for candidate in candidates]

    frame = frames.as_frame(data)
    reserved = [name for name in (folds, fold_by) if isinstance(name, str)]
    spec, sample = _read(formula, frame, weights, linear, varying, scale, reserved=reserved)
    model = SoftBART.__new__(SoftBART)._learn(spec, sample, settings[0], family, missing)
    response = model._model.family
    for each in settings:
        model._check(spec, each)
        schedule.check_memory(each.n_trees)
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
    fold = np.zeros(len(rows), int)
    if method == "cv":
        classes = response.strata(response.read(rows))
        fold = fold_of_rows(folds, frame, used, classes, schedule.seed, fold_by)
    screening = schedule if grid else _shortened(schedule, len(rows))
    unit = response.scale if method == "cv" and response.is_identity else None
    study = Study(spec, rows, response.name, missing, method, screening, fold, unit)
    with warnings.catch_warnings(action="ignore"):  # the full data has given its warnings
        raw = _score(study, settings, n_jobs, progress)
        scores, ensemble = raw**2 if unit else raw, None
        if method != "wbic":
            scalings = {each.prior.scaling for each in settings}
            design, kept = learn(
                spec,
                sample,
                missing=missing,
                scaling="all" if len(scalings) > 1 else scalings.pop(),
            )
            shares = stacking.weights(raw, are_errors=bool(unit))
            ensemble = stacking.Ensemble(
                replace(model._model, design=design),
                kept,
                settings,
                shares,
                schedule,
                n_jobs,
                progress,
            )
        winner = int(scores.mean(axis=1).argmin()) if grid else _cautious_choice(scores)
        model._learn(spec, sample, settings[winner], family, missing)

    final = (
        schedule
        if grid
        else replace(schedule, n_chains=2 * n_chains, n_burn=2 * n_burn, thin=2 * thin)
    )
    best = model.fit(**asdict(final), n_jobs=n_jobs, progress=progress)
    table = _table(candidates, scores, winner, unit or 1.0)
    names = {
        "cv": f"Cross-validated {'mean squared error' if unit else 'log loss'}",
        "loo": "Negative log predictive density per row, by PSIS-LOO",
        "wbic": "WBIC per row",
    }
    labels = pd.Series(fold, rows.index, name="fold") if method == "cv" else None
    return TuningResults(table, candidates[winner], best, names[method], labels, ensemble)


def _shortened(schedule: Schedule, n_rows: int) -> Schedule:
    """For screening. With many rows, one chain's luck matters little to the mean loss."""
    return replace(
        schedule,
        n_chains=max(1, schedule.n_chains // (2 if n_rows <= 1000 else 4)),
        n_burn=round(schedule.n_burn * 0.6),
        n_draws=max(1, round(schedule.n_draws * 0.6)),
    )


def _score(study: Study, settings: list[Settings], n_jobs: int, progress: bool | str) -> np.ndarray:
    """Losses as (candidate, row), for the rows that all candidates can predict."""
    stop = threading.Event() if uses_threads() else None
    tasks = [(k, fold) for k in range(len(settings)) for fold in range(study.fold.max() + 1)]
    tasks.sort(key=lambda task: -settings[task[0]].n_trees)  # so that the last to end is short
    scores = np.empty((len(settings), len(study.fold)))
    try:
        with progress_bar.bar(progress, len(tasks), "fit") as bar:
            calls = [(settings[k], fold, stop) for k, fold in tasks]
            for (k, fold), loss in zip(
                tasks, Cluster(n_jobs, study).map(losses, calls), strict=True
            ):
                scores[k, study.fold == fold] = loss
                bar.update()
    finally:
        if stop:
            stop.set()
    scored = ~np.isnan(scores).any(axis=0)
    if scored.sum() < 2:
        raise ValueError(
            "The held-out rows have missing values where their training rows have none."
        )
    return scores[:, scored]


def _standard_errors(values: np.ndarray) -> np.ndarray:
    return values.std(axis=1, ddof=1) / np.sqrt(values.shape[1])


def _cautious_choice(scores: np.ndarray) -> int:
    """The best of those that beat the first candidate convincingly, or else the first."""
    gains = scores[0] - scores
    convincing = gains.mean(axis=1) > CAUTION * _standard_errors(gains)
    return int(np.where(convincing, gains.mean(axis=1), 0).argmax())


def _table(
    candidates: list[dict[str, Any]], scores: np.ndarray, winner: int, unit: float
) -> pd.DataFrame:
    differences = scores - scores[winner]
    columns = {
        "loss": scores.mean(axis=1),
        "se": _standard_errors(scores),
        "diff": differences.mean(axis=1),
        "diff_se": _standard_errors(differences),
    }
    table = pd.DataFrame(candidates).assign(**{k: v * unit * unit for k, v in columns.items()})
    return table.assign(best=np.arange(len(table)) == winner)
