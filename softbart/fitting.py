"""The steps from a formula to results, which every entry point takes."""

import inspect
import os
from collections import ChainMap
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

from . import _args, families
from .columns import frames
from .columns.sample import Sample, read_weights
from .design.learn import learn
from .formula.specification import Specification
from .results.checks.precision import Goal
from .results.run_to_goal import Run
from .results.storage.checkpoints import Checkpoint
from .results.training_facts import Fitted
from .sampling import progress as progress_bar
from .sampling.problem import Problem
from .sampling.runner import count_jobs, linear_algebra
from .sampling.settings import Schedule, Settings
from .sampling.structure import Model

T = TypeVar("T")


def read(
    formula: str,
    data: Any,
    weights: Any,
    linear: Any,
    varying: Any,
    scale: Any,
    matrix_width: int = 0,
    reserved: Sequence[str] = (),
    zeros: Any = None,
) -> tuple[Specification, Sample]:
    """The terms that were asked for, and the columns that they need."""
    frame = frames.as_frame(data)
    if frame.empty:
        raise ValueError(
            f"The data is empty: it has {len(frame)} rows and {frame.shape[1]} columns."
        )
    spec = Specification.read(
        formula, list(frame.columns), _callers_scope(), linear=linear, varying=varying, scale=scale,
        weights=weights, matrix_width=matrix_width, reserved=reserved, zeros=zeros,
    )  # fmt: skip
    values = None if weights is None else read_weights(weights, frame)
    return spec, Sample(frames.select(frame, spec.variables), values)


def _callers_scope() -> Mapping[str, Any]:
    frame, _ = _args.first_outside_frame(inspect.currentframe())
    return {} if frame is None else ChainMap(dict(frame.f_locals), frame.f_globals)


def prepare(
    spec: Specification, data: Sample, settings: Settings, family: Any, missing: str
) -> tuple[Model, Sample]:
    """The model, and the rows that it is to be fitted to."""
    family = families.check_name(family)
    design, sample = learn(spec, data, missing=missing, scaling=settings.prior.scaling)
    model = Model(design, families.learn(family, design, sample), settings)
    check_settings(model, spec, settings)
    return model, sample


def check_settings(model: Model, spec: Specification, settings: Settings) -> None:
    """Raise if the settings do not go with the data."""
    spec.check_groups(settings.prior.groups)
    for forest in replace(model, settings=settings).forests:
        groups = forest.design.groups(forest.prior.groups, forest.role)[1]
        forest.prior._fixed_concentration(forest.n_trees, len(groups))


def run(
    model: Model,
    sample: Sample,
    wrap: Callable[[Fitted], T],
    *,
    n_chains: int,
    n_burn: int | None,
    n_draws: int,
    thin: int | None,
    seed: int | None,
    n_jobs: int,
    progress: bool | str,
    checkpoint: str | os.PathLike[str] | None = None,
    precision: float | None = None,
    max_chains: int = 64,
) -> T:
    """Sample the posterior. `wrap` makes the results that the user gets."""
    given = {"n_burn": n_burn, "thin": thin, "seed": seed}
    n_burn, thin = Schedule.lengths(n_burn, thin, len(sample.weighted), len(model.design.terms))
    schedule = Schedule(n_chains, n_burn, n_draws, thin, _args.entropy(seed))
    count_jobs(n_jobs)
    progress_bar.check(progress)
    goal = None if precision is None else Goal(precision, max_chains)
    file = None if checkpoint is None else Checkpoint(checkpoint, model, sample)
    left_open = [name for name, value in given.items() if value is None]
    schedule, units, starts = file.resume(schedule, left_open) if file else (schedule, None, [])
    with linear_algebra(n_jobs):
        problem = Problem.build(model, sample, units)
        save = partial(file.save, problem.units) if file else None
        return Run(problem, sample, wrap, n_jobs, progress, save).finish(schedule, starts, goal)
