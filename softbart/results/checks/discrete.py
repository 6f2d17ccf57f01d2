"""Checks of models of counts and classes."""

import numpy as np
from scipy.special import chdtri

from ...columns.sample import in_bins
from .evidence import Evidence, Finding


def overdispersion(seen: Evidence) -> Finding | None:
    """Pearson's statistic, over the degrees of freedom that the fit leaves."""
    variance = seen.family.variance(seen.mean, seen.observed)
    used = variance > 1e-3 / np.maximum(seen.observed.size, 1) ** 2
    # The mean of a 0/1 response fixes its variance, and an exposure can make its mean anything.
    if seen.observed.cases[used].sum() < 10 or (seen.observed.y * seen.observed.size).max() <= 1:
        return None
    cases, squares = seen.observed.cases[used], ((seen.y - seen.mean) ** 2 / variance)[used]
    free = max(cases.sum() - cases @ (seen.variance / variance)[used], 0.1 * cases.sum())
    ratio = cases @ squares / free
    error = np.sqrt(cases @ (squares - np.average(squares, weights=cases)) ** 2) / free
    if not ratio > max(1.3, min(1 + 3 * error, 3)):
        return None
    return Finding(
        f"The response varies {ratio:.1f} times as much as the {seen.family.name} family allows, "
        "so the fit follows noise and intervals are too narrow.",
        seen.family.if_overdispersed,
        bool(ratio > 1.8),
    )


def excess_zeros(seen: Evidence) -> Finding | None:
    cases = seen.observed.cases[seen.some]
    observed, simulated = (seen.y[seen.some] == 0) @ cases, (seen.simulated == 0) @ cases
    expected = simulated.mean()
    if not observed > max(
        expected + 3 * simulated.std(), 1.1 * expected, expected + 0.02 * cases.sum()
    ):
        return None
    name = seen.design.response.name
    two_parts = f"Fit two parts: I({name} > 0) ~ ..., and I({name} - 1) ~ ... on the positive rows."
    return Finding(
        f"{observed / cases.sum():.0%} of the counts are zero, where the model expects "
        f"{expected / cases.sum():.0%}.",
        seen.family.if_overdispersed or two_parts,
    )


def calibration(seen: Evidence) -> Finding | None:
    """Hosmer and Lemeshow's statistic, on probabilities from which each row's own pull is taken."""
    trials = seen.observed.size * seen.observed.cases
    y, mean, variance = (v.reshape(len(trials), -1).T for v in (seen.y, seen.mean, seen.variance))
    pull = np.minimum(seen.observed.size * variance / np.maximum(mean * (1 - mean), 1e-12), 0.5)
    mean = np.clip(mean - pull / (1 - pull) * (y - mean), 1e-4, 1 - 1e-4)
    # Where probabilities hardly vary, that correction would sort the rows by their own responses.
    # A single draw depends on them little.
    few = seen.whole.at_most(1)
    keys = seen.family.fitted(few.at(seen.rows))[0].reshape(len(trials), -1).T
    worst = 0.0
    for events, chances, key in zip(y, mean, keys, strict=True):
        bins = in_bins(key, trials, 10)
        gaps = np.array([trials[at] @ (events - chances)[at] for at in bins])
        spreads = np.array([trials[at] @ (chances * (1 - chances))[at] + 1 for at in bins])
        if np.sum(gaps**2 / spreads) > chdtri(10, 1e-4 / len(y)):
            worst = max(worst, np.abs(gaps).sum() / trials.sum())
    if worst < 0.04:
        return None
    rigid = "main" not in seen.design.forests or seen.design.linear
    return Finding(
        f"Fitted probabilities are off by {100 * worst:.0f} points on average, among rows with "
        "similar ones. See plot_fit().",
        "Move linear terms into the formula, for the trees."
        if rigid
        else seen.family.if_miscalibrated,
        bool(worst > 0.08),
    )
