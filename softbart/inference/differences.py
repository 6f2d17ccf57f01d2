"""Contrasts between the estimates of one table, and the test that there are none."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import stats

from ..columns.values import label
from .averages import Averages, Axis

MAX_JOINT = 12  # directions in a Wald test. With more, their covariance is too rough.
LEAST_SHARE = 1e-3  # of the largest variance, for a direction to count


@dataclass(frozen=True)
class Test:
    """The test that estimates are the same for all values of a column.

    Attributes
    ----------
    p_value : float
    statistic : float
        Wald's chi-squared; or where the contrasts are many, the largest square of one's z.
    df : int
        The number of independent contrasts.
    """

    __test__ = False  # for pytest, which would collect it by its name

    column: str
    p_value: float
    statistic: float
    df: int

    def __repr__(self) -> str:
        return (
            f"Test that the estimates are the same for all values of {self.column}: "
            f"p = {self.p_value:.3g}, from {self.df} contrast{'s' if self.df > 1 else ''}."
        )


def contrasted(averages: Averages, number: int, name: str) -> Averages:
    """Each value of the column `name` of one axis, against its first."""
    axis = averages.axes[number]
    labels = pd.DataFrame({k: [label(v) for v in own] for k, own in axis.columns.items()})
    values = labels.pop(name).to_numpy()
    keys = list(map(tuple, labels.drop(columns="extrapolated", errors="ignore").to_numpy()))
    firsts = {key: k for k, key in enumerate(keys) if values[k] == values[0]}
    later = [k for k, key in enumerate(keys) if values[k] != values[0] and key in firsts]
    if not later:
        why = (
            "has only one value"
            if len(set(values)) == 1
            else "has no two values with the other labels alike"
        )
        raise ValueError(f"{name!r} {why} in this table, so there is nothing to compare.")
    first, is_ratio = [firsts[keys[k]] for k in later], averages.null == 1

    def compared(flat: np.ndarray) -> np.ndarray:
        shaped = flat.reshape(-1, *(own.size for own in averages.axes))
        after, before = (shaped.take(own, number + 1) for own in (later, first))
        return (after / before if is_ratio else after - before).reshape(*flat.shape[:-1], -1)

    def against(words: list[str]) -> list[str]:
        wrapped = [f"({word})" if " vs " in word else word for word in words]
        return [f"{wrapped[a]} vs {wrapped[b]}" for a, b in zip(later, first, strict=True)]

    columns = {k: own.iloc[later].reset_index(drop=True) for k, own in axis.columns.items()}
    columns[name] = pd.Series(against(list(values)), dtype=object)
    words = {
        title: [own[k] for k in later]
        if all(own[a] == own[b] for a, b in zip(later, first, strict=True))
        else against(list(own))
        for title, own in axis.words.items()
    }
    notes = list(averages.caption.notes)
    if lost := np.count_nonzero(values != values[0]) - len(later):
        notes.append(
            f"Left out, for lack of a match with {name} = {values[0]}: {lost} of the labels."
        )
    how = "divided by" if is_ratio else "less"
    clauses = [*averages.caption.clauses, f"for each {name} {how} that for {values[0]}"]
    heading = (
        "Difference"
        if averages.null is None
        else f"{'Ratio of' if is_ratio else 'Difference in'} {averages.heading.lower()}"
    )
    return Averages(
        compared(averages.draws),
        [*averages.axes[:number], Axis(columns, words), *averages.axes[number + 1 :]],
        heading + "s" * (averages.null is not None and not heading.endswith("s")),
        averages.caption._replace(clauses=clauses, notes=notes),
        averages.kinds,
        float(is_ratio),
        averages.by_median,
        None if averages.estimates is None else compared(averages.estimates),
        averages.free,
        averages.n_imputations,
    )


def test(contrasts: Averages, name: str) -> Test:
    """Wald's, with the covariance of the draws. With few units it is Hotelling's."""
    draws = contrasts.draws.reshape(-1, contrasts.draws.shape[2])
    draws = np.log(draws) if contrasts.null == 1 else draws
    draws = draws[:, np.ptp(draws, axis=0) > 0]
    draws = draws / np.abs(draws).max(axis=0)
    if len(draws) < 20:
        raise ValueError("A test needs at least 20 draws. Fit with more, or call refine().")
    if not draws.size:
        return Test(name, 1.0, 0.0, 0)
    free = float(np.clip(contrasts.free, 1, len(draws) / 2))
    # Draws with a t tail may have no variance, so each one's scale comes from its interval.
    low, middle, high = np.quantile(draws, [0.025, 0.5, 0.975], axis=0)
    reach = np.where(middle > 0, middle - low, high - middle).clip(1e-300)
    scores = middle / reach * stats.t.isf(0.025, free)
    correlations = np.atleast_2d(np.corrcoef(draws.T))
    variances, directions = np.linalg.eigh(correlations)
    kept = variances > LEAST_SHARE * variances.max()
    size = int(kept.sum())
    if size == 1 or size > min(MAX_JOINT, free / 2):
        largest = np.abs(scores).max()
        return Test(
            name, min(1.0, float(2 * size * stats.t.sf(largest, free))), float(largest**2), size
        )
    scores = draws.mean(axis=0) / draws.std(axis=0) * np.sqrt(free / (free - 2))
    wald = np.sum((scores @ directions[:, kept]) ** 2 / variances[kept])
    left = free - size + 1
    return Test(name, float(stats.f.sf(wald * left / (free * size), size, left)), float(wald), size)
