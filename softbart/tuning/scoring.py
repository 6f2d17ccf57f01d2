"""One candidate's loss in each row: the task that runs on a thread or a worker."""

from dataclasses import dataclass, replace

import numpy as np

from .. import families
from ..checks import criteria
from ..columns.sample import Sample
from ..design.learn import learn
from ..fitted import Fitted
from ..formula.specification import Specification
from ..posterior import density, side_fits
from ..posterior.quantities import quantity
from ..posterior.side_fits import Stop
from ..sampling.problem import Problem
from ..sampling.settings import Settings
from ..sampling.structure import Model
from ..smoothing.choice import with_smoothing
from .budget import Budget


@dataclass(frozen=True)
class Study:
    """What every task shares."""

    spec: Specification
    sample: Sample  # only rows that have a response and weight
    family: str
    missing: str
    method: str
    budget: Budget
    fold: np.ndarray
    origin: np.ndarray  # of each row here, in the data: a row's cases may lie in several folds
    cases: np.ndarray
    unit: float | None  # in which squared errors cannot overflow; None for the log loss


def losses(study: Study, settings: Settings, fold: int, stop: Stop) -> np.ndarray:
    """The loss of a case in each row of the fold, or the error that it squares; or NaN."""
    held_out = study.sample.take(study.fold == fold)
    training = _merged(study, study.fold != fold) if study.method == "cv" else held_out
    if study.method == "wbic":
        settings = replace(settings, eta=min(1.0, 1 / np.log(len(training))))
    try:
        design, training = learn(
            study.spec, training, missing=study.missing, scaling=settings.prior.scaling
        )
        model = Model(design, families.learn(study.family, design, training), settings)
    except ValueError as error:
        raise ValueError(f"The rows outside fold {fold} cannot be fitted. {error}") from error
    model = with_smoothing(model, training)
    problem = Problem.build(model, training)
    schedule = study.budget.screening(settings, len(study.sample))
    schedule = replace(schedule, seed=(schedule.seed + fold) % 2**128)
    posterior = side_fits.sample(problem, schedule, stop)

    if study.method == "loo":
        scalars = Fitted(posterior, training).scalars
        return -criteria.loo(posterior, training, scalars).loo_i.to_numpy() / study.cases
    if study.method == "wbic":
        block = density.pointwise(posterior, held_out)
        return -posterior.fill(lambda part: block(part).mean(axis=0)[None], len(held_out))[0]
    if study.unit is None:
        # A class that only held-out rows have is one that no candidate can predict.
        known = model.family.can_read(held_out)
        scores = np.full(len(held_out), np.nan)
        scores[known] = -density.log_predictive(posterior, held_out.take(known))
        return scores
    rows = model.design.encode(held_out.columns, warn=False)
    errors = model.family.read(held_out).y - quantity(posterior, "mean").mean(rows)
    weights = study.sample.weights
    return (
        errors / study.unit * (1 if weights is None else np.sqrt(held_out.weights / weights.mean()))
    )


def _merged(study: Study, marked: np.ndarray) -> Sample:
    """These rows, with the cases that came from one row of the data together again."""
    _, first, number = np.unique(study.origin[marked], return_index=True, return_inverse=True)
    rows = study.sample.take(np.flatnonzero(marked)[first])
    if study.sample.weights is None:
        return rows
    return Sample(rows.columns, np.bincount(number, study.sample.weights[marked]))
