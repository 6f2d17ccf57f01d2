"""Checks of how the model was set up: its weights, groups and offsets, and its priors' limits."""

from itertools import combinations

import numpy as np
import pandas as pd
from scipy.special import logsumexp

from ..columns.sample import numbered
from ..families.shared.base import FOR_SURVEYS
from .evidence import Evidence, Finding


def weights(seen: Evidence) -> Finding | None:
    """Weights that cannot be counts of identical cases."""
    cases, columns = seen.observed.cases, seen.sample.columns
    narrower = np.sqrt(cases @ cases / cases.sum())  # than by Kish's effective size
    if narrower < 1.1:
        return None
    if (cases == np.round(cases)).all():
        # Among many true cases with the same predictors, some would have another response.
        point = numbered([pd.Series(0 * cases), *(columns[v] for v in seen.design.variables)])
        cell = numbered([pd.Series(point), pd.Series(seen.observed.y)])
        alone = np.bincount(point[np.unique(cell, return_index=True)[1]])[point] == 1
        is_listed = len(cases) >= max(100, 5 * cell.max()) and np.quantile(cases, 0.05) >= 50
        if not (is_listed or (len(cases) >= 30 and np.mean(alone & (cases >= 10)) > 0.5)):
            return None
    return Finding(
        f"The weights look like survey weights, but the {seen.family.name} family takes them as "
        f"counts: the {len(cases):,} rows stand for {cases.sum():,.0f} observed cases. If they are "
        f"survey weights, intervals are about {narrower:,.1f} times too narrow.",
        FOR_SURVEYS,
        True,
    )


def groups(seen: Evidence) -> Finding | None:
    """Random effects that the data cannot tell from the noise, or from each other."""
    terms, n = seen.design.random, len(seen.y)
    if not terms:
        return None
    codes = [pd.factorize(own.codes)[0] for own in seen.rows.random]
    for (one, first), (other, second) in combinations(zip(terms, codes, strict=True), 2):
        if (first == second).all() and set(one.names) & set(other.names):
            return Finding(
                f"{one.group_name!r} and {other.group_name!r} split the rows into the same groups, "
                "so only the sum of their variances is known.",
                "Leave one of the two out.",
                True,
            )
    # Counts have no noise of their own to learn, so an effect for each row is their dispersion.
    has_spread = seen.family.if_overdispersed and (seen.observed.y * seen.observed.size).max() > 1
    # Nor has a meta-analysis, whose noise is known.
    has_spread = has_spread or seen.posterior.settings.prior.sigma is not None
    for term in terms:
        effects = sum(len(t.names) for t in terms if t.group_name == term.group_name)
        if len(term.levels) * effects >= n and not (has_spread and effects == 1):
            is_backwards = " Is the term written backwards? The group comes after the bar."
            return Finding(
                f"{term.group_name!r} has {len(term.levels) * effects:,} random effects for {n:,} "
                "rows, so they cannot be told from the noise." + is_backwards * bool(term.slopes),
                "Group by a factor whose levels have several rows each, or leave the term out.",
                True,
            )
    return None


def limits(seen: Evidence) -> Finding | None:
    """A parameter that would go lower than its prior allows."""
    for name, (floor, remedy) in seen.family.floors.items():
        if np.median(seen.whole.own_parameters[name]) < 1.05 * floor:
            return Finding(
                f"The parameter {name} sits at its lower limit of {floor:g}: the response is more "
                f"spread out than the {seen.family.name} family can be, and intervals are too "
                f"narrow.",
                remedy,
                True,
            )
    return None


def offset(seen: Evidence) -> Finding | None:
    """An exposure that was given without its log."""
    y, cases = seen.observed.y / seen.observed.y.max(), seen.observed.cases
    for term, values in zip(seen.design.offsets, seen.rows.offsets, strict=True):
        if values.min() <= 0 or any("log" in name for name in term.called):
            continue
        rest = seen.rows.offsets.sum(axis=0) - values
        as_given, logged = (
            (cases * y) @ (own - logsumexp(own, b=cases)) / (cases @ y)
            for own in (rest + values, rest + np.log(values))
        )
        if logged > as_given + 0.1:
            inner = term.inside
            return Finding(
                f"The response grows like {inner}, but {term.name} makes it grow like "
                f"exp({inner}).",
                f"For an exposure, write offset(log({inner})).",
                True,
            )
    return None
