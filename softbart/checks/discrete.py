"""Checks of models of counts and classes."""

import numpy as np
from scipy.special import chdtri

from .. import _args
from ..columns.sample import in_bins
from .evidence import Evidence, Finding


def overdispersion(seen: Evidence) -> Finding | None:
    """Pearson's statistic, over the degrees of freedom that the fit leaves."""
    observed = seen.observed
    # The mean of a 0/1 response fixes its variance, and an exposure can make its mean anything.
    if (observed.y * observed.size).max() <= 1:
        return None
    used = ~np.isnan(seen.pearson[0]) & (observed.size > seen.family.is_classes)
    cases, (squares, leverage) = observed.cases[used], seen.pearson[:, used]
    if cases.sum() < 10:
        return None
    free = max(cases.sum() - cases @ leverage, 0.1 * cases.sum())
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
    cases, y, mean = seen.observed.cases[seen.some], seen.y[seen.some], seen.mean[seen.some]
    observed = (y == 0) @ cases

    def is_excess(chances: np.ndarray) -> bool:
        """The fit has seen these zeros, so the variance of new ones is on the safe side."""
        expected, sd = chances @ cases, np.sqrt((chances * (1 - chances)) @ cases)
        return observed > max(expected + 2.5 * sd, 1.05 * expected, expected + 0.01 * cases.sum())

    chances = seen.family.zero_chance(seen.posterior.at(seen.rows.take(seen.some))).mean(axis=0)
    if y.max() <= 1 or not is_excess(chances):
        return None
    remedy = 'Pass zeros=".", which gives the chance of a zero a model of its own.'
    if seen.family.if_overdispersed:  # would the dispersion that fits best explain them?
        from scipy.stats import nbinom

        thetas = np.geomspace(0.01, 1000, 40)[:, None]
        shares = thetas / (thetas + mean)
        theta = thetas[(nbinom.logpmf(y, thetas, shares) @ cases).argmax()]
        # The fit has followed some of the noise, which hides that much of the dispersion.
        if not is_excess(np.minimum(1.3 * (theta / (theta + mean)) ** theta, 1)):
            remedy = seen.family.if_overdispersed
    return Finding(
        f"{observed / cases.sum():.1%} of the counts are zero, where the model expects "
        f"{chances @ cases / cases.sum():.1%}.",
        remedy,
    )


def truncation(seen: Evidence) -> Finding | None:
    """Counts that could not have been zero, such as the nights of those who were admitted."""
    if (seen.y == 0).any():
        return None
    chances = seen.family.zero_chance(seen.posterior.at(seen.rows.take(seen.some))).mean(axis=0)
    cases, name = seen.observed.cases[seen.some], seen.design.response.name
    if (expected := chances @ cases) < max(8, 0.03 * cases.sum()):
        return None
    quoted = _args.quoted(name) if seen.design.response.is_bare else name
    return Finding(
        f"No count is zero, where the model expects {expected / cases.sum():.0%} to be. If zeros "
        "could not be recorded, the counts are truncated, and coefficients are too near zero.",
        f"To describe the recorded counts, fit I({quoted} - 1) ~ ... For the rate behind them, add "
        'the rows with zeros, and pass zeros=".".',
        bool(expected > 0.1 * cases.sum()),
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
