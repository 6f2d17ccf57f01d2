"""The kinds of response. Each is one class in one file, and no other code asks which it has."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .. import _checks
from ..design.design import Design
from ..design.encoders import as_numbers
from ..design.expressions import Expression
from ..design.sample import Sample
from .base import Family
from .gaussian import Gaussian
from .probit import Probit
from .student import Student

__all__: list[str] = []

# In the order in which "auto" offers them the response.
FAMILIES: dict[str, type[Family]] = {family.name: family for family in (Probit, Gaussian, Student)}


def check_name(family: Any) -> str:
    return _checks.choice("family", family, ["auto", *FAMILIES])


def learn(name: str, design: Design, sample: Sample) -> Family:
    """The family of that name, set up for the rows that have weight."""
    rows, response = sample.weighted, design.response
    offset = np.zeros(len(rows))
    for term in design.offsets:
        offset += as_numbers(term.evaluate(rows.columns), term.name)
    if name == "auto":
        name = next(k for k, family in FAMILIES.items() if family.suits(response, rows))
    return FAMILIES[name].learn(response, rows, offset)


def from_dict(saved: Mapping[str, Any], response: Expression) -> Family:
    fields = dict(saved)
    return FAMILIES[fields.pop("name")](response, **fields)
