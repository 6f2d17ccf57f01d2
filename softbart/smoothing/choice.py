"""Which terms get lines, curves and a place in the surface.

A short fit of trees alone says which terms matter, and turns any response into a working one.
"""

from dataclasses import replace

import numpy as np

from ..columns.sample import Sample, thinned
from ..design import basis
from ..design.design import Design
from ..design.encoders import Numeric
from ..design.terms import Term
from ..posterior import side_fits
from ..posterior.draws import Posterior
from ..prior import Prior
from ..sampling.problem import Problem
from ..sampling.runner import linear_algebra
from ..sampling.settings import Schedule, Settings
from ..sampling.structure import Model
from . import surface

MAX_LINES, MAX_LEVELS, MAX_CURVED = 150, 30, 12  # columns; levels of one factor; terms
MAX_ROWS = 5000  # that are looked at
N_BURN, N_DRAWS, THIN = 300, 20, 5  # of the short fit


def with_smoothing(model: Model, sample: Sample) -> Model:
    """The same model, if no chain of it has a smooth part."""
    design, chains = model.design, map(model.of_chain, range(len(model.chain_kinds)))
    role = "positive" if "positive" in design.forests else "main"
    if role not in design.forests or not any(own.settings.prior.smooth for own in chains):
        return model
    with linear_algebra(1):  # or its rounding, and so the draws, would depend on the threads
        return _learned(model, role, sample.weighted.take(thinned(len(sample.weighted), MAX_ROWS)))


def _learned(model: Model, role: str, sample: Sample) -> Model:
    design = model.design
    pilot, problem = _pilot(model, sample)
    y, information = _working(pilot, problem)
    usage, terms = np.sum([link.usage for link in pilot.mean_links], axis=0), design.terms
    usable = [
        k
        for k in design.forests[role]
        if terms[k].encoder.width <= MAX_LEVELS and len(design.inputs[k].values) > 1
    ]
    ranked = sorted(usable, key=lambda number: -usage[number])
    # To pick a few of many by a short fit picks noise too, so they must be in plain use.
    leading = [k for k in ranked if len(ranked) <= MAX_CURVED or usage[k] >= pilot.size][
        :MAX_CURVED
    ]
    widths = {
        k: 1 if isinstance(terms[k].encoder, Numeric) else terms[k].encoder.width for k in usable
    }
    lined = (
        usable
        if sum(widths.values()) <= MAX_LINES
        else [k for k in ranked if usage[k] >= pilot.size]
    )
    lined = [
        k
        for k, end in zip(lined, np.cumsum([widths[k] for k in lined]), strict=True)
        if end <= MAX_LINES
    ]
    if not lined:
        return model
    design, leading = _with_lines(design, lined), [k for k in leading if k in lined]
    X, inputs = design.encode(sample.columns, warn=False).X[:, : len(sample)], design.inputs
    curved = [number for number in leading if inputs[number].may_curve]
    columns, is_telling = basis.additive(inputs, lined, curved, X), information > 0
    lines, curves = np.split(
        columns[:, is_telling], [len(columns) - len(curved) * len(basis.WAVES)]
    )
    lines = lines / np.maximum(lines.std(axis=1, keepdims=True), 0.1)
    positions = {k: inputs[k].position(X)[:, is_telling] for k in leading}
    learned = basis.Smoothing(
        lined, curved, columns.mean(axis=1), columns.std(axis=1), float(information.sum() ** -0.5),
        surface.learn(positions, [lines, curves], y[is_telling]),
    )  # fmt: skip
    return replace(model, design=replace(design, smoothing=learned))


def _pilot(model: Model, sample: Sample) -> tuple[Posterior, Problem]:
    scaling = model.settings.prior.scaling
    problem = Problem.pooled(
        Model(model.design, model.family, Settings(50, Prior(scaling=scaling), 1)), [sample]
    )
    n_burn = N_BURN * (1 + len(model.design.terms) // 150).bit_length()
    return side_fits.sample(problem, Schedule(1, n_burn, N_DRAWS, THIN, 0)), problem


def _working(pilot: Posterior, problem: Problem) -> tuple[np.ndarray, np.ndarray]:
    """The trees' fit plus a step of Fisher scoring, and each row's information. For one link."""
    family, observed = pilot.family, problem.observed
    rows, k = replace(problem.rows, size=observed.size), -int(family.has_link_per_level)
    at, link = pilot.at(rows), pilot.mean_links[k]
    errors = family.residuals(observed, at)
    slope, sd = (
        np.broadcast_to(own, errors.shape)[..., k].mean(axis=0)
        for own in family.sensitivity(observed, at)
    )
    sd = np.where(sd > 0, sd, np.inf)
    reach = slope * link.plan.unit / sd
    steps = reach * errors[..., k].mean(axis=0) / sd / np.maximum(reach**2, np.mean(reach**2))
    return link.forests[0].mean(rows) / link.plan.unit + steps, reach**2 * observed.cases


def _with_lines(design: Design, numbers: list[int]) -> Design:
    terms = list(design.terms)
    for number in numbers:
        if isinstance(encoder := terms[number].encoder, Numeric):
            terms[number] = Term(terms[number].expression, replace(encoder, has_line=True))
    return replace(design, terms=terms)
