"""Checks that the noise is as a Gaussian model takes it to be."""

import numpy as np
from scipy.special import chdtri

from .. import _args
from ..columns.sample import thinned
from ..families.shared import wild
from .evidence import Evidence, Finding

FAR = 6  # robust s.d.
N_NEIGHBOURS, N_CANDIDATES, N_REFERENCE = 7, 20, 200


def outliers(seen: Evidence) -> Finding | None:
    """Rows far from the fit, or rows that the trees bent to fit."""
    far, share = _far_rows(seen.errors, seen.errors)
    source = "the squared error"
    if share < 0.5 and (bent := _far_from_neighbours(seen))[1] >= 0.3:
        (far, share), source = (bent[0], max(bent[1], 0.5)), ""
    if not len(far):
        return None
    rows = f"{len(far):,} rows lie" if len(far) > 1 else "One row lies"
    effect = (
        f"far from the fit, with {share:.0%} of {source}"
        if source
        else "far from all similar rows, and the trees bend to follow"
    )
    labels = seen.labels(far)
    remedy = (
        'Correct the response if it is a mistake. If it is not, family="student" describes the '
        "typical row, which changes what is estimated: its effects are not differences of means."
    )
    return Finding(
        f"{rows} {effect}.", remedy, share >= 0.5 and len(far) <= 1 + len(seen.y) / 100, labels
    )


def wild_times(seen: Evidence) -> Finding | None:
    """A few times far from all others, such as 0.0001 for day zero or 99999 for unknown."""
    logs = np.log(seen.observed.y) - seen.rows.offsets.sum(axis=0)
    order, few = np.argsort(logs), max(3, len(logs) // 20)
    if len(logs) < 20:
        return None
    spread = np.ptp(np.quantile(logs, [0.1, 0.9])) / 2.56
    gaps, far = np.diff(logs[order]), np.zeros(0, int)
    # The shortest times of any sample lie far apart on the log scale, and the longest do not.
    if (low := np.flatnonzero(gaps[:few] > max(5, 3 * spread))).size:
        far = order[: low[-1] + 1]
        far = far[seen.observed.exact[far] > 0]  # a row that is censored so early tells nothing
    if (high := np.flatnonzero(gaps[-few:] > max(2, 2 * spread))).size:
        far = np.append(far, order[len(order) - few + high[0] :])
    if not len(far):
        return None
    return Finding(
        f"{len(far):,} of the times, such as {seen.observed.y[far[0]]:g}, lie far from all others "
        f"on the log scale, where they widen the whole distribution.",
        "If they are codes for an unknown time, correct them. For events on day zero, use half of "
        "the smallest real time.",
        True,
        seen.labels(far),
    )


def _far_rows(errors: np.ndarray, reference: np.ndarray) -> tuple[np.ndarray, float]:
    """Places of the far errors, the farthest first, and their share of the sum of squares."""
    spread = np.quantile(np.abs(reference), 0.9) / 1.645
    far = np.flatnonzero(np.abs(errors) > FAR * max(spread, 1e-5))
    far = far[np.argsort(-np.abs(errors[far]))]
    return far, float(np.sum(errors[far] ** 2) / max(np.sum(errors**2), 1e-300))


def _far_from_neighbours(seen: Evidence) -> tuple[np.ndarray, float]:
    """A fit that follows a wild row leaves it no residual, so ask the rows nearby instead."""
    n, y = len(seen.y), seen.y - seen.rows.offsets.sum(axis=0) / seen.unit
    if n < 4 * N_NEIGHBOURS or not len(seen.rows.X) or seen.design.random:
        return np.zeros(0, int), 0.0
    # The fitted mean without the row's own pull would be the best guide to similarity, but it is
    # what is in doubt. So rows are alike if they are alike in the columns that the trees use.
    columns = np.argsort(-seen.column_shares)[:10]
    X = seen.rows.X[columns, :n] * np.sqrt(seen.column_shares[columns, None]).astype(np.float32)
    X = np.vstack([X, seen.rows.linear[:10] / 10, seen.rows.varying / 2], dtype=np.float32)
    candidates = np.argsort(-np.abs(y - np.median(y)))[:N_CANDIDATES]
    asked = np.concatenate([candidates, thinned(n, N_REFERENCE)])
    is_itself = asked[:, None] == seen.some
    distances = sum((x[asked, None] - x[seen.some]) ** 2 for x in X) + 1e9 * is_itself
    near = y[seen.some[np.argpartition(distances, N_NEIGHBOURS, axis=1)[:, :N_NEIGHBOURS]]]
    errors = y[asked] - np.median(near, axis=1)
    own, reference = errors[: len(candidates)], errors[len(candidates) :]
    far, _ = _far_rows(own, reference)
    # On a steep or peaked surface the neighbours differ among themselves too.
    far = far[np.abs(own[far]) > 2 * np.ptp(np.sort(near[far])[:, 1:-1], axis=1) + 3 * y.std()]
    rest = n * np.mean(np.append(reference[~np.isin(asked[len(own) :], candidates[far])], 0) ** 2)
    squares = float(np.sum(own[far] ** 2))
    return candidates[far], squares / max(squares + rest, 1e-300)


def skew(seen: Evidence) -> Finding | None:
    """Whether normal noise on the log scale would have a clearly higher likelihood."""
    y, mean, response = seen.y[seen.some], seen.mean[seen.some], seen.design.response
    if not response.is_bare or y.min() <= 0 or len(y) < 30:
        return None
    usual = y <= np.quantile(y, 0.99, method="lower")  # a few wild rows are no skew
    if not y[usual].std() or np.mean(((y[usual] - y[usual].mean()) / y[usual].std()) ** 3) < 1:
        return None
    logs, order = np.log(y), np.argsort(mean)
    in_bins = [logs[rows] - logs[rows].mean() for rows in np.array_split(order, 10)]
    direct = logs - np.log(np.maximum(mean, y.min()))
    log_sd = max(min(np.concatenate(in_bins).std(), direct.std()), 1e-9)
    sd = np.sqrt(np.mean((y - mean) ** 2 + seen.variance[seen.some]))
    if "scale" in seen.design.forests:  # each row has its own s.d., and the likelihood their logs
        spreads = seen.simulated.std(axis=0) / seen.unit
        sd = np.exp(np.log(np.maximum(spreads, 1e-300)).mean())
    gain = np.log(max(sd, 1e-300) / log_sd) - logs.mean()
    if gain < 0.1:
        return None
    name = _args.quoted(response.name)
    return Finding(
        f"The response {response.name!r} is positive and skewed, so its largest values drive the "
        "fit, and intervals have the wrong shape.",
        f'For its mean, pass family="gamma". Or fit log({name}) ~ ..., which changes what is '
        "estimated to the mean log.",
        gain > 0.3,
    )


def excused_rows(seen: Evidence) -> Finding | None:
    """Heavy tails can take a rare group for outliers, and a chain that has done so stays there."""
    alike = np.flatnonzero(wild.mark(seen.errors, seen.rows)[1])
    if len(alike) < 3:  # two wild rows may be neighbours by chance
        return None
    return Finding(
        f"Student's t takes {len(alike)} rows for outliers, although their predictors are alike.",
        'If they are right, give what sets them apart to linear=, or pass family="gaussian".',
        True,
        seen.labels(alike),
    )


def uneven_noise(seen: Evidence) -> Finding | None:
    """Whether the errors' size differs between the thirds of the fitted mean, or of a term."""
    sizes, design = np.abs(seen.errors[seen.some]), seen.design
    if "scale" in design.forests or len(sizes) < 60 or np.median(sizes) < 1e-5:
        return None
    sizes = np.minimum(sizes, np.quantile(sizes, 0.98))
    sizes /= sizes.mean()
    along = np.vstack(
        [seen.mean, seen.rows.X[:, : len(seen.y)], seen.rows.linear, seen.rows.varying]
    )
    along = along[:, seen.some]
    low, high = np.quantile(along, [1 / 3, 2 / 3], axis=1, method="lower")[..., None]
    third = (along > low).astype(np.int8) + (along >= high)
    counts = np.array([(third == k).sum(axis=1) for k in range(3)])
    sums = np.array([np.where(third == k, sizes, 0).sum(axis=1) for k in range(3)])
    means = sums / np.maximum(counts, 1)
    scores = (counts * (means - 1) ** 2).sum(axis=0) / sizes.var()
    best = int(scores.argmax())
    compared = means[counts[:, best] >= 10, best]
    ratio = compared.max() / max(compared.min(), 1e-9)
    if scores[best] < chdtri(2, 0.002 / len(along)) or ratio < 1.5:
        return None
    names = ["the fitted mean", *(repr(design.terms[k].name) for k in design.term_of_column)]
    names += [repr(name) for term in design.linear + design.varying for name in term.names]
    return Finding(
        f"The noise is {ratio:.1f} times as large in one third of {names[best]} as in another, so "
        "predictive intervals are too narrow for some rows and too wide for others.",
        'Pass scale=".".',
        bool(ratio >= 3),
    )
