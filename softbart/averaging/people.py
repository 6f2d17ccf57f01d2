"""Which start-stop rows belong to one person."""

import numpy as np
import pandas as pd

from .. import _args
from ..columns.sample import Sample
from ..design.design import Design
from ..design.random_terms import groups_of
from ..families.shared.base import Observed

UNNAMED = (
    "Rows start where others stop, as if one person had several. Each row then counts as a person: "
    "those who live longer count more in averages, and recurrent events look independent."
)
REMEDY = 'Say who is one person, with cluster="id". Within clusters of another kind, add (1 | id).'


def earlier_rows(design: Design, sample: Sample, observed: Observed) -> np.ndarray:
    """For each row, the one before it of the same person, or -1.

    People are the clusters or the groups of a random term, whichever have rows that follow each
    other in time. Those of a hospital overlap.
    """
    earlier = np.full(len(sample), -1)
    if observed.entry is None:
        return earlier
    groupings = [design.sampling.clusters(sample)] if design.sampling.cluster else []
    groupings += [groups_of(term.factors, sample.columns)[0] for term in design.random]
    for groups in groupings:
        order = np.lexsort((observed.entry, groups))
        follows = np.diff(groups[order]) == 0
        overlaps = observed.entry[order][1:] < observed.y[order][:-1] * (1 - 1e-9)
        if overlaps[follows].sum() < follows.sum() / 10:  # a few overlaps are slips in the data
            earlier[order[1:][follows]] = order[:-1][follows]
            break
    return earlier


def are_unnamed(design: Design, sample: Sample, observed: Observed) -> bool:
    """Whether nearly every row that starts late carries on another, and no cluster says which."""
    if observed.entry is None or (earlier_rows(design, sample, observed) >= 0).any():
        return False
    starts = pd.Series(observed.entry[observed.entry > observed.entry.min()]).value_counts()
    stops = pd.Series(observed.y).value_counts().reindex(starts.index, fill_value=0)
    matched = np.minimum(starts, stops).sum()
    return bool(matched >= max(5, len(sample) / 20) and matched >= 0.9 * starts.sum())


def mind_unnamed(design: Design, sample: Sample, observed: Observed) -> None:
    if are_unnamed(design, sample, observed):
        _args.warn(f"{UNNAMED} {REMEDY}")
