"""One term's coefficients, their errors, and the test that they are enough.

With r the term less its regression m on the other terms, w the working weights and e the scores,

    coefficient = sum of r (w (f(a, x) - f(m, x)) + e) / sum of w r r.

An error in the fit f then matters only as far as m is wrong too.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import stdtr

from ..columns.sample import is_constant_within
from ..correction.influence import Influence
from ..correction.targets import group_means
from .projection import Residuals
from .regressors import Regressor
from .working import Working

# Of the confounding that the curves take out of a GLM's coefficient, about this share may be left.
# It was settled on benchmarks/coefficients.py, and costs nothing where the GLM is right.
LEFT_OVER = 1 / 3
ONLY_LINES = 1e-9  # the share of their prior variance at which curves count for nothing
# A column gets no coefficient if lines leave just the first share of its variance, or curves the
# second share of the rest.
ROUNDING, DETERMINED = 1e-8, 1e-3
N_BENDS, N_PARTNERS = 4, 8  # curves, and columns to interact with, that the test looks along
FEW_CLUSTERS = 100  # as for a propensity
MODEL_WORTH = 20  # the rows that the model's own variance counts for, beside the squared residuals


class Found(NamedTuple):
    """For each contrast of a term. One that the other terms determine has NaN."""

    estimates: np.ndarray
    errors: np.ndarray
    free: np.ndarray  # degrees of freedom
    draws: np.ndarray  # (draw, contrast)
    p_bend: float

    def plus(self, other: "Found") -> "Found":
        """The sum of two coefficients of the same rows."""
        first, second = ((own.draws - own.estimates) / own.errors for own in (self, other))
        shared = np.mean(first * second, axis=0) / np.sqrt(
            np.mean(first**2, 0) * np.mean(second**2, 0)
        )
        return Found(
            self.estimates + other.estimates,
            np.hypot(
                self.errors + shared * other.errors,
                np.sqrt(1 - shared.clip(-1, 1) ** 2) * other.errors,
            ),
            np.minimum(self.free, other.free),
            self.draws + other.draws,
            _simes(np.array([self.p_bend, other.p_bend])),
        )

    @classmethod
    def nothing(cls, n_draws: int, size: int) -> "Found":
        gaps = np.full((n_draws, size), np.nan)
        return cls(gaps[0], gaps[0], np.full(size, np.inf), gaps, np.nan)


def estimate(working: Working, term: Regressor) -> Found:
    whiten = working.study.whitening
    kept = ~whiten.touching(term.reading.missing)
    lines, weights = term.lines()[: len(term.contrasts)], working.weights * kept
    columns, n_own = np.vstack([lines, _bends(working, term, lines)]), len(lines)
    # A propensity is made of the other terms, so it can only be held fixed for the treatment.
    is_varying = any(own.term.name == term.name for own in term.design.varying)
    supplied = [t for t in working.regressors if t.term.expression.is_supplied and not is_varying]
    projection, left_out = working.projection(kept), working.adjusters.owned_by([term, *supplied])
    means = _group_means(working, lines)

    def adjusted(some: np.ndarray, share: float) -> Residuals:
        left = projection.residuals(whiten(np.vstack([some, *means])).T, left_out, share)
        left = left._replace(values=left.values * kept[:, None])
        return _beyond(left, slice(len(some), None), slice(len(some)), weights) if means else left

    left = adjusted(columns, share := _count(working, term) / working.n_cases)
    own = _columns(left, slice(n_own))
    bends = _beyond(left, slice(n_own), slice(n_own, None), weights)
    sizes = (columns - np.average(columns, 1, weights + 1e-300)[:, None]) ** 2 @ weights
    straight, floor = adjusted(lines, ONLY_LINES), ROUNDING * sizes + 1e-6 * weights.mean()
    inverse, inverse_of_lines = _inverse(own, weights), _inverse(straight, weights)
    is_known = 1 / np.diag(inverse) > DETERMINED / np.diag(inverse_of_lines) + floor[:n_own]
    bends = _columns(bends, weights @ bends.within**2 > (DETERMINED * sizes + floor)[n_own:])

    moves: np.ndarray | None = None
    if _is_of_few_clusters(working, term):
        gap = adjusted(whiten.undo(working.refitted[None]), share).within[:, 0]
    else:
        gap, moves = map(
            whiten, _gap(working, term, supplied, lines.T, whiten.undo(own.within.T).T)
        )
    scores = working.errors + working.penalty + weights * (gap + working.of_groups)
    estimates = _totals(own, scores) @ inverse
    of_glm = _totals(straight, working.errors + working.penalty + weights * working.refitted)
    doubt = LEFT_OVER * (estimates - of_glm @ inverse_of_lines)

    explained = weights * (own.within @ estimates)
    both = Residuals(*(np.hstack([a @ inverse, b]) for a, b in zip(own, bends, strict=True)))
    variances, free, noise = _scatter(working, both, weights * gap - explained, moves, n_own)
    tests = _totals(bends, scores - explained) / np.sqrt(variances[n_own:] + 1e-300)
    unit = np.where(is_known, working.regression.unit / term.unit, np.nan)
    return Found(
        estimates * unit,
        np.sqrt(variances[:n_own] + doubt**2) * unit,
        np.where(is_known, free[:n_own], np.inf),
        (estimates + noise + working.resampling.normal(doubt[None], 40)) * unit,
        _simes(2 * stdtr(free[n_own:], -np.abs(tests))) if is_known.any() else np.nan,
    )


def _totals(columns: Residuals, scores: np.ndarray) -> np.ndarray:
    return scores @ columns.values + columns.extra.sum(axis=0)


def _group_means(working: Working, lines: np.ndarray) -> list[np.ndarray]:
    rows = working.training.rows
    return [means[:, rows.random[k].codes] for k, means in group_means(lines, rows) if len(means)]


def _count(working: Working, term: Regressor) -> float:
    """Of its independent values: a term of whole groups has one for each."""
    each = [own.codes for own in working.training.rows.random] + [working.study.units.codes]
    groupings = [codes for codes in each if codes is not None]
    whole = [
        len(set(codes)) for codes in groupings if is_constant_within(term.reading.values, codes)
    ]
    return min([working.n_cases, *whole])


def _is_of_few_clusters(working: Working, term: Regressor) -> bool:
    """Trees that take rows as independent tell such clusters apart, and follow their noise.

    So the term is then adjusted by the regression alone.
    """
    units = working.study.units
    if units.codes is None or working.effects or units.is_modelled or units.n_free >= FEW_CLUSTERS:
        return False
    return is_constant_within(term.reading.values, units.codes)


def _bends(working: Working, term: Regressor, lines: np.ndarray) -> np.ndarray:
    """Columns that have no effect if one coefficient is enough, as (column, row)."""
    partners = [
        column
        for other, column in working.adjusters.directions
        if other is not term and not other.term.expression.is_supplied
    ]
    own = lines if term.codes is None else term.directions
    products = [one * other for one in own for other in partners[:N_PARTNERS]]
    return np.vstack([term.curves(count=N_BENDS), *products])


def _columns(left: Residuals, which: slice | np.ndarray) -> Residuals:
    return Residuals(*(part[:, which] for part in left))


def _inverse(left: Residuals, weights: np.ndarray) -> np.ndarray:
    gram = (left.values * weights[:, None]).T @ left.within
    return np.linalg.inv(gram + np.diag(1e-10 * np.diag(gram) + 1e-9 * weights.mean() + 1e-300))


def _beyond(left: Residuals, given: slice, rest: slice, weights: np.ndarray) -> Residuals:
    """Some columns' residuals on some others as well."""
    first, second = _columns(left, given), _columns(left, rest)
    slopes = _inverse(first, weights) @ ((first.values * weights[:, None]).T @ second.within)
    return Residuals(*(b - a @ slopes for a, b in zip(first, second, strict=True)))


def _gap(
    working: Working, term: Regressor, held: list[Regressor], lines: np.ndarray, left: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """f(a, x) - f(m, x) in each row, and how each draw of it departs from that.

    For levels, f(m, x) is their mix.
    """
    source, design = working.training.rows, term.design
    rows, expected = source.take(slice(None)), lines - left
    numbers = [design.term_numbers.get(own.name, -1) for own in (term, *held)]
    using = np.isin(design.term_of_column, numbers)
    change = working.moving_part(rows, using)
    for own in held:
        own.set_like(rows, source, 0)
    if term.codes is None:
        term.set_to(rows, expected[:, 0])
        change -= working.moving_part(rows, using)
    else:
        for row, share in zip(term.examples, [1 - expected.sum(axis=1), *expected.T], strict=False):
            term.set_like(rows, source, row)
            change -= working.moving_part(rows, using) * share
    mean = change.mean(axis=0)
    gap = working.on_scale(working.link) - working.on_scale(working.link - mean)
    if term in working.adjusters.terms:
        gap += left @ working.slopes[working.adjusters.owned_by([term])[: left.shape[1]]]
    return gap, (change - mean) * working.gain


def _scatter(
    working: Working,
    columns: Residuals,
    unexplained: np.ndarray,
    moves: np.ndarray | None,
    n_drawn: int,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Of the sum of each column times the scores: its variance and degrees of freedom.

    For the first `n_drawn`, also draws of its error. Without `moves`, no trees were used.
    """
    values, resampling, cases = columns.values, working.resampling, working.training.observed.cases
    weighted = values * working.weights[:, None]
    on_groups = [Z @ weighted for Z in working.groups]
    # Another draw of the other terms' effects gives another sum, as far as they are not balanced.
    drawn = np.zeros((len(working.deviations), values.shape[1]))
    if moves is not None:
        drawn += (moves - working.deviations) @ weighted
    for effects, own in zip(working.effects, on_groups, strict=True):
        drawn += (effects.draws - effects.mean) @ own
    spread = values * unexplained[:, None] + columns.extra
    if working.study.units.codes is None:
        modelled = weighted * values
        modelled *= np.sum(weighted * columns.within, axis=0) / (modelled.sum(axis=0) + 1e-300)
        parts = values * working.errors[:, None] + spread
        seen = parts**2 / cases[:, None] + modelled * working.followed[:, None] / cases[:, None]
        total, count = modelled.sum(axis=0), 1e-300 + modelled.sum(axis=0) ** 2
        count /= 1e-300 + (1 / cases) @ modelled**2
        trust = count / (count + MODEL_WORTH)
        variances = trust * seen.sum(axis=0) + (1 - trust) * total
        if working.regression.has_fixed_noise:  # where nothing happened, residuals show nothing
            variances, free = np.maximum(variances, total), np.full(len(total), np.inf)
        else:
            free = np.minimum(
                count / trust**2, max(working.n_cases - working.adjusters.n_lines - 1, 1)
            )
        roots = np.copysign(
            np.sqrt(seen * (variances / np.maximum(seen.sum(axis=0), 1e-300))), parts
        )
        noise = resampling.normal(roots[:, :n_drawn], 1) * resampling.tail(free[:n_drawn])
    else:
        shares = weighted * values
        shares /= np.maximum(shares.sum(axis=0), 1e-300)
        if moves is None:
            codes, terms = working.study.units.codes, working.adjusters.terms
            spent = sum(t.width for t in terms if is_constant_within(t.reading.values, codes))
            n_free = working.study.units.n_free
            scale = np.sqrt(n_free / max(n_free - spent + 1, 1))  # one line is allowed for already
            errors, spread = (working.errors + unexplained) * scale, columns.extra
            resampling = working.resampling_of(errors, np.zeros_like(working.deviations))
        influence = Influence(values[:, None], spread, shares, on_groups, np.zeros(1))
        resampling.fill([influence])
        ones = [np.ones(values.shape[1])]
        (both,), free, variances = resampling.noise([influence], ones, ones)
        noise = both.of_groups[:, :n_drawn]
    return variances + drawn.var(axis=0), free, noise + drawn[working.study.stand_ins, :n_drawn]


def _simes(p_values: np.ndarray) -> float:
    """Simes' (1986) test that none of them is real. With nothing to test, nothing can bend."""
    ranks = np.arange(1, len(p_values) + 1)
    return float(np.min(np.sort(p_values) * len(p_values) / ranks, initial=1))
