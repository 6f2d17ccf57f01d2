"""Checks of the rows, and of the kind of response, that suit many families."""

import numpy as np
import pandas as pd

from .. import _args
from ..columns.sample import numbered
from .evidence import Evidence, Finding


def duplicates(seen: Evidence) -> Finding | None:
    """Rows that repeat, more than replicates or chance explain."""
    design, columns, observed = seen.design, seen.sample.columns, seen.observed
    if not design.variables or (observed.cases != 1).any():  # a table's cells may well repeat
        return None
    n, point = len(seen.y), numbered([columns[name] for name in design.variables])
    if point.max() + 1 == n:
        return None
    whole = numbered([pd.Series(point), *(columns[name] for name in design.response.variables)])
    copies, first = np.bincount(whole), np.unique(whole, return_index=True)[1]
    repeats, shared = n - len(copies), n - point.max() - 1
    is_grid = max(columns[name].nunique() for name in design.variables) <= min(30, len(copies) / 2)
    is_coarse = len(np.unique(observed.y)) <= max(2, len(copies) / 2) or seen.family.is_discrete
    if repeats < max(3, 0.02 * n) or (is_grid and is_coarse and repeats == shared):
        return None
    if np.gcd.reduce(copies) == 1 or len(copies) < 20:  # unless the whole table was stacked
        # True replicates of a point often differ in their response. Copies never do.
        differing = np.bincount(point[first])[np.bincount(point) > 1] > 1
        chance = _chance_of_a_tie(seen, np.bincount(point)[point] > 1)
        usual = shared * chance + 3.5 * np.sqrt(shared * chance * (1 - chance))
        if differing.mean() >= 0.2 or repeats <= usual or (is_grid and is_coarse):
            return None
    return Finding(
        f"{repeats:,} of the {n:,} rows repeat another in every column of the model. Duplicates "
        "count as new evidence, so the fit follows their noise and intervals are too narrow.",
        "If they were entered twice, and are not separate observations, fit "
        "data.drop_duplicates().",
        repeats >= n / 4,
    )


def _chance_of_a_tie(seen: Evidence, marked: np.ndarray) -> float:
    """That a true replicate of one of these rows has the same response."""
    chance = float(np.sum((np.unique(seen.observed.y, return_counts=True)[1] / len(seen.y)) ** 2))
    if seen.family.is_discrete and (own := marked[seen.some]).any():
        return max(
            chance, float(np.mean(seen.simulated[:, own] == seen.observed.y[seen.some][own]))
        )
    return max(chance, float(np.mean(seen.observed.exact[marked] == 0)))  # studies end on one day


def response_type(seen: Evidence) -> Finding | None:
    """Counts or scores, taken for measurements."""
    y, name = seen.observed.y, seen.design.response.name
    n_values = len(np.unique(y))
    if n_values < 3 or len(y) < 3 * n_values / 2 or (y != np.round(y)).any():
        return None
    negative = np.mean(seen.simulated < -0.5)
    if y.min() == 0 and not _has_mass_at_zero(y) and y.mean() < y.max() / 3 and negative > 0.02:
        return Finding(
            f"The response {name!r} looks like counts, yet {negative:.0%} of the model's new "
            "observations are negative.",
            'Pass family="negbin", or "poisson".',
        )
    if n_values <= 11 and np.ptp(y) <= 10:
        return Finding(
            f"The response {name!r} looks like a score with {n_values} values, but the model takes "
            "it to be continuous.",
            'Pass family="ordinal".',
        )
    return None


def _has_mass_at_zero(y: np.ndarray) -> bool:
    """Whether zeros are many, and the other values are amounts, which seldom are 1 or 2."""
    n_zeros, is_whole = np.count_nonzero(y == 0), (y == np.round(y)).all()
    if y.min() < 0 or n_zeros < max(5, 0.05 * len(y)) or len(np.unique(y)) < 12:
        return False
    return not is_whole or bool(
        y.max() > 30 and np.count_nonzero(np.isin(y, (1, 2))) < n_zeros / 20
    )


def response_range(seen: Evidence) -> Finding | None:
    """A response that stops at 0, or at 0 and 1, and a model that does not."""
    y, name, simulated = seen.observed.y, seen.design.response.name, seen.simulated
    if y.min() < 0 or len(np.unique(y)) < 12 or not seen.design.response.is_bare:
        return None

    def is_passed(outside: np.ndarray) -> bool:
        return bool(outside.mean() > 0.01 and outside.mean() * len(y) > 3)

    outside = (simulated < 0) | (simulated > 1)
    if y.max() <= 1 and is_passed(outside) and (y.max() > 0.5 or not _has_mass_at_zero(y)):
        return Finding(
            f"The response {name!r} lies between 0 and 1, but {outside.mean():.0%} of the model's "
            "new observations do not.",
            'If it is a proportion, pass family="beta".',
        )
    if 90 < y.max() <= 100 and is_passed(simulated > 100):
        quoted = _args.quoted(name)
        return Finding(
            f"The response {name!r} stops at 100, but {(simulated > 100).mean():.0%} of the "
            f"model's new observations do not.",
            f"If it is a percentage, divide by 100: fit I({quoted} / 100) ~ ... with "
            f'family="beta".',
        )
    if _has_mass_at_zero(y) and is_passed(simulated < 0):
        return Finding(
            f"The response {name!r} is zero in {np.mean(y == 0):.0%} of the rows and otherwise "
            f"positive, but {(simulated < 0).mean():.0%} of the model's new observations are "
            f"negative.",
            'Pass family="gamma" and zeros=".".',
        )
    return None


def pile(seen: Evidence) -> Finding | None:
    """Many responses at the least or the greatest value, as a detection limit leaves."""
    values, counts = np.unique(seen.observed.y, return_counts=True)
    if len(values) < 12:
        return None
    for sign, side, word in ((1, "least", "floor"), (-1, "greatest", "ceiling")):
        limit, (count, *nearby) = values[::sign][0], counts[::sign][:6]
        beyond = np.mean(sign * seen.simulated < sign * limit)
        if count < max(5, 0.04 * len(seen.y), 3 * max(nearby)) or beyond < 0.01:
            continue
        response, share = seen.design.response, count / len(seen.y)
        name = _args.quoted(response.name) if response.is_bare else response.name
        bound = repr(float(limit)).removesuffix(".0")
        written = f"{name} > {bound}, type='left'" if sign > 0 else f"{name} < {bound}"
        return Finding(
            f"{share:.0%} of the values of {response.name!r} are at its {side}, {limit:g}.",
            f"If that is a {word} or a detection limit, effects are too small: fit "
            f'Surv({name}, {written}) ~ ... with family="gaussian", which is the Tobit model.',
            bool(share >= 0.2 and limit != 0),  # zeros are as often true ones
        )
    return None


def signal(seen: Evidence) -> Finding | None:
    """Mallows' Cp against the mean: a row pulls its own fit by the posterior variance."""
    if not seen.design.forests or seen.design.outside_trees:
        return None
    weights = seen.observed.size * seen.observed.cases
    weights = weights / weights.max()
    y, spent = seen.y.reshape(len(weights), -1), (seen.y - seen.mean) ** 2 + 2 * seen.variance
    total = weights @ (y - np.average(y, 0, weights)) ** 2
    if not (seen.family.is_identity or seen.family.is_classes):
        # A few large counts or costs would decide Cp, so look at the fit on the log scale.
        if np.var(np.log(seen.mean)) > np.mean(seen.variance / seen.mean**2):
            return None
    elif (weights @ spent).sum() < 0.99 * total.sum():
        return None
    return Finding(
        "The fit is no better than the mean: it would explain less than 1% of the variance of new "
        "rows. Its curves and selected terms are noise.",
        f"Find other predictors, or fit {seen.design.response.name} ~ 1.",
    )


def small_levels(seen: Evidence) -> Finding | None:
    """Trees give a level its own value only by a split, which they cannot afford for each."""
    design = seen.design
    if has_small_strata(seen):
        term = design.strata[0]
        return Finding(
            f"{term.name} has many small strata, such as matched pairs. Their baselines cannot be "
            "learned, which biases hazard ratios.",
            f"Write (1 | {':'.join(term.expression.variables)}) in its place.",
            True,
        )
    for number in design.forests.get("main", []) if len(seen.family.links) == 1 else []:
        term = design.terms[number]
        if term.encoder.width >= 30 and len(seen.y) < 30 * term.encoder.width:
            name = term.expression.variables[0]
            return Finding(
                f"The factor {term.name!r} has {term.encoder.width:,} small levels, whose "
                "intervals are too narrow in trees.",
                f"Write (1 | {name}) in its place, to give each level a random effect.",
            )
    return None


def has_small_strata(seen: Evidence) -> bool:
    count = seen.rows.strata.max(initial=-1) + 1
    return bool(count >= 10 and seen.observed.cases.sum() < 8 * count)
