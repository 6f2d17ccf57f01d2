"""The steps from a formula to results, which every entry point takes."""

import inspect
from collections import ChainMap
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

from . import _args, families
from .columns import frames
from .columns.sample import Sample, read_weights
from .design import survey
from .design.correlation import Asked
from .design.learn import learn
from .fitted import Fitted
from .formula.specification import Specification
from .imputation import chained, completing
from .options import Options
from .running import NO_REFINING, Run
from .sampling.problem import Problem
from .sampling.runner import linear_algebra
from .sampling.settings import Settings
from .sampling.structure import Model
from .smoothing.choice import with_smoothing
from .storage.checkpoints import Checkpoint

T = TypeVar("T")


def read(
    formula: str,
    data: Any,
    options: Options,
    matrix_width: int = 0,
    reserved: Sequence[str] = (),
) -> tuple[Specification, Sample]:
    """The terms that were asked for, and the columns that they need."""
    frame, *others = frames.as_frames(data)
    if frame.empty:
        raise ValueError(
            f"The data is empty: it has {len(frame)} rows and {frame.shape[1]} columns."
        )
    parts = survey.given_parts(options.cluster, options.survey)
    reserved = [*reserved, *(part for part in parts.values() if isinstance(part, str))]
    correlation = Asked.read(options.correlation, frame.columns)
    reserved += [correlation.group] if correlation and correlation.group else []
    spec = Specification.read(
        formula, list(frame.columns), _callers_scope(), linear=options.linear,
        varying=options.varying, scale=options.scale, weights=options.weights,
        matrix_width=matrix_width, reserved=reserved, zeros=options.zeros,
    )  # fmt: skip
    values = None if options.weights is None else read_weights(options.weights, frame)
    if spec.cluster is not None:
        if "cluster" in parts and str(parts["cluster"]) != spec.cluster:
            raise ValueError("The clusters are given twice, in the formula and as an argument.")
        parts["cluster"] = spec.cluster
    sampling, columns = survey.read(parts, frame)
    columns = (
        frames.select(
            frame, dict.fromkeys(spec.variables + (correlation.columns if correlation else []))
        )
        | columns
    )
    spec = replace(spec, sampling=sampling, correlation=correlation)
    sample = Sample(columns, values, frames.spare(frame, columns))
    if options.missing != "impute" and options.n_imputations != Options.n_imputations:
        _args.warn('n_imputations= changes nothing without missing="impute".')
    if others:
        return spec, completing.from_frames(spec, sample, frame, others, options.missing)
    return spec, completing.provisional(spec, sample) if options.missing == "impute" else sample


def _callers_scope() -> Mapping[str, Any]:
    frame, _ = _args.first_outside_frame(inspect.currentframe())
    return {} if frame is None else ChainMap(dict(frame.f_locals), frame.f_globals)


def prepare(spec: Specification, data: Sample, options: Options) -> tuple[Model, Sample]:
    """The model, and the rows that it is to be fitted to."""
    family, settings = families.check_name(options.family), options.settings
    design, sample = learn(spec, data, missing=options.missing, scaling=settings.prior.scaling)
    model = Model(design, families.learn(family, design, sample), settings)
    check_settings(model, spec, settings)
    return model, sample


def check_settings(model: Model, spec: Specification, settings: Settings) -> None:
    """Raise if the settings do not go with the data."""
    spec.check_groups(settings.prior.groups)
    for forest in replace(model, settings=settings).forests:
        groups = forest.design.groups(forest.prior.groups, forest.role)[1]
        forest.prior._fixed_concentration(forest.n_trees, len(groups))


def imputed(model: Model, sample: Sample, options: Options, seed: int) -> Sample:
    """With imputations in place of any provisional values."""
    if not sample.gaps or sample.n_completions > 1:
        return sample
    with linear_algebra(1):  # the threads go to the imputations
        return chained.impute(
            model, sample, options.n_imputations, seed, options.n_jobs, options.progress
        )


def run(model: Model, sample: Sample, wrap: Callable[[Fitted], T], options: Options) -> T:
    """Sample the posterior. `wrap` makes the results that the user gets."""
    schedule = options.schedule(len(sample.weighted), len(model.design.terms))
    if options.missing == "impute" or sample.gaps:
        if sample.gaps and options.goal:
            raise ValueError(f"precision= {NO_REFINING}")
        # Without a seed, a checkpoint must still find the same imputations.
        seed = 0 if options.checkpoint and options.seed is None else schedule.seed
        sample = imputed(model, sample, options, seed)
        model = completing.with_imputation(model, sample, options.missing == "impute")
        schedule = schedule.shared_by(sample.n_completions, options.thin is None)
    model = with_smoothing(model, sample)
    if options.n_burn is None:
        schedule = schedule.opened()
    file = None if options.checkpoint is None else Checkpoint(options.checkpoint, model, sample)
    schedule, units, starts = (
        file.resume(schedule, options.left_open) if file else (schedule, None, [])
    )
    with linear_algebra(options.n_jobs):
        problem = Problem.build(model, sample, units)
        save = partial(file.save, problem.units) if file else None
        chains = Run(problem, sample, wrap, options.n_jobs, options.progress, save)
        try:
            return chains.finish(schedule, starts, options.goal)
        except FloatingPointError as error:
            causes = ["Check the offset for extreme values."] if model.design.offsets else []
            if remedy := model.family.if_overdispersed:
                causes.append(f"The counts may be too large and too dispersed for it. {remedy}")
            raise FloatingPointError(" ".join([str(error), *causes])) from None
