"""Warnings on rows and terms that may not be what the user meant. None changes the fit."""

from collections.abc import Iterable

import numpy as np

from .. import _args
from ..columns import text
from ..columns.sample import Sample
from ..columns.values import distinct, kind_of, label
from ..formula.expressions import Expression

FEWEST_LOST = 5  # rows, below which a pattern in them says nothing


def mind_compared_texts(terms: Iterable[Expression], rows: Sample) -> None:
    """A test such as ``state == 'dead'``, of a text that the column never holds."""
    for term in terms:
        for name, value in dict.fromkeys(term.compared_texts):
            if kind_of(column := rows.columns[name]) != "factor":
                continue
            if value not in (levels := [label(level) for level in distinct(column)]):
                _args.warn(
                    f"{term.name!r} compares {name!r} with {value!r}, which no row holds."
                    f"{text.twin_among([value], levels)} Its values are {_args.listing(levels)}."
                )


def mind_half_responses(response: Expression, data: Sample) -> None:
    """Rows that are dropped for lack of one part of the response, where a blank has a meaning."""
    parts = {part.name: part.evaluate(data.columns) for part in response.parts}
    is_survival = response.outer_function == "Surv"
    for name, values in (
        parts.items() if len(parts) > 1 and response.censoring != "interval2" else ()
    ):
        others = [own for other, own in parts.items() if other != name]
        lost = values.isna() & np.all([own.notna() for own in others], axis=0)
        if lost.sum() < FEWEST_LOST or lost.all():
            continue
        last = list(parts.values())[-1]
        if not is_survival:
            is_telling, remedy = not (values == 0).any(), "If a blank means none, fill in 0."
        elif values is last:
            is_telling = values.nunique() == 1
            remedy = "If a blank means that there was no event, fill in the code of censoring."
        else:
            share = last[lost].value_counts(normalize=True)
            usual = (last[~lost] == share.index[0]).mean()
            is_telling = share.iloc[0] >= 0.9 and usual ** lost.sum() < 0.01
            remedy = "A censored row needs the time at which it was last seen. Fill that in."
        if is_telling:
            _args.warn(
                f"{lost.sum():,} rows were dropped because {name!r} is missing, and they are not "
                f"like the others in the rest of {response.name!r}, so the results are "
                f"biased. {remedy}"
            )
