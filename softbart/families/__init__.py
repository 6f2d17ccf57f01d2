"""The kinds of response. Each is one class in one file, and no other code asks which it has."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .. import _args
from ..columns.sample import Sample
from ..columns.values import as_numbers
from ..design.design import Design
from ..formula.expressions import Expression
from .aft import AFT
from .beta import Beta
from .cox import Cox
from .gamma import Gamma
from .gaussian import Gaussian
from .hazard import Hazard
from .hurdle import Hurdle
from .logit import Logit
from .multinomial import Multinomial
from .negbin import NegativeBinomial
from .ordinal import Ordinal
from .poisson import Poisson
from .probit import Probit
from .shared.base import Family
from .student import Student

__all__: list[str] = []

# In the order in which "auto" offers them the response.
_ALL = (
    Probit,
    Logit,
    AFT,
    Hazard,
    Cox,
    Ordinal,
    Multinomial,
    Gaussian,
    Student,
    Poisson,
    NegativeBinomial,
    Gamma,
    Beta,
)
FAMILIES: dict[str, type[Family]] = {family.name: family for family in _ALL}
ALIASES = {"binomial": "logit", "Gamma": "gamma", "Beta": "beta"}
# By the names of the classes of a statsmodels family and of its link.
STATSMODELS = {
    ("Gaussian", "identity"): "gaussian",
    ("Binomial", "logit"): "logit",
    ("Binomial", "probit"): "probit",
    ("Poisson", "log"): "poisson",
    ("NegativeBinomial", "log"): "negbin",
    ("Gamma", "log"): "gamma",
}


def check_name(family: Any) -> str:
    """Our name for what the user asked for."""
    if str(getattr(family, "__module__", "")).startswith("statsmodels.genmod.families"):
        return _from_statsmodels(family() if isinstance(family, type) else family)
    name = ALIASES.get(family, family) if isinstance(family, str) else family
    return _args.choice("family", name, ["auto", *FAMILIES])


def _from_statsmodels(family: Any) -> str:
    name, link = type(family).__name__, type(getattr(family, "link", None)).__name__.lower()
    if (name, link) == ("Gamma", "inversepower"):
        _args.warn('The gamma family has the log link here, not the inverse. Pass family="gamma".')
        link = "log"
    if getattr(family, "alpha", 1.0) != 1:
        _args.warn('The dispersion is learned, so alpha is not used. Pass family="negbin".')
    if (name, link) not in STATSMODELS:
        known = ", ".join(f"{name} ({link})" for name, link in STATSMODELS)
        raise ValueError(f"There is no {name} family with the {link} link. There are {known}.")
    return STATSMODELS[name, link]


def learn(name: str, design: Design, sample: Sample) -> Family:
    """The family of that name, set up for the rows that have weight."""
    rows, response = sample.weighted, design.response
    offset = np.zeros(len(rows))
    for term in design.offsets:
        offset += as_numbers(term.evaluate(rows.columns), term.name)
    if design.zeros is not None:
        if name == "auto":
            raise ValueError(
                'With zeros=, name the family of the positive values: "gamma" for amounts, or '
                '"negbin" or "poisson" for counts.'
            )
        return Hurdle.around(FAMILIES[name], response, rows, offset)
    if name == "auto":
        name = next(k for k, family in FAMILIES.items() if family.suits(response, rows))
        name = "hazard" if design.strata and FAMILIES[name].is_survival else name
        FAMILIES[name].doubt(response, rows)
    return FAMILIES[name].variant(response).learn(response, rows, offset).suited(design, rows)


def from_dict(saved: Mapping[str, Any], response: Expression) -> Family:
    fields = dict(saved)
    centre = fields.pop("zero_centre", None)
    family = FAMILIES[fields.pop("name")].variant(response)(response, **fields)
    return family if centre is None else Hurdle(response, None, centre, 1.0, family)
