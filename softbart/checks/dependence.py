"""Checks that rows are as independent as the fit takes them to be."""

import numpy as np
import pandas as pd
from scipy.special import fdtrc

from ..averaging import people
from ..columns.sample import is_constant_within
from ..columns.values import kind_of
from .evidence import Evidence, Finding

LEAST_CLUSTERS = 8  # a factor with fewer levels is a term that was left out, and no sample
LEAST_NUMBERED = 12  # a number with fewer values is a score, unless the rows are sorted by it
NOTED, SERIOUS = 1.5, 2.0  # design effects: the variance of a mean, over that of independent rows
FALSE_ALARMS = 1e-3  # of fits, over all the columns that are tried


def unnamed_people(seen: Evidence) -> Finding | None:
    if not people.are_unnamed(seen.design, seen.sample, seen.observed):
        return None
    return Finding(people.UNNAMED, people.REMEDY, True)


def clusters(seen: Evidence) -> Finding | None:
    """Residuals that are alike within the levels of a column, in the model or beside it."""
    columns = seen.columns
    candidates = {
        name: codes for name, own in columns.items() if (codes := _levels(own)) is not None
    }
    worst = None
    for name, codes in candidates.items():
        if is_constant_within(seen.observed.y, codes):  # the response in another form
            continue
        effect, chance = _design_effect(seen.scores, codes, kind_of(columns[name]) != "factor")
        is_found = effect > NOTED and chance < FALSE_ALARMS / len(candidates)
        if is_found and (worst is None or chance < worst[0]):
            worst = chance, effect, name
    if worst is None:
        return None
    _, effect, name = worst
    return Finding(
        f"Residuals are alike within the {candidates[name].max() + 1:,} levels of {name!r}, whose "
        f"rows the fit takes as independent. Intervals may be {effect**0.5:.1f} times too narrow.",
        f"If those levels were sampled, pass cluster={name!r}. If it is a predictor, make it a "
        "term.",
        bool(effect > SERIOUS),
    )


def _levels(column: pd.Series) -> np.ndarray | None:
    """Each row's level, in their order, if the column could name clusters."""
    if column.isna().any() or (column.dtype.kind == "f" and (column % 1 != 0).any()):
        return None
    column = column.astype(float) if column.dtype.kind == "f" else column  # an index has no float16
    least = (
        LEAST_CLUSTERS
        if kind_of(column) == "factor" or column.is_monotonic_increasing
        else LEAST_NUMBERED
    )
    if not least <= column.nunique() <= len(column) / 2:
        return None
    return pd.factorize(column, sort=kind_of(column) != "factor")[0]


def _design_effect(scores: np.ndarray, codes: np.ndarray, is_ordered: bool) -> tuple[float, float]:
    """By the analysis of variance, with the chance of as large a one among independent rows.

    A number such as age may act smoothly, so there only the steps between neighbours count.
    """
    sizes, n = np.bincount(codes), len(codes)
    means = np.bincount(codes, scores) / sizes
    within, free = np.sum((scores - means[codes]) ** 2) / (n - len(sizes)), len(sizes) - 1.0
    between = sizes @ (means - scores.mean()) ** 2 / free
    if is_ordered:
        bends = np.diff(means, 2) ** 2 / (1 / sizes[:-2] + 4 / sizes[1:-1] + 1 / sizes[2:])
        between, free = min(between, bends.mean()) * (bends.mean() > between / 3), free / 2
    if not within > 0:
        return 1.0, 1.0
    share = (between - within) / (between + (n / len(sizes) - 1) * within)
    return 1 + (sizes @ sizes / n - 1) * share, float(fdtrc(free, n - len(sizes), between / within))
