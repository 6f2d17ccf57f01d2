"""Whom an average describes, in a model with random effects."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .. import _args
from ..design.design import Design, Rows
from ..families.shared.quadrature import over_normal
from ..posterior.quantities import Quantity

MEANINGS = {
    "population": "Random effects are integrated out: this describes the population from which "
    "the groups of {names} were drawn.",
    "sample": "Rows keep their own random effects: this describes just these groups of {names}, "
    "not their population.",
    "typical": "Random effects are set to zero: this describes a typical group of {names}.",
}


def meaning(design: Design, groups: str) -> list[str]:
    """A sentence for a caption, if the model has groups."""
    names = ", ".join(dict.fromkeys(term.group_name for term in design.random))
    return [MEANINGS[groups].format(names=names)] * bool(design.random)


def grouping_variables(design: Design) -> list[str]:
    """Those that only name a row's groups."""
    return [name for name in design.variables if name not in design.effect_variables]


def over_groups(wanted: Quantity, groups: str) -> Quantity:
    """The quantity for the population of groups, for the rows' own, or for a typical one."""
    _args.choice("groups", groups, MEANINGS)
    if groups != "population" and not wanted.posterior.design.random:
        _args.warn(f'groups="{groups}" changes nothing: the model has no random effects.')
    remake = wanted.remake
    assert remake
    return replace(over(wanted, groups), remake=lambda other: over(remake(other), groups))


def over(wanted: Quantity, groups: str) -> Quantity:
    random = [link.group_effects for link in wanted.links]
    if groups == "sample" or not any(random):
        return wanted
    links = [link.without_groups for link in wanted.links]
    if groups == "typical" or wanted.is_linear:
        return replace(wanted, links=links)

    def integrated(values: Sequence[np.ndarray], rows: Rows, first: int = 0) -> np.ndarray:
        """Over the random effects of the links from the `first` on."""
        k = next((k for k in range(first, len(random)) if random[k]), None)
        if k is None:
            return wanted.combine(values, rows)
        variance = np.asarray(sum(term.variance(rows) for term in random[k]))
        if wanted.over_normal and len(values) == 1:
            return wanted.over_normal(values[0], variance)
        if wanted.takes_more_noise:  # a row's size is its precision
            noise = wanted.posterior.family.noise(wanted.posterior.at_values(values, rows))
            return wanted.combine(
                values, replace(rows, size=rows.size / (1 + (variance**0.5 / noise) ** 2))
            )
        unit = links[k].plan.unit
        return over_normal(
            lambda x: integrated([*values[:k], x * unit, *values[k + 1 :]], rows, k + 1),
            values[k] / unit,
            variance / unit**2,
        )

    return replace(
        wanted, links=links, combine=integrated, is_cellwise=False,
        has_long_tail=not (np.isfinite(wanted.bounds).all() or wanted.axes),
    )  # fmt: skip
