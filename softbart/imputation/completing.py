"""Which cells are imputed, and what the model keeps of that."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from .. import _args
from ..columns import frames
from ..columns.gaps import Gaps
from ..columns.sample import Sample
from ..columns.values import kind_of, label
from ..design.filling import Imputation
from ..design.learn import is_identifier, usable_rows
from ..formula.specification import Specification
from ..sampling.structure import Model

FEWEST_SEEN, LEAST_SHARE = 8, 0.05  # of a column's values, for the others to be imputed
MOST_NAMED = 40  # columns, in the note


def provisional(spec: Specification, data: Sample) -> Sample:
    """With a random observed value in each gap. The design is learned from that frame."""
    usable, rng, gaps = usable_rows(spec, data, "keep")[0], np.random.default_rng(0), {}
    counted = usable & (True if data.weights is None else data.weights > 0)
    for name in dict.fromkeys(name for term in spec.imputable for name in term.variables):
        column = data.columns[name]
        lacking, seen = column.isna().to_numpy(), column[counted].dropna()
        is_set_aside = name in spec.side.from_dot and is_identifier(column[counted])
        if not (lacking & usable).any() or not counted.any() or is_set_aside:
            continue
        if len(seen) < max(FEWEST_SEEN, LEAST_SHARE * counted.sum()):
            raise ValueError(
                f"Column {name!r} is observed in {len(seen):,} of {counted.sum():,} "
                "rows, which are too few to impute the others. Leave it out of the formula."
            )
        values = seen.iloc[rng.integers(len(seen), size=(lacking & usable).sum())]
        gaps[name] = Gaps.of(lacking & usable, [values])
    return data.with_gaps(gaps, 1)


def from_frames(
    spec: Specification,
    data: Sample,
    first: pd.DataFrame,
    others: Sequence[pd.DataFrame],
    missing: str,
) -> Sample:
    """The gaps are the cells in which the frames differ. `data` is from the first."""
    if missing == "impute":
        raise ValueError(
            'A list of frames is taken to be imputed already. Leave out missing="impute".'
        )
    fixed = [*spec.sampling, spec.weights, *(spec.correlation[1:] if spec.correlation else ())]
    fixed += [name for bar in spec.random for factor in bar.factors for name in factor.variables]
    names = [name for name in dict.fromkeys([*data.columns, spec.weights or ""]) if name in first]
    each, gaps = [frames.select(frame, names) for frame in (first, *others)], {}
    for name in names:
        columns = [own[name] for own in each]
        marks = [_differing(name, k, columns[0], other) for k, other in enumerate(columns)]
        if not (marked := np.any(marks, axis=0)).any():
            continue
        if name in fixed:
            raise ValueError(
                f"The completed frames differ in {name!r}, first in row "
                f"{first.index[marked.argmax()]}. Weights, groups and times must be the same in "
                "all of them."
            )
        gaps[name] = Gaps.of(marked, [column[marked] for column in columns])
    if not gaps:
        _args.warn(
            f"The {len(each)} frames are the same in every column of the model, so they are fitted "
            "as one."
        )
    elif len(gaps) == len(names) > 1 and min(own.marked.mean() for own in gaps.values()) > 0.45:
        raise ValueError(
            "The frames differ in most rows of every column, so they are no completions of one "
            "table. Put their rows in one order, or to fit them as one table, use pd.concat."
        )
    return data.with_gaps(gaps, len(each) if gaps else 1)


def _differing(name: str, number: int, first: pd.Series, other: pd.Series) -> np.ndarray:
    is_same_type = first.dtype == other.dtype or kind_of(first) == kind_of(other) == "number"
    if not is_same_type:
        raise ValueError(
            f"Column {name!r} has another type, or other categories, in frame {number} than in "
            "frame 0. Give it the same in all."
        )
    if (unlike := first.isna().to_numpy() != other.isna().to_numpy()).any():
        raise ValueError(
            f"Column {name!r} is missing in row {first.index[unlike.argmax()]} in just one of "
            f"frames 0 and {number}. If frame 0 is the data before imputation, leave it out."
        )
    return first.notna().to_numpy() & (first.to_numpy() != other.to_numpy())


def with_imputation(model: Model, sample: Sample, is_ours: bool) -> Model:
    """The model that pools over the sample's completed frames."""
    design, rows = model.design, sample.weighted
    # Our own values are all observed ones, so only a term of several columns can be new.
    may_be_new = not is_ours or any(
        len(own.variables) > 1 and not own.is_supplied for own in design.expressions
    )
    for number, own in enumerate(rows.completions if rows.gaps and may_be_new else []):
        encoded = design.encode(own.columns, warn=False)
        if encoded.unseen or not encoded.valid.all() or not model.family.can_read(own).all():
            raise ValueError(_unlike(model, own, number))
    held = design.offsets + [own.term.expression for own in design.varying]
    held += [term.expression for term in design.strata + design.visits]
    held += [factor for term in design.random for factor in term.factors]
    held += [
        term.expression
        for term in design.terms
        if term.expression.is_supplied and term.expression.is_bare
    ]
    fillable = set(design.variables).difference(*(own.variables for own in held))
    imputation = Imputation.learn(sample, design.variables, fillable)
    notes = design.notes + [_note(rows, is_ours)] * bool(rows.gaps)
    return replace(model, design=replace(design, imputation=imputation, notes=notes))


def _unlike(model: Model, rows: Sample, number: int) -> str:
    design = model.design
    for term in design.terms + design.strata + [own.term for own in design.linear + design.varying]:
        reading = term.read(rows.columns)
        if reading.unseen or (reading.missing.any() and not term.encoder.has_missing):
            values = _args.listing(map(label, reading.unseen)) or "missing values"
            return (
                f"In completed frame {number}, {term.name!r} has {values}, which the first one "
                "lacks. Merge rare levels, and keep imputed values inside the observed range."
            )
    return f"In completed frame {number}, the response or an offset has new or missing values."


def _note(rows: Sample, is_ours: bool) -> str:
    shares = sorted(((own.marked.mean(), name) for name, own in rows.gaps.items()), reverse=True)
    named = [f"{name!r} ({share:.{0 if share >= 0.01 else 1}%})" for share, name in shares]
    listed = ", ".join(named[:MOST_NAMED]) + (" and more" if named[MOST_NAMED:] else "")
    what = (
        f"Imputed the gaps of {listed} {rows.n_completions} times."
        if is_ours
        else f"Pooled {rows.n_completions} completed frames, which differ in {listed}."
    )
    return (
        f"{what} That assumes they are missing at random: given the model's other columns and the "
        "response, whether a value is missing does not depend on the value."
    )
