"""Checks of a censored response, mostly from its events and those that it expects."""

import numpy as np
from scipy.special import ndtri

from ..columns.sample import in_bins, thinned
from ..families.shared import pieces, tallies, turnbull
from ..families.shared.base import Observed
from ..posterior import over_time
from .evidence import Evidence, Finding
from .rows import has_small_strata

N_STRETCHES, N_DRAWS, MAX_ROWS = 12, 25, 20_000
LEAST_GAP, SERIOUS_GAP = 0.05, 0.08  # of survival
LEVELS = np.array([0.05, 0.15, 0.3, 0.5, 0.7, 0.85, 0.95])
LEAST_DRIFT = 0.3  # of a log hazard ratio over the follow-up, for a change of two s.d.


def _tallied(seen: Evidence) -> tuple[np.ndarray, Observed, np.ndarray, np.ndarray, np.ndarray]:
    """Some rows, their response, the cuts, and their events and expected events by the cases."""
    family, posterior = over_time.family_of(seen.posterior, "This"), seen.posterior.at_most(N_DRAWS)
    some = thinned(len(seen.y), MAX_ROWS)
    observed, rows = seen.observed.take(some), seen.rows.take(some)
    cuts = pieces.cuts(seen.observed, most=N_STRETCHES)

    def block(part: slice) -> np.ndarray:
        at = posterior.at(rows.take(part))
        events, expected = tallies.by_stretch(family, at, observed.take(part), cuts)
        return np.array([events, expected.mean(axis=0)])

    events, expected = posterior.fill(block, len(some)) * observed.cases[:, None, None]
    return some, observed, cuts, events, expected


def curves(seen: Evidence) -> Finding | None:
    """The fitted curve against Kaplan-Meier's, overall and in groups of predicted risk."""
    if has_small_strata(seen):  # which has a finding of its own
        return None
    if seen.observed.ends is not None:
        return _against_turnbull(seen)
    some, observed, cuts, events, expected = _tallied(seen)
    tied = pieces.as_fitted(observed)
    spent = np.diff(tallies.time_at_risk(tied, cuts)) * observed.cases[:, None]
    count = int(np.clip(events.sum() // 40, 1, 4))
    groups = [np.arange(len(some)), *in_bins(seen.mean[some], observed.cases, count)]
    worst = 0.0, 0, 0.0, 0.0, 0.0
    for number, rows in enumerate(groups):
        # In a stretch, one event raises the cumulative hazard by one over the number at risk.
        at_risk = spent[rows].sum(axis=0) / np.diff(cuts)
        rise = np.where(at_risk >= 5, 1 / np.maximum(at_risk, 5), 0)
        real, fitted = (own[rows].sum(axis=(0, 1)) for own in (events, expected))
        error = np.sqrt(np.cumsum(np.maximum(real, fitted) * rise**2))
        real, fitted = np.cumsum(real * rise), np.cumsum(fitted * rise)
        gaps = np.abs(np.exp(-real) - np.exp(-fitted))
        gaps *= np.abs(real - fitted) > np.where(gaps > SERIOUS_GAP, 3.0, 3.3) * error
        if gaps[k := gaps.argmax()] > worst[0]:
            worst = gaps[k], number, cuts[k + 1], np.exp(-fitted[k]), np.exp(-real[k])
    gap, number, time, model, data = worst
    if gap < LEAST_GAP:
        return None
    whom = _whom(number, len(groups), "highest risk", "lowest risk", "middling risk")
    remedy = seen.family.if_miscalibrated
    if "main" not in seen.design.forests and seen.design.linear:
        remedy = 'Move the terms from linear= into the formula, and pass family="hazard".'
    return Finding(
        f"The fitted survival curve misses the data: for {whom}, it is {model:.2f} at time "
        f"{time:.4g}, where Kaplan-Meier's is {data:.2f}. See plot_ppc(by=).",
        remedy,
        bool(gap > SERIOUS_GAP),
    )


def _whom(number: int, count: int, first: str, last: str, between: str) -> str:
    """The groups are all rows, and then some in the order of their fitted values."""
    if number == 0 or count == 2:
        return "all rows"
    return f"the rows at {first if number == 1 else last if number == count - 1 else between}"


def _against_turnbull(seen: Evidence) -> Finding | None:
    """Each bound is taken as its chance under the fit, so that limits may differ between rows."""
    family, posterior = seen.family, seen.posterior.at_most(N_DRAWS)
    observed, at = seen.observed.take(seen.some), posterior.at(seen.rows.take(seen.some))
    bounds = np.array([family.cdf(own, at) for own in observed.bounds])
    low, high = bounds[..., None]
    # Under the fit, the chance of lying below each level has that level as its mean.
    pulls = np.clip((LEVELS - low) / np.maximum(high - low, 1e-12), 0, 1).mean(axis=0) - LEVELS
    count = int(np.clip(len(pulls) // 100, 1, 4))
    groups = [np.arange(len(pulls)), *in_bins(seen.mean[seen.some], observed.cases, count)]
    worst = 0.0, 0, 0.0, 0.0
    for number, rows in enumerate(groups):
        squares = np.sum(pulls[rows] ** 2, axis=0) + 0.25
        if not (is_sure := np.abs(pulls[rows].sum(axis=0)) > 3.5 * np.sqrt(squares)).any():
            continue
        some = bounds[:, :: max(1, len(rows) // 200), rows].reshape(2, -1)
        points, shares = turnbull.estimate(some, np.ones(some.shape[1]))
        found = np.append(0, shares)[np.searchsorted(points, LEVELS, "right")]
        gaps = np.abs(found - LEVELS) * is_sure
        worst = max(worst, (gaps.max(), number, LEVELS[gaps.argmax()], found[gaps.argmax()]))
    gap, number, level, share = worst
    if gap < LEAST_GAP:
        return None
    whom = _whom(
        number,
        len(groups),
        "the lowest fitted values",
        "the highest fitted values",
        "middling fitted values",
    )
    return Finding(
        f"The fitted distribution misses the data: for {whom}, Turnbull's estimate puts "
        f"{share:.0%} of the responses below their fitted {level:g} quantile. See plot_ppc(by=).",
        family.if_miscalibrated,
        bool(gap > SERIOUS_GAP),
    )


def proportional_hazards(seen: Evidence) -> Finding | None:
    """For each term that the model holds proportional, the score test of a drift in its ratio."""
    design, (some, _, _, events, expected) = seen.design, _tallied(seen)
    rows, has_trend = seen.rows.take(some), bool(seen.family.trend_links)
    columns = np.vstack(
        [rows.linear[: len(design.linear_names)], rows.varying, rows.X[:, : len(rows)]]
    )
    terms = [own.term for own in design.linear + design.varying for _ in own.names]
    terms += [design.terms[number] for number in design.term_of_column]
    used = [
        k
        for k, term in enumerate(terms[: len(design.linear_names) if has_trend else None])
        if not term.expression.is_supplied
    ]
    if not used:
        return None
    strata = rows.strata if len(rows.strata) else np.zeros(len(rows), int)
    columns = columns[used] - columns[used].mean(axis=1, keepdims=True)
    columns /= 2 * np.maximum(columns.std(axis=1, keepdims=True), 1e-9)
    worst = 0.0, 0, 0.0
    for real, fitted in zip(events.swapaxes(0, 1), expected.swapaxes(0, 1), strict=True):
        pulls, sizes = np.zeros((2, len(columns), real.shape[1]))
        for stratum in np.unique(strata):  # against the mean of those at risk in each stretch
            x, own, mean = (v[..., strata == stratum] for v in (columns, real.T, fitted.T))
            total = np.maximum(mean.sum(axis=1), 1e-12)
            centre = x @ mean.T / total
            pulls += x @ own.T - centre * own.sum(axis=1)
            sizes += (x**2 @ mean.T / total - centre**2) * own.sum(axis=1)
        place = (real.sum(axis=0).cumsum() - real.sum(axis=0) / 2) / real.sum()
        place = place - (sizes @ place / np.maximum(sizes.sum(axis=1), 1e-12))[:, None]
        information = np.maximum((sizes * place**2).sum(axis=1), 1e-12)
        drift = (pulls * place).sum(axis=1) / information
        scores = np.abs(drift) * np.sqrt(information) * (np.abs(drift) > LEAST_DRIFT)
        if scores[k := int(scores.argmax())] > worst[0]:
            worst = scores[k], k, drift[k]
    score, k, drift = worst
    if score < -ndtri(0.005 / len(columns) / events.shape[1]):
        return None
    remedy = 'Pass family="hazard", which lets hazard ratios change over time.'
    if used[k] < len(design.linear_names):
        remedy = 'Move the term from linear= into the formula, and pass family="hazard".'
    return Finding(
        f"Hazards are not proportional: the hazard ratio of {terms[used[k]].name!r} "
        f"{'rises' if drift > 0 else 'falls'} over the follow-up. See plot_ppc(by=).",
        remedy,
        bool(abs(drift) > 1.5),
    )
