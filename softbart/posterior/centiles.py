"""Quantiles as quantities: of each row, and of a whole population."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from .. import _args
from ..design.design import Rows
from . import over_time
from .laws import N_ROUGH, Law
from .quantities import Quantity

MAX_QUANTILES, LEAST = 200, 1e-6
FARTHEST = 3.0  # as a normal score
# Of the follow-up: the times at which a survival curve is read.
TIMES = np.append(np.geomspace(1e-3, 1, 48), [1.2, 1.5, 2, 3, 5, 10, 30])


def read(q: Any) -> np.ndarray:
    """By default the median."""
    each = [0.5] if q is None else q if np.ndim(q) or isinstance(q, range) else [q]
    _args.at_most("The values of q", each, MAX_QUANTILES)
    values = [_args.real("q, a chance such as 0.97,", own, LEAST, 1 - LEAST) for own in each]
    if not values or len(set(values)) < len(values):
        raise ValueError("q must be one or more different chances, such as [0.03, 0.5, 0.97].")
    return np.array(values)


def _subject(law: Law) -> str:
    family = law.posterior.family
    if family.is_survival:
        return over_time.family_of(law.posterior, "This").time_name
    return family.describe("mean") if family.is_censored else family.response.name


def of_rows(law: Law, is_list: bool) -> Quantity:
    """Its draws are of the true quantile, and its estimate is that of a new observation."""
    posterior, kept = law.posterior, slice(None) if is_list else 0

    def combine(values: Sequence[np.ndarray], rows: Rows) -> np.ndarray:
        at = posterior.at_values([np.nan_to_num(own) for own in values], rows)
        return np.where(rows.valid[:, None], law.draws(at, _all_valid(rows)), np.nan)[..., kept]

    def estimate(rows: Rows) -> np.ndarray:
        return np.where(rows.valid[:, None], law.predictive(_all_valid(rows)), np.nan)[:, kept]

    return Quantity(
        posterior, f"quantile of {_subject(law)}", list(posterior.links.values()), combine, False,
        law.q.tolist() if is_list else None, law=law, estimate=estimate,
    )  # fmt: skip


def _all_valid(rows: Rows) -> Rows:
    return replace(rows, valid=np.ones(len(rows), bool))


def of_population(law: Law, follow_up: float = 0.0) -> Quantity:
    """The distribution function, which is averaged and corrected, and inverted after that.

    It is taken at each scenario's own thresholds, or with a `follow_up` as a survival curve.
    """
    posterior = law.posterior

    def combine(values: Sequence[np.ndarray], rows: Rows) -> np.ndarray:
        return law.cdf(posterior.at_values(values, rows), rows.thresholds)

    if follow_up:
        times = follow_up * TIMES
        wanted = replace(
            over_time.quantity(posterior, "survival", times),
            finish=lambda alive: law.inverted(1 - alive, times),
        )
    else:
        links, cost = list(posterior.links.values()), len(law.chances) * posterior.family.cost
        wanted = Quantity(posterior, "", links, combine, False, bounds=(0, 1), cost=cost, law=law)
    return replace(
        wanted, name=f"quantile of {_subject(law)}", axes={"q": law.q},
        remake=lambda other: of_population(law.of(other), follow_up),
    )  # fmt: skip


def thresholds(wanted: Quantity, rows: Rows, has_groups: bool) -> np.ndarray:
    """For a population of such rows. They need only be near its quantiles."""
    law = wanted.law.of(wanted.posterior.at_most(N_ROUGH))
    links = [own if has_groups else own.without_groups for own in law.posterior.links.values()]
    at = law.posterior.at_values([link.at(rows) for link in links], rows)
    simulated = law.random(np.random.default_rng(0), at)
    # Past what so few values show, the tails are carried on.
    scores = ndtri(law.chances)
    inner = scores.clip(-FARTHEST, FARTHEST)
    near, nearer = np.quantile(simulated, ndtr([inner, inner - np.sign(inner)]), method="lower")
    far = near + np.abs(near - nearer) * (scores - inner)
    is_positive = law.posterior.family.bounds[0] == 0 and not law.posterior.family.is_discrete
    return law.thresholds(
        np.maximum(far, near * 4.0 ** (scores - inner).clip(max=0)) if is_positive else far
    )
