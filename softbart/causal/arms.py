"""The arms of a treatment, and which of them is the control."""

import re
from typing import Any

import pandas as pd

from .. import _args
from ..columns.sample import Sample
from ..columns.values import distinct, kind_of, label
from ..formula.specification import Specification

MAX_ARMS, MAX_NUMBERED = 12, 6  # with more numbers than that, it is a dose
LEAST_ROWS = 3  # in each of three or more arms
# In order of precedence, as an untreated arm comes before a standard one.
CONTROLS = (
    r"placebo|pbo|sham|vehicle|control|ctrl|ctl|con?t",
    r"(un|non ?|not )(treated|exposed)|no (treatment|therapy|drug)|none|no|never"
    r"|wait ?(ing )?list|obs|observation",
    r"usual( care)?|standard( of)?( care)?|soc|tau|reference|baseline|comparison|no \w+|non ?\w+",
)


def read(spec: Specification, data: Sample, kept: Sample, control: Any) -> list[str]:
    """The arms among the rows that are `kept`, with the control first."""
    (term,) = spec.varying
    column, name = data.columns[term.name], term.name
    if column.isna().any():
        raise ValueError(
            f"The treatment {name!r} is missing in {column.isna().sum():,} rows, first in row "
            f"{column.index[column.isna().argmax()]}. Drop them, if that is unrelated to the "
            "outcome."
        )
    for other in spec.side.terms + spec.side.strata + spec.linear:
        if name in other.variables:
            raise ValueError(f"The term {other.name!r} uses the treatment. Leave it out.")
    arms = [label(value) for value in distinct(kept.columns[name])]
    if len(arms) < 2:
        raise ValueError(
            f"The treatment {name!r} has only one level, {_args.listing(arms)}. There is nothing "
            f"to compare."
        )
    _refuse_a_dose(name, kept, len(arms))
    if control is None:
        control = guess(arms)
    names = {"False": "0", "True": "1", "0": "False", "1": "True"}
    control = label(control) if label(control) in arms else names.get(label(control), control)
    return sorted(arms, key=_args.choice("control", str(control), arms).__ne__)


def _refuse_a_dose(name: str, kept: Sample, n_arms: int) -> None:
    column = kept.columns[name]
    sizes = pd.Series(1.0 if kept.weights is None else kept.weights, range(len(column)))
    sizes = sizes.groupby(column.astype(object).to_numpy()).agg(
        lambda own: max(len(own), own.sum())
    )
    if (
        kind_of(column) != "factor"
        and n_arms > 2
        and (n_arms > MAX_NUMBERED or sizes.min() < LEAST_ROWS)
    ):
        raise ValueError(
            f"The treatment {name!r} has {n_arms:,} values, like a dose, and causal takes a few "
            f"arms. For a dose, put it in the formula of fit(), and call "
            f"margins(at={{{name!r}: doses}}), which corrects the curve for confounding by the "
            f"other terms."
        )
    if n_arms > MAX_ARMS or (n_arms > 2 and sizes.min() < LEAST_ROWS):
        raise ValueError(
            f"The treatment {name!r} has {n_arms:,} arms, of which {label(sizes.idxmin())!r} has "
            f"{sizes.min():g} rows. It may have up to {MAX_ARMS}, each of {LEAST_ROWS} rows or "
            f"more. Correct or merge the rare ones."
        )


def guess(arms: list[str]) -> str:
    """The one arm whose name says so, or else the first."""
    for pattern in CONTROLS:
        whole = re.compile(rf"({pattern})( (arm|group))?")
        named = [
            arm for arm in arms if whole.fullmatch(re.sub(r"[-_ ]+", " ", arm).casefold().strip())
        ]
        if len(named) == 1:
            return named[0]
    return arms[0]
