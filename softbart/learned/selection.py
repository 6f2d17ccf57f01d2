"""Selecting terms with a stated error rate.

Each term is tested for whether it tells anything about the response that the other terms do not.
The model is fitted without the term, and its residuals are set against a few smooth functions of
the term, from which whatever the other terms explain has been removed. An error in either step
then matters only through its product with the other (Shah and Peters, 2020). Strong terms stay in
the model throughout, so they do not hide weak ones, as they do when the response is permuted.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from ..columns.sample import Sample, thinned
from ..correction.units import summing
from ..design.design import Rows
from ..design.encoders import Factor
from ..families.shared.base import Observed
from ..posterior import side_fits
from ..posterior.draws import Posterior
from ..posterior.side_fits import SideFits, Stop
from ..sampling.problem import Problem
from ..sampling.runner import count_jobs
from ..sampling.settings import Schedule
from . import inclusion

MAX_REFITS = 100  # each is a fifth of a default fit
MAX_ROWS = 20_000
BASIS_TREES = 400  # whose leaves stand for what the other terms can explain
N_PARTNERS, MAX_LEVELS = 5, 40
# How a term's error rate is shared between a line, a bend, a wiggle, and its interactions.
SHARES = (0.35, 0.3, 0.15, 0.2)


def p_values(posterior: Posterior, sample: Sample, n_jobs: int, progress: bool | str) -> pd.Series:
    """Of each term of the trees, not adjusted for their number."""
    design = posterior.design
    count_jobs(n_jobs)
    if posterior.settings.eta != 1:
        raise ValueError("select needs the ordinary posterior, with eta=1.")
    usage = inclusion.inclusion(posterior, "main").set_axis(design.forests["main"])
    leading = inclusion.ranked(usage).query("probability > 0.5").index[:MAX_REFITS]
    sample = sample.take(thinned(len(sample), MAX_ROWS))
    problem = Problem.build(posterior.model, sample, posterior.record.units)
    # The fit all but leaves out the other terms, so for them it is the fit without.
    residuals = Residuals.of(posterior, problem.rows, problem.observed)
    clusters = design.sampling.clusters(sample) if design.sampling.cluster else None
    tested = {
        k: residuals.p_value(problem.rows, k, clusters) for k in usage.index if k not in leading
    }
    calls = [(int(number), posterior.record.schedule, clusters) for number in leading]
    with SideFits(problem, n_jobs, progress, len(calls), "term") as fits:
        tested |= zip(leading, fits.map(_test_without, calls), strict=True)
    return pd.Series({design.terms[k].name: tested[k] for k in usage.index})


def _test_without(
    problem: Problem, number: int, whole: Schedule, clusters: np.ndarray | None, stop: Stop
) -> float:
    rows = problem.rows.take(slice(None))
    rows.X[problem.model.design.spans[number]] = 0.5
    schedule = side_fits.schedule(whole.n_burn, whole.seed + 1 + number)
    posterior = side_fits.sample(replace(problem, rows=rows), schedule, stop)
    return Residuals.of(posterior, rows, problem.observed).p_value(problem.rows, number, clusters)


@dataclass(frozen=True)
class _Smoother:
    """For one link: each row's whitened score, and the fit as a ridge regression on its leaves."""

    scores: np.ndarray
    root: np.ndarray  # of each row's information
    directions: np.ndarray  # D, for the smoother D'D
    inflated: np.ndarray  # the scores, were each row left out

    @classmethod
    def of(cls, basis: np.ndarray, score: np.ndarray, information: np.ndarray) -> "_Smoother":
        root = np.sqrt(np.maximum(information, 1e-8 * information.mean()))
        basis = basis * root
        if len(basis) > len(root):
            values, vectors = np.linalg.eigh(basis.T @ basis)
            directions = vectors.T * np.sqrt(np.maximum(values, 0) / (1 + np.abs(values)))[:, None]
        else:
            values, vectors = np.linalg.eigh(basis @ basis.T)
            directions = (vectors / np.sqrt(1 + np.abs(values)))[:, values > 1e-3].T @ basis
        kept = np.maximum(1 - np.einsum("kr,kr->r", directions, directions), 0.05)
        return cls(score / root, root, directions, score / root / np.sqrt(kept))

    def beyond(self, functions: np.ndarray) -> np.ndarray:
        """What the fit cannot explain of each function (function, row)."""
        whitened = functions * self.root
        whitened -= np.outer(whitened @ self.root, self.root) / (self.root @ self.root)
        return whitened - whitened @ self.directions.T @ self.directions

    def p_value(self, functions: np.ndarray, clusters: np.ndarray | None) -> float:
        """Of the score test, by the model's variance or by the sandwich, whichever is larger."""
        pull, found = functions @ self.scores, 0.0
        parts = functions * self.inflated
        for root in (functions, parts if clusters is None else parts @ summing(clusters).T):
            values, vectors = np.linalg.eigh(root @ root.T)
            known = values > 1e-9 * max(values.max(initial=0), 1e-6 * (self.root @ self.root))
            statistic = np.sum((pull @ vectors[:, known]) ** 2 / values[known])
            found = max(found, chdtrc(known.sum(), statistic) if known.any() else 1.0)
        return found


@dataclass(frozen=True)
class Residuals:
    posterior: Posterior
    smoothers: list[_Smoother]
    partners: np.ndarray  # the columns that the fit uses most

    @classmethod
    def of(cls, posterior: Posterior, rows: Rows, observed: Observed) -> "Residuals":
        posterior, rows = posterior.at_most(200), replace(rows, size=observed.size)
        n_trees = sum(forest.size for forest in posterior.model.forests)
        few = posterior.at_most(max(1, BASIS_TREES // n_trees))
        basis = np.vstack([c.basis(rows) for link in few.mean_links for c in link.components])
        unit = posterior.mean_links[0].plan.unit
        smoothers = [
            _Smoother.of(basis / unit, *each) for each in _scores(posterior, rows, observed, unit)
        ]
        columns = np.concatenate(
            [forest.trees.branches()[1] for forest in posterior.forests("main")]
        )
        counts = np.bincount(columns, minlength=len(rows.X)) * (
            np.ptp(rows.X[:, : len(rows)], axis=1) > 0
        )
        return cls(posterior, smoothers, np.argsort(-counts, kind="stable")[:N_PARTNERS])

    def p_value(self, rows: Rows, number: int, clusters: np.ndarray | None) -> float:
        design, X = self.posterior.design, rows.X[:, : len(rows)]
        own, encoder = X[design.spans[number]].astype(float), design.terms[number].encoder
        is_nominal = isinstance(encoder, Factor) and not encoder.ordered
        own = own[np.argsort(-own.sum(axis=1), kind="stable")[:MAX_LEVELS]] if is_nominal else own
        partners = X[self.partners[design.term_of_column[self.partners] != number]].astype(float)
        first = own[: 3 if is_nominal else 1]
        products = _centred(first)[:, None] * _centred(partners)
        waves = np.cos(np.arange(1, 9 * (not is_nominal))[:, None] * np.pi * own[0])
        functions = np.vstack([own, waves[1:], products.reshape(-1, len(rows))])
        n_own, n_waves = len(own), len(waves[1:])
        sets = [
            slice(n_own),
            slice(n_own + min(2, n_waves)),
            slice(n_own + n_waves),
            slice(n_own + n_waves, None),
        ]
        least = 1.0
        for smoother in self.smoothers:
            beyond = smoother.beyond(functions)
            shares = (sum(SHARES[:3]), 0, 0, SHARES[3]) if is_nominal else SHARES
            tests = (
                smoother.p_value(beyond[at], clusters) / share
                for at, share in zip(sets, shares, strict=True)
                if share
            )
            least = min(least, min(tests) * len(self.smoothers))
        return least


def _centred(columns: np.ndarray) -> np.ndarray:
    return columns - columns.mean(axis=1, keepdims=True)


def _scores(
    posterior: Posterior, rows: Rows, observed: Observed, unit: float
) -> list[tuple[np.ndarray, np.ndarray]]:
    """For each link, the first derivative of each row's log likelihood, and its information."""
    at = posterior.at_values([link.mean(rows)[None] for link in posterior.links.values()], rows)
    means = {name: draws.mean(axis=0, keepdims=True) for name, draws in at.parameters.items()}
    at, family = at._replace(parameters=means), posterior.family
    residuals = family.residuals(observed, at)[0]
    slope, sd = (
        np.broadcast_to(own, (1, *residuals.shape))[0] for own in family.sensitivity(observed, at)
    )
    sd, cases = np.where(sd > 0, sd, np.inf), observed.cases[:, None]
    reach = slope * unit / sd
    return list(zip((reach * residuals / sd * cases).T, (reach**2 * cases).T, strict=True))
