"""Which start-stop rows belong to one person."""

import numpy as np
import pandas as pd

from ..columns.sample import Sample
from ..design.design import Design
from ..families.shared.base import Observed

UNNAMED = (
    "Rows start where others stop, as if one person had several. Each row then counts as a person: "
    "those who live longer count more in averages, and recurrent events look independent."
)
REMEDY = 'Say who is one person, with cluster="id".'


def earlier_rows(design: Design, sample: Sample, observed: Observed) -> np.ndarray:
    """For each row, the one before it of the same person, or -1.

    A cluster is a person unless its rows overlap in time, as those of a hospital do.
    """
    earlier = np.full(len(sample), -1)
    if observed.entry is None or design.sampling.cluster not in sample.columns:
        return earlier
    clusters = design.sampling.clusters(sample)
    order = np.lexsort((observed.entry, clusters))
    follows = np.diff(clusters[order]) == 0
    overlaps = observed.entry[order][1:] < observed.y[order][:-1] * (1 - 1e-9)
    if overlaps[follows].sum() < follows.sum() / 10:  # a few overlaps are slips in the data
        earlier[order[1:][follows]] = order[:-1][follows]
    return earlier


def are_unnamed(design: Design, sample: Sample, observed: Observed) -> bool:
    """Whether nearly every row that starts late carries on another, and no cluster says which."""
    if observed.entry is None or (earlier_rows(design, sample, observed) >= 0).any():
        return False
    starts = pd.Series(observed.entry[observed.entry > observed.entry.min()]).value_counts()
    stops = pd.Series(observed.y).value_counts().reindex(starts.index, fill_value=0)
    matched = np.minimum(starts, stops).sum()
    return bool(matched >= max(5, len(sample) / 20) and matched >= 0.9 * starts.sum())
