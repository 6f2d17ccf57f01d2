"""Learning a design from the training rows: which rows and terms stay, and their encoders."""

from collections import defaultdict
from dataclasses import replace

import numpy as np
import pandas as pd

from .. import _args
from .._core.steps.random_effects import WIDTH_LIMIT
from ..columns.sample import Sample
from ..columns.text import are_codes, mind_reference, warn_of_odd_levels
from ..columns.values import check_text, distinct, kind_of, label
from ..formula.expressions import Expression
from ..formula.specification import Specification
from . import doubts, encoders
from .correlation import Asked, Correlation
from .design import Design
from .encoders import Factor, Numeric
from .links import roles_within
from .random_terms import RandomTerm, groups_of
from .survey import Sampling
from .terms import MAX_LINEAR_COLUMNS, LinearTerm, Term, refuse_collinear

MIN_ROWS = 3
MAX_STRATA = 200
MAX_CELLS = 2**32  # of the trees' matrix, at four bytes each


def usable_rows(spec: Specification, data: Sample, missing: str) -> tuple[np.ndarray, list[str]]:
    """Mark the rows to keep, and say why the others go."""
    _args.choice("missing", missing, ("keep", "drop", "raise", "impute"))
    keep = np.ones(len(data), bool)
    notes = []
    needed = {
        "response": [spec.response],
        "offset or varying term": spec.side.offsets + spec.varying,
        "stratum": spec.side.strata,
        "group or random slope": spec.of_groups,
        "predictor": [] if missing in ("keep", "impute") else spec.imputable,
    }
    for role, terms in needed.items():
        before = keep.sum()
        for name, absent in (pair for term in terms for pair in term.gaps(data.columns).items()):
            if missing == "raise" and absent.any():
                raise ValueError(
                    f"Column {name!r} has {_count(absent.sum(), 'missing value')}, first in "
                    f'row {data.index[absent.argmax()]}. Pass missing="keep", "impute" or "drop".'
                )
            if role != "predictor" or not absent.all():  # an empty column is set aside instead
                keep &= ~absent
        if keep.sum() < before:
            notes.append(f"Dropped {_count(before - keep.sum(), 'row')} with a missing {role}.")
    return keep, notes


def learn(
    spec: Specification, data: Sample, *, missing: str, scaling: str
) -> tuple[Design, Sample]:
    """The design, and a private copy of the rows that it was learned from."""
    keep, notes = usable_rows(spec, data, missing)
    sample = data.take(None if keep.all() else keep)
    rows = sample.weighted
    if len(rows) < len(sample):
        notes.append(f"Ignored {_count(len(sample) - len(rows), 'row')} of weight zero.")
    least = 2 if spec.response.outer_function == "cbind" else MIN_ROWS  # a two-by-two table
    if len(rows) < least:
        raise ValueError(
            " ".join([f"A fit needs {least} usable rows, and the data has {len(rows)}.", *notes])
        )
    doubts.mind_half_responses(spec.response, data)
    doubts.mind_compared_texts([spec.response, *spec.predictors], rows)
    spec = spec.trained(rows.columns)
    for term in spec.side.offsets:
        if kind_of(_values(term, rows)) not in ("number", "factor"):
            raise ValueError(
                f"An offset cannot be a date or a duration, as {term.name!r} is. Convert it to a "
                "number in the units that you want."
            )
    terms, forests = _tree_terms(spec, rows, scaling, notes)
    monotone = [_add_monotone(expression, rows, terms) for expression in spec.monotone]
    linear = [_linear_term(term, rows, varying=False) for term in spec.linear]
    varying = [
        _linear_term(term, rows, varying=True, midway=spec.is_midway, levels=spec.varying_levels)
        for term in spec.varying
    ]
    _check_linear(linear, varying, rows)
    random = _random_terms(spec, rows)
    gaps = [term.name for term in terms + [t.term for t in linear] if term.encoder.has_missing]
    if gaps:
        notes.append(f"Kept rows with missing {_args.listing(gaps, 4)}: missingness is modelled.")
    named = [*terms, *(own.term for own in linear + varying)]
    if codes := [
        t.name for t in named if t.expression.is_bare and _are_codes(rows.columns[t.name])
    ]:
        notes.append(f"Digits stored as text are taken as levels in {_args.listing(codes, 4)}.")
    notes += _empty_levels(spec.response, rows)
    for expression in spec.supplied:
        values = expression.evaluate(rows.columns)
        if values.nunique() > 1:
            own = Term(expression, Numeric("number", np.unique(values), "rank", False))
            for role in forests.keys() & roles_within("main"):
                forests[role].append(len(terms))
            terms.append(own)
            linear.append(LinearTerm.learn(own, own.encoder.read(values, own.name), varying=False))
    if spec.side.has_interaction and monotone:
        _args.warn(
            f"{spec.monotone[0].name!r} has one curve for all rows, so any product with it in the "
            "formula is left out. For a curve in each group, fit each group by itself."
        )
    if spec.side.has_interaction:
        notes.append("Trees find interactions by themselves: a*b and a:b just supply a and b.")
    keys = {term.key for term in spec.zero_terms + spec.supplied}
    chosen = [k for k, own in enumerate(linear) if own.term.expression.key in keys]
    zeros = None if spec.zeros is None else chosen
    design = Design(
        spec.formula, spec.response, terms, linear, varying, spec.side.offsets, spec.weights,
        notes, len(data) - len(sample), spec.matrix_width, forests, random,
        [_strata(term, rows) for term in spec.side.strata], zeros, Sampling(*spec.sampling),
        Correlation.learn(Asked(*spec.correlation), rows) if spec.correlation else None,
        monotone=monotone,
    )  # fmt: skip
    design.sampling.check(rows)
    used = dict.fromkeys(spec.response.variables + design.variables + design.unit_columns)
    return design, replace(sample.only(used), kept=None if keep.all() else keep)


def _empty_levels(response: Expression, rows: Sample) -> list[str]:
    values = None if response.parts else response.evaluate(rows.columns)
    if values is None or not isinstance(values.dtype, pd.CategoricalDtype):
        return []
    empty = values.cat.categories.difference(values.dropna().unique(), sort=False)
    note = f"The response has no rows at {_args.listing(empty, 4)}, so the model leaves that out."
    return [note] * bool(len(empty))


def _count(n: int, noun: str) -> str:
    return f"{n:,} {noun}{'s' * int(n != 1)}"


def _values(term: Expression, rows: Sample) -> pd.Series:
    values = term.evaluate(rows.columns)
    term.check_row_by_row(rows.columns, values)
    if (term.is_bare or term.direction or term.outer_function == "I") and not _are_codes(values):
        check_text(values, term.name)
    return values


def _are_codes(values: pd.Series) -> bool:
    return values.dtype == object and are_codes(values.dropna().astype(str).unique(), len(values))


def _tree_terms(
    spec: Specification, rows: Sample, scaling: str, notes: list[str]
) -> tuple[list[Term], dict[str, list[int]]]:
    """The terms of all forests, and the numbers of each forest's own."""
    wanted = {
        "main": spec.side.terms,
        "varying": spec.side.terms if spec.varying else [],
        "scale": spec.scale.terms,
    }
    if spec.zeros is not None:  # the main forest is then two. A term keeps its role in both.
        elsewhere = {term.key for term in spec.linear + spec.varying}
        zeros = [term for term in spec.zeros.terms if term.key not in elsewhere]
        wanted |= {
            "main": _once(spec.side.terms + zeros),
            "positive": spec.side.terms,
            "zeros": zeros,
        }
    terms = []
    aside = defaultdict(list)
    for expression in _once(wanted["main"] + spec.scale.terms):
        name, values = expression.name, _values(expression, rows)
        if name in spec.side.from_dot and is_identifier(values):
            aside["an identifier"].append(name)
            _args.warn(
                f"Column {name!r} is text whose values all differ, like an identifier, so it was "
                "set aside. Subtract it in the formula to silence this, or name it to keep it."
            )
        elif isinstance(encoder := encoders.learn(values, name, scaling), str):
            aside[encoder].append(name)
        else:
            terms.append(Term(expression, encoder))
            if name in spec.side.from_dot and name.startswith("Unnamed: ") and values.is_unique:
                _args.warn(
                    f"Column {name!r} looks like a file's row numbers, and is used as a predictor. "
                    "To leave it out, read the file with index_col=0."
                )
    notes += [f"Set aside as {why}: {_args.listing(names, 4)}." for why, names in aside.items()]
    numbers = {term.expression.key: number for number, term in enumerate(terms)}
    forests = {
        role: [numbers[e.key] for e in own if e.key in numbers]
        for role, own in wanted.items()
        if own
    }
    for role, own in forests.items():
        if not own:
            whose = "the trees" if role == "main" else role
            raise ValueError(" ".join([f"No predictor is left for {whose}.", *notes]))
    width = sum(term.encoder.width for term in terms)
    if width * len(rows) > MAX_CELLS:
        raise ValueError(
            f"{len(rows):,} rows by {width:,} encoded columns is past the limit of {MAX_CELLS:,} "
            "cells. Merge the rare levels of large factors, or use fewer columns."
        )
    return terms, forests


def _add_monotone(expression: Expression, rows: Sample, terms: list[Term]) -> int:
    """Its number among the terms, which it joins unless the forest of the noise has it."""
    encoder = encoders.learn(_values(expression, rows), expression.name, "rank")
    if (
        isinstance(encoder, str)
        or len(encoder.knots if isinstance(encoder, Numeric) else encoder.levels) < 2
    ):
        raise ValueError(f"The term {expression.name!r} does not vary. Leave it out.")
    if isinstance(encoder, Factor) and not encoder.ordered and len(encoder.names) > 2:
        raise ValueError(
            f"In {expression.name!r}, the levels {_args.listing(encoder.names)} have no order. "
            f"Write {expression.outer_function}(ordered(x, levels=c('low', 'mid', 'high')))."
        )
    number = next(
        (k for k, own in enumerate(terms) if own.expression.key == expression.key), len(terms)
    )
    if isinstance(encoder, Numeric):
        scaling = getattr(terms[number].encoder, "scaling", "rank") if terms[number:] else "rank"
        encoder = replace(encoder, scaling=scaling, has_line=True)
    terms[number : number + 1] = [Term(expression, encoder)]
    return number


def _once(terms: list[Expression]) -> list[Expression]:
    return list({term.key: term for term in terms}.values())


def is_identifier(values: pd.Series) -> bool:
    if values.dtype != object:
        return False
    present = values.dropna()
    return len(present) > 2 and present.is_unique


def _linear_term(
    expression: Expression,
    rows: Sample,
    *,
    varying: bool,
    midway: bool = False,
    levels: list[str] | None = None,
) -> LinearTerm:
    role = "varying" if varying else "linear"
    values = _values(expression, rows)
    encoder = encoders.learn(values, expression.name, "linear")
    if levels:
        term = Term(expression, Factor(levels, False, False))
        return LinearTerm.learn(term, term.read(rows.columns), varying=True, midway=midway)
    if isinstance(encoder, Numeric) and len(encoder.knots) == 1:
        encoder = "constant"
    if isinstance(encoder, str):
        raise ValueError(
            f"The {role} term {expression.name!r} is {encoder}, and so collinear with the "
            "intercept. Leave it out."
        )
    if isinstance(encoder, Factor) and len(encoder.names) > (2 if varying else MAX_LINEAR_COLUMNS):
        limit = "must be numeric or have two levels" if varying else "has too many levels"
        raise ValueError(
            f"The {role} term {expression.name!r} {limit}. It has {_args.listing(encoder.names)}."
        )
    if (
        isinstance(encoder, Numeric)
        and "date" in encoder.kind
        and encoder.knots[-1] > encoders.LAST_DAY
    ):
        _args.warn(
            f"The {role} term {expression.name!r} has open-ended dates such as 9999-12-31, which "
            "decide its slope. Set them to missing, or leave the column to the trees."
        )
    if isinstance(encoder, Factor):
        mind_reference(
            expression.name, values.dropna().astype(object).map(label), encoder.levels[0]
        )
    term = Term(expression, encoder)
    return LinearTerm.learn(term, encoder.read(values, term.name), varying=varying, midway=midway)


def _strata(expression: Expression, rows: Sample) -> Term:
    levels = [label(level) for level in distinct(_values(expression, rows))]
    if not 2 <= len(levels) <= MAX_STRATA:
        raise ValueError(
            f"{expression.name!r} has {_count(len(levels), 'level')}, and may have 2 to "
            f"{MAX_STRATA}. For many small groups, write (1 | g)."
        )
    return Term(expression, Factor(levels, False, False))


def _random_terms(spec: Specification, rows: Sample) -> list[RandomTerm]:
    terms, seen = [], set[tuple[str, str]]()
    for bar in spec.random:
        slopes = [_linear_term(slope, rows, varying=False) for slope in bar.slopes]
        slopes = [
            replace(s, centre=0 * s.centre, scale=np.hypot(s.centre, s.scale)) for s in slopes
        ]
        levels = [list(level) for level in dict.fromkeys(groups_of(bar.factors, rows.columns)[1])]
        term = RandomTerm(bar.has_intercept, slopes, bar.factors, levels)
        name, effects = term.group_name, {(term.group_name, effect) for effect in term.names}
        if len(levels) < 2:
            raise ValueError(
                f"The grouping factor {name!r} has one level, so nothing varies by it."
            )
        if len(term.names) > WIDTH_LIMIT:
            raise ValueError(
                f"A random term of {name!r} has over {WIDTH_LIMIT} effects. Split it, or use ||."
            )
        if effects & seen:
            raise ValueError(
                f"The random effect {min(effects & seen)[1]!r} of {name!r} is in the formula "
                f"twice. For a slope without an intercept, write (0 + x | {name})."
            )
        if len(bar.factors) == 1:
            warn_of_odd_levels(name, [level for (level,) in levels])
        terms.append(term)
        seen |= effects
    return terms


def _check_linear(linear: list[LinearTerm], varying: list[LinearTerm], rows: Sample) -> None:
    if not linear:
        return
    names = [name for term in linear + varying for name in term.names]
    if len(names) > MAX_LINEAR_COLUMNS:
        raise ValueError(f"The linear terms are past the limit of {MAX_LINEAR_COLUMNS} columns.")
    Z = np.vstack([term.columns(term.term.read(rows.columns)) for term in linear + varying])
    refuse_collinear(Z - Z.mean(axis=1, keepdims=True), names)
