"""Combining the candidates into one posterior, whose chains are shared out between them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import nnls

from ..columns.sample import Sample
from ..results.comparing import stacking_weights
from ..results.results import SoftBARTResults
from ..running import Run
from ..sampling.problem import Problem
from ..sampling.runner import linear_algebra
from ..sampling.settings import Settings
from ..sampling.structure import Model
from ..smoothing.choice import with_smoothing
from .budget import Budget
from .mixture import Mixture

N_PAIRS = 10  # of chains, so weights are in tenths
HALF_TRUST = 200  # rows, at which the stacked weights count as much as equal ones
HOPELESS = 2.0  # standard errors behind the best, past which a candidate gets no equal share


def weights(scores: np.ndarray, are_errors: bool) -> np.ndarray:
    """From each candidate's held-out errors, or log losses, as (candidate, row)."""
    stacked, close = _stacked(scores, are_errors), _close(scores**2 if are_errors else scores)
    trust = scores.shape[1] / (scores.shape[1] + HALF_TRUST)
    return _in_tenths(trust * stacked + (1 - trust) * close / close.sum())


def hopeful(scores: np.ndarray, are_errors: bool) -> np.ndarray:
    """Whether each candidate is close to the best, or adds something to it."""
    adds = _stacked(scores, are_errors) > 0.5 / N_PAIRS
    return adds | _close(scores**2 if are_errors else scores)


def _stacked(scores: np.ndarray, are_errors: bool) -> np.ndarray:
    if not are_errors:
        return stacking_weights(-scores)
    # Errors of any positive weights scale with their sum, so it can be fixed by a penalty.
    unit = np.sqrt((scores**2).sum(axis=1).min()) or 1.0
    target = np.append(np.zeros(scores.shape[1]), 1)
    found = nnls(np.vstack([scores.T / unit, np.ones(len(scores))]), target)[0]
    return found / found.sum()


def _close(losses: np.ndarray) -> np.ndarray:
    behind = losses - losses[losses.mean(axis=1).argmin()]
    return behind.mean(axis=1) <= HOPELESS * behind.std(axis=1) / np.sqrt(losses.shape[1])


def _in_tenths(shares: np.ndarray) -> np.ndarray:
    pairs = np.floor(N_PAIRS * shares)
    pairs[np.argsort(pairs - N_PAIRS * shares, kind="stable")[: N_PAIRS - int(pairs.sum())]] += 1
    return pairs / N_PAIRS


@dataclass(frozen=True)
class Ensemble:
    """All that it takes to fit one."""

    model: Model  # whose design has every scaling that the candidates need
    sample: Sample
    candidates: Sequence[Settings]
    weights: np.ndarray
    budget: Budget
    n_jobs: int
    progress: bool | str

    def fit(self) -> SoftBARTResults:
        order = np.argsort(-self.weights, kind="stable")
        members = [
            self.candidates[k] for k in order for _ in range(round(2 * N_PAIRS * self.weights[k]))
        ]
        model: Model = Mixture(self.model.design, self.model.family, members[0], members=members)
        schedule = self.budget.ensemble(members)
        model = with_smoothing(model, self.sample)
        with linear_algebra(self.n_jobs):
            problem = Problem.build(model, self.sample)
            return Run(problem, self.sample, SoftBARTResults, self.n_jobs, self.progress).finish(
                schedule
            )
