"""One candidate's loss in each row: the task that runs on a thread or a worker."""

import threading
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import logsumexp

from ..design.learn import learn
from ..design.sample import Sample
from ..design.specification import Specification
from ..results import criteria, diagnostics, goodness, prediction
from ..results.posterior import Posterior
from ..sampling.problem import Problem
from ..sampling.runner import run_chains
from ..sampling.settings import Schedule, Settings


@dataclass(frozen=True)
class Study:
    """What every task shares."""

    spec: Specification
    sample: Sample  # only rows that have a response and weight
    family: str
    missing: str
    method: str
    schedule: Schedule
    fold: np.ndarray
    unit: float  # of the response, in which squared errors cannot overflow


def losses(study: Study, settings: Settings, fold: int, stop: threading.Event | None) -> np.ndarray:
    """The loss of each row of the fold; NaN where the model cannot predict."""
    held_out = study.sample.take(study.fold == fold)
    training = study.sample.take(study.fold != fold) if study.method == "cv" else held_out
    if study.method == "wbic":
        settings = replace(settings, eta=min(1.0, 1 / np.log(len(training))))
    try:
        design, training = learn(
            study.spec, training, family=study.family, missing=study.missing,
            scaling=settings.prior.scaling,
        )  # fmt: skip
    except ValueError as error:
        raise ValueError(f"The rows outside fold {fold} cannot be fitted. {error}") from error
    problem = Problem.build(design, training, settings)
    schedule = replace(study.schedule, seed=(study.schedule.seed + fold) % 2**128)
    traces = run_chains(problem, schedule, n_jobs=1, stop=stop)
    posterior = Posterior(design, settings, schedule, problem.units, traces)

    if study.method == "loo":
        scalars = diagnostics.scalars(posterior, goodness.counts(training))
        return -criteria.loo(posterior, training, scalars).loo_i.to_numpy()
    rows, log_likelihood = criteria.pointwise(posterior, held_out)
    if study.method == "wbic":
        return prediction.fill(posterior, rows, 1, lambda at: -log_likelihood(at).mean(axis=0), 1)[
            0
        ]
    if design.response.is_binary:
        totals = prediction.fill(posterior, rows, 1, lambda at: logsumexp(log_likelihood(at), 0), 1)
        return np.log(posterior.size) - totals[0]
    errors = design.response.read(held_out.columns) - prediction.mean(posterior, rows, "mean", 1)
    weights = study.sample.weights
    return (errors / study.unit) ** 2 * (
        1 if weights is None else held_out.weights / weights.mean()
    )
