"""The things that can be predicted, each a function of some links."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from .. import _args
from ..design.design import Rows
from ..families.shared.base import At
from ..families.shared.survival import Survival
from ..families.tobit import Tobit
from ..formula.transforms import Inverse
from ..sampling.structure import Link
from .draws import Posterior

KINDS = ("mean", "link", "original", "zero", "positive")
PARTS = {"zeros": "zero", "positive": "positive"}  # forests that stand for a kind


@dataclass(frozen=True)
class Quantity:
    posterior: Posterior
    name: str
    links: Sequence[Link]
    combine: Callable[[Sequence[np.ndarray], Rows], np.ndarray]  # the links' values at the rows
    is_linear: bool  # in the links, so that it can be averaged over rows before it is combined
    levels: list[Any] | None = None  # the labels of a last axis
    is_observed: bool = False  # whether it is on the scale of a new observation
    inverse: Inverse | None = None  # from the response to that scale, if they differ
    bounds: tuple[float, float] = (-np.inf, np.inf)
    # Its average over a normal addition to the first link, if there is a shorter way to that.
    over_normal: Callable[[np.ndarray, np.ndarray], np.ndarray] | None = None
    takes_more_noise: bool = False  # whether that average is what as much more noise would give
    has_long_tail: bool = False  # whether its draws may have no mean
    is_cellwise: bool = False  # whether `combine` needs no parameters, and so takes any draws
    remake: "Callable[[Posterior], Quantity] | None" = None  # the same, of other draws
    # Outputs along time and cause, in place of `levels`; and the last step, after they are
    # averaged.
    axes: Mapping[str, Any] = field(default_factory=dict)
    finish: Callable[[np.ndarray], np.ndarray] | None = None
    cost: int = 0  # numbers for one row in one draw, if more than the family's
    curve: Any = None  # the `over_time.Curve`, if it follows from cumulative hazards
    noun: str = ""  # its name without an article, if that has one
    measure: str = ""  # the word for it in "Risk ratio"
    instead_of_ratio: str = ""  # the remedy, if its zero is arbitrary
    # For quantiles: the `laws.Law` of a new observation, and what `predict` gives at some rows.
    law: Any = None
    estimate: Callable[[Rows], np.ndarray] | None = None

    @property
    def block_size(self) -> int:
        return self.posterior.block_size(self.cost or self.posterior.family.cost)

    def at(self, rows: Rows) -> np.ndarray:
        """As (draw, row), or (draw, row, level)."""
        return self.combine([link.at(rows) for link in self.links], rows)

    def with_interval(self, rows: Rows, alpha: float) -> tuple[np.ndarray, np.ndarray]:
        """Its draws, and the ends of the interval of a new observation."""
        family, at = self.posterior.family, self.posterior.at(rows)
        if self.inverse is None:
            values = family.fitted(at) if self.name == family.describe("mean") else self.at(rows)
            return values, family.interval(at, alpha)
        ends = np.sort(self.inverse(family.interval(at, alpha)), axis=0)
        return self.inverse.mean(at.link, family.noise(at)), ends

    def mean(self, rows: Rows, n_jobs: int | None = None) -> np.ndarray:
        def block(part: slice) -> np.ndarray:
            some = rows.take(part)
            if self.estimate:
                return self.estimate(some)[None]
            if self.is_linear:
                return self.combine([link.mean(some)[None] for link in self.links], some)
            return self.at(some).mean(axis=0, keepdims=True)

        return self.posterior.fill(block, len(rows), n_jobs)[0]


def quantity(posterior: Posterior, kind: str, forest: str = "main") -> Quantity:
    """The mean or the link of the model, or what one of its other forests stands for."""
    remake = partial(quantity, kind=kind, forest=forest)
    return replace(_quantity(posterior, kind, forest), remake=remake)


def _quantity(posterior: Posterior, kind: str, forest: str) -> Quantity:
    _args.choice("kind", kind, KINDS)
    if forest in PARTS or kind in ("zero", "positive"):
        return _part(posterior, kind, forest)
    if forest != "main":
        posterior.forests(forest)
        if kind == "original":
            raise ValueError(f'kind="original" is for the response, not for forest="{forest}".')
        return _coefficient(posterior) if forest == "varying" else noise(posterior, kind)
    family = posterior.family
    if kind == "original":
        if isinstance(family, Survival):
            return _mean_time(posterior, family)
        if isinstance(family, Tobit):
            return _recorded(posterior, family)
        is_plain = family.response.is_bare or family.response.parts
        return quantity(posterior, "mean") if is_plain else _original(posterior)

    is_whole = kind == "mean" and family.mean_has_parameters

    def combine(values: Sequence[np.ndarray], rows: Rows) -> np.ndarray:
        if is_whole:
            return family.fitted(posterior.at_values(values, rows))
        link = family.link(values)
        return link if kind == "link" else family.mean(link, posterior.own_parameters)

    instead, links = "", list(posterior.links.values()) if is_whole else posterior.mean_links
    if kind == "link" and not family.is_identity:
        instead = 'Pass kind="mean".'
    elif family.is_identity and "log" in (family.response.outer_function or ""):
        instead = 'For the ratio of the untransformed means, pass kind="original".'
    return Quantity(
        posterior, family.describe(kind), links, combine,
        is_linear=kind == "link" or family.is_identity, levels=family.levels_of(kind),
        is_observed=kind == "mean" or family.is_identity,
        bounds=family.bounds if kind == "mean" else (-np.inf, np.inf),
        measure="Risk" if kind == "mean" and family.is_classes else "", instead_of_ratio=instead,
        is_cellwise=not family.mean_has_parameters,
        over_normal=None if is_whole else partial(family.mean_over_normal, parameters={}),
    )  # fmt: skip


def _original(posterior: Posterior) -> Quantity:
    """The mean of the column that the response is a transform of."""
    family = posterior.family
    if not family.is_identity:
        raise ValueError(f'kind="original" does not go with the {family.name} family. Use "mean".')
    inverse = Inverse.of(family.response)
    if not (family.has_normal_noise or inverse.is_affine):
        raise ValueError(
            f'kind="original" does not go with the {family.name} family: its tails leave '
            f"{inverse.variable!r} without a mean. Transform the quantiles of predictions back "
            "instead."
        )

    def combine(values: Sequence[np.ndarray], rows: Rows) -> np.ndarray:
        sd = family.noise(posterior.at_values(values, rows))
        return inverse.mean(values[0], sd)

    links = list(posterior.links.values())
    ends = np.sort(inverse(np.array([-np.inf, np.inf])))
    low, high = np.where(np.abs(ends) < 1e200, ends, np.copysign(np.inf, ends))
    name = inverse.variable
    return Quantity(
        posterior,
        name,
        links,
        combine,
        False,
        None,
        True,
        inverse,
        (low, high),
        takes_more_noise=True,
    )


def _recorded(posterior: Posterior, family: Tobit) -> Quantity:
    if not family.limits:
        raise ValueError(
            'kind="original" is the mean of the recorded value, which needs all rows to be '
            'censored at one floor or one ceiling. Here they are not. Use the latent kind="mean".'
        )

    def combine(values: Sequence[np.ndarray], rows: Rows) -> np.ndarray:
        return family.recorded_mean(posterior.at_values(values, rows))

    return Quantity(
        posterior, f"recorded {family.time_name}", list(posterior.links.values()), combine, False,
        bounds=(family.limits[0], family.limits[1]), takes_more_noise=True,
    )  # fmt: skip


def _part(posterior: Posterior, kind: str, forest: str) -> Quantity:
    """Of a response with zeros: their chance, or the mean of the rest; or the link of either."""
    family, own = posterior.family, PARTS.get(forest, kind)
    if forest != "main":
        posterior.forests(forest)
    if kind not in ("mean", "link", own) or forest not in ("main", *PARTS):
        raise ValueError(f'kind="{kind}" does not go with forest="{forest}".')
    if 0 not in family.atoms:
        raise ValueError(
            f'kind="{own}" is for a model with a mass at zero: one with zeros=, or a beta fit of a '
            "response that has zeros."
        )
    name, links = family.response.name, posterior.mean_links
    name = f"P({name} = 0)" if own == "zero" else f"{name} where it is positive"
    if kind == "link":
        name = ("logit of " if own == "zero" else "link of ") + name
        return Quantity(
            posterior, name, posterior.links_with(forest), lambda values, _: values[0], True
        )

    def combine(values: Sequence[np.ndarray], rows: Rows) -> np.ndarray:
        at = posterior.at_values(values, rows)
        return family.zero_chance(at) if own == "zero" else family.positive_mean(at)

    bounds, measure = ((0, 1), "Risk") if own == "zero" else (family.bounds, "")
    return Quantity(posterior, name, links, combine, False, bounds=bounds, measure=measure)


def _mean_time(posterior: Posterior, family: Survival) -> Quantity:
    if not family.has_noise:
        raise ValueError(
            "A mean time depends on the hazard after the follow-up, which is not known. For the "
            'mean up to a time, pass kind="rmst" to margins() or effects().'
        )

    def combine(values: Sequence[np.ndarray], rows: Rows) -> np.ndarray:
        return family.response_mean(posterior.at_values(values, rows))

    name, links = f"mean {family.time_name}", list(posterior.links.values())
    return Quantity(
        posterior,
        name,
        links,
        combine,
        False,
        is_observed=True,
        bounds=(0, np.inf),
        takes_more_noise=True,
    )


def noise(posterior: Posterior, kind: str = "mean") -> Quantity:
    """The noise s.d., or as the link its log."""
    family = posterior.family
    if not family.has_noise:
        raise ValueError(f"The {family.name} family has no noise s.d. apart from its mean.")

    def combine(values: Sequence[np.ndarray], rows: Rows) -> np.ndarray:
        spread = values[0] if values else np.zeros(len(rows))
        sd = family.noise(
            At(spread, posterior.own_parameters, rows.size, posterior.spread(rows, spread))
        )
        return np.log(sd) if kind == "link" else sd

    links = [link for name, link in posterior.links.items() if name == "scale"]
    name = "log of " * (kind == "link") + f"noise s.d. of {family.response.name}"
    return Quantity(posterior, name, links, combine, is_linear=False)


def _coefficient(posterior: Posterior) -> Quantity:
    names = posterior.design.varying_names
    links = [
        Link(
            link.plan._replace(centred=False),
            [c.coefficient for c in link.components if c.is_multiplied and c.column == column],
        )
        for link in posterior.mean_links
        for column in range(len(names))
    ]
    name = (
        f"coefficient of {names[0] if len(names) == 1 else posterior.design.varying[0].term.name}"
    )
    return Quantity(
        posterior, name, links, lambda values, _: posterior.joined("varying", values), True,
        posterior.forest_levels("varying"),
    )  # fmt: skip
