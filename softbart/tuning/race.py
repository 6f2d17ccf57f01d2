"""Scoring the candidates fold by fold, and dropping those that have no hope."""

import numpy as np

from ..posterior.side_fits import SideFits
from ..sampling.settings import Settings
from . import stacking
from .budget import cost
from .scoring import Study, losses

FIRST_ROUND = 0.4  # of the folds
LEAST_ROWS = 30  # on which a candidate may be dropped
MOST_CASES = 1_000_000


def race(study: Study, settings: list[Settings], n_jobs: int, progress: bool | str) -> np.ndarray:
    """`losses` as (candidate, case), for the cases that all candidates can predict.

    A search, unlike a grid, drops candidates after its first folds, but never the first
    candidate. Those have NaN in the other folds.
    """
    folds = range(study.fold.max() + 1)
    n_first = len(folds) if study.budget.start is None else max(1, round(FIRST_ROUND * len(folds)))
    scores = np.full((len(settings), len(study.fold)), np.nan)
    running = np.ones(len(settings), bool)

    def run(some: range) -> None:
        tasks = [(k, fold) for k in np.flatnonzero(running) for fold in some]
        tasks.sort(key=lambda task: -cost(settings[task[0]]))  # so that the last to end is short
        calls = [(settings[k], fold) for k, fold in tasks]
        for (k, fold), loss in zip(tasks, fits.map(losses, calls), strict=True):
            scores[k, study.fold == fold] = loss

    with SideFits(study, n_jobs, progress, len(settings) * len(folds), "fit") as fits:
        run(folds[:n_first])
        if rest := folds[n_first:]:
            so_far = _by_case(scores, study.cases, ~np.isnan(scores).any(axis=0))
            if so_far.shape[1] >= LEAST_ROWS:
                running[1:] = stacking.hopeful(so_far, are_errors=bool(study.unit))[1:]
            fits.bar.total -= int((~running).sum()) * len(rest)
            run(rest)
    scored = ~np.isnan(scores[running]).any(axis=0)
    if scored.sum() < 2:
        raise ValueError(
            "The held-out rows have missing values where their training rows have none."
        )
    return _by_case(scores, study.cases, scored)


def _by_case(scores: np.ndarray, cases: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """A column for each case of these rows, or for an even sample of them."""
    ends = np.cumsum(cases[rows])
    count = int(np.clip(round(ends[-1]), len(ends), max(len(ends), MOST_CASES))) if len(ends) else 0
    places = (np.arange(count) + 0.5) * (ends[-1] / count if count else 0)
    return scores[:, rows][:, np.searchsorted(ends, places)]
