"""The distribution of a new observation, for its quantiles.

Most families' is their own. Where noise is added to the link, its shape comes from each draw's
standardised residuals under Dirichlet weights, since real noise is seldom normal in its tails.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from ..columns.sample import Sample, thinned
from ..design.design import Rows
from ..design.scaling import mean_and_sd
from ..families.shared import turnbull
from ..families.shared.base import At, Observed
from ..families.shared.location import Location
from .draws import Posterior
from .new_rows import NewRows

N_ROUGH = 24  # draws, for placing thresholds
STEP, REACH = 0.35, 4  # between thresholds, in normal scores; and steps on each side of a quantile
# The normal scores at which the noise's quantiles are kept.
SCORES = np.concatenate([[-8.0], np.linspace(-3.75, 3.75, 61), [8.0]])
WIDTH, N_BINS = 0.02, 800  # of the bins of the residuals' asinh
EDGES = np.sinh(WIDTH * (np.arange(N_BINS + 1) - N_BINS / 2))


@dataclass(frozen=True)
class Law:
    """Quantiles are read off the distribution function at some thresholds around them."""

    posterior: Posterior
    q: np.ndarray

    def of(self, posterior: Posterior) -> Self:
        """For some of the draws."""
        return replace(self, posterior=posterior)

    def cdf(self, at: At, values: np.ndarray) -> np.ndarray:
        """As (draw, row, value), at values (value,) or (row, value)."""
        each = np.broadcast_to(values, (len(at.size), values.shape[-1])).T
        return np.stack([self.posterior.family.cdf(own, at) for own in each], axis=-1)

    def random(self, rng: np.random.Generator, at: At) -> np.ndarray:
        return self.posterior.family.random(rng, at)

    @cached_property
    def chances(self) -> np.ndarray:
        """Near which the thresholds lie."""
        asked = np.unique(ndtri(self.q))
        grid = STEP * np.arange(-24, 25)
        distance = np.abs(grid[:, None] - asked).min(axis=1)
        return ndtr(
            np.union1d(asked, grid[(distance > STEP / 3) & (distance < REACH * STEP + 0.01)])
        )

    def thresholds(self, quantiles: np.ndarray, steps: np.ndarray | float = 1.0) -> np.ndarray:
        """From rough quantiles at the `chances`, along the last axis. No count comes twice."""
        family = self.posterior.family
        if not family.is_discrete:
            return np.minimum(quantiles, np.nextafter(family.bounds[1], 0))
        middle = np.clip(np.searchsorted(self.chances, np.median(self.q)), 0, len(self.chances) - 1)
        counts = np.round(quantiles * steps)
        places = np.maximum(np.diff(counts, prepend=counts[..., :1]), 1).cumsum(axis=-1)
        return (places + (counts - places)[..., middle, None]) / steps

    def inverted(
        self, chances: np.ndarray, thresholds: np.ndarray, steps: np.ndarray | float = 1.0
    ) -> np.ndarray:
        """From the distribution function at thresholds to the quantiles, along the last axis."""
        family = self.posterior.family
        top = len(family.levels or [0, 1]) - 1 if family.is_classes else np.inf
        if family.is_discrete:  # whatever a correction has made of them
            chances = np.where(thresholds < 0, 0, np.where(thresholds >= top, 1, chances))
        scores = ndtri(np.sort(chances, axis=-1).clip(1e-12, 1 - 1e-12))
        asked, thresholds = ndtri(self.q), np.broadcast_to(thresholds, scores.shape)
        above = np.stack([(scores < own).sum(axis=-1) for own in asked], axis=-1)
        upper = above.clip(1, scores.shape[-1] - 1)
        (z0, z1), (t0, t1) = (
            [np.take_along_axis(own, k, -1) for k in (upper - 1, upper)]
            for own in (scores, thresholds)
        )
        outside = np.where(above == 0, (asked - z0) / STEP, 1 + (asked - z1) / STEP).clip(-8, 9)
        share = np.where(above == upper, (asked - z0) / np.maximum(z1 - z0, 1e-300), outside)
        values = t0 + share * (t1 - t0)
        if family.is_discrete:
            return self._shown((np.ceil(values * steps - 1e-9) / steps).clip(0, top))
        return values.clip(t0 / 8 if family.bounds[0] == 0 else -np.inf, family.bounds[1])

    def _shown(self, values: np.ndarray) -> np.ndarray:
        """Ordered levels count from 0, unless they are increasing numbers themselves."""
        levels = self.posterior.family.levels
        numbers = pd.to_numeric(pd.Series(levels, dtype=object), "coerce").to_numpy(float)
        is_numbers = levels and (np.diff(numbers) > 0).all()
        return (numbers[values.astype(int)] if is_numbers else values) + 0.0

    def draws(self, at: At, rows: Rows) -> np.ndarray:
        """Of each row's quantiles, as (draw, row, q)."""
        family, rough = self.posterior.family, self.posterior.at_most(N_ROUGH).at(rows)
        near = np.stack([family.quantile(rough, chance) for chance in self.chances], axis=-1)
        steps = family.steps_per_unit(at)[:, None]
        thresholds = self.thresholds(near, steps)
        return self.inverted(self.cdf(at, thresholds), thresholds, steps)

    def predictive(self, rows: Rows) -> np.ndarray:
        """The quantiles of a new observation, which allow for the fit's doubt. As (row, q)."""
        family, at = self.posterior.family, self.posterior.at(rows)
        values = np.stack([family.quantile(at, own) for own in self.q], axis=-1)
        # Two quantiles may be closer than the error of solving for them.
        values = np.sort(values)[:, np.argsort(np.argsort(self.q))]
        return self._shown(values) if family.is_discrete else values


@dataclass(frozen=True)
class Residual(Law):
    noise: np.ndarray  # as `noise_table` gives it

    @property
    def family(self) -> Location:
        assert isinstance(self.posterior.family, Location)
        return self.posterior.family

    def of(self, posterior: Posterior) -> Self:
        every = posterior.record.schedule.thin // self.posterior.record.schedule.thin
        by_chain = self.noise.reshape(*self.posterior.shape, -1)[:, every - 1 :: every]
        return replace(self, posterior=posterior, noise=by_chain.reshape(-1, len(SCORES)))

    def cdf(self, at: At, values: np.ndarray) -> np.ndarray:
        errors = self.family.to_link(values) - at.link[..., None]
        errors /= self.family.noise(at)[..., None]
        for own, table in zip(errors, self.noise, strict=True):
            own[:] = np.interp(own, table, SCORES)
        return ndtr(errors, out=errors)

    def random(self, rng: np.random.Generator, at: At) -> np.ndarray:
        errors = np.interp(rng.standard_normal(at.link.shape), SCORES, self.noise.mean(axis=0))
        return self.family.mean(at.link + self.family.noise(at) * errors, {})

    @cached_property
    def _errors(self) -> np.ndarray:
        """As (draw, q)."""
        return np.array([np.interp(ndtri(self.q), SCORES, own) for own in self.noise])

    def draws(self, at: At, rows: Rows) -> np.ndarray:
        errors = self.family.noise(at)[..., None] * self._errors[:, None]
        return self.family.mean(at.link[..., None] + errors, {})

    def predictive(self, rows: Rows) -> np.ndarray:
        """The link's own doubt widens the noise, and brings its shape nearer to the normal."""
        at = self.posterior.at(rows)
        (centre, doubt), noise = mean_and_sd(at.link, 0), self.family.noise(at).mean(axis=0)
        total = np.hypot(doubt, noise)[:, None]
        share = (doubt[:, None] / total) ** 2
        errors = (1 - share) * self._errors.mean(axis=0) + share * ndtri(self.q)
        return self.family.mean(centre[:, None] + total * errors, {})


def noise_table(posterior: Posterior, sample: Sample) -> np.ndarray:
    """The quantiles of the standardised residuals at the SCORES, as (draw, score)."""
    family, seed = posterior.family, posterior.record.schedule.seed
    assert isinstance(family, Location)
    rows, observed = NewRows.of_sample(posterior.model, sample).rows, family.read(sample)
    totals = None if observed.exact.all() else _censored_law(posterior, family, rows, observed)

    def block(part: slice) -> np.ndarray:
        own = observed.take(part)
        low, high = _standardised(family, posterior.at(rows.take(part)), own)
        if totals is not None:  # a censored residual is drawn from what it may be
            chances = np.random.default_rng([seed, 8, part.start]).random(low.shape)
            first, last = np.interp([low, high], EDGES, totals)
            low = np.interp(first + chances * (last - first), totals, EDGES).clip(low, high)
        return _bins(low) + N_BINS * np.arange(posterior.size)[:, None]

    counts = np.zeros(posterior.size * N_BINS)
    for _, cells in posterior.blocks(block, len(rows)):
        counts += np.bincount(cells.ravel(), minlength=len(counts))
    weights = np.random.default_rng([seed, 7]).standard_gamma(counts).reshape(-1, N_BINS)
    below = np.pad(weights.cumsum(axis=1), ((0, 0), (1, 0)))
    # The k-th of n values has a share k / (n + 1) below it. Past them, the family's tails go on.
    n = len(rows)
    inner = SCORES.clip(ndtri(1.5 / (n + 1)), -ndtri(1.5 / (n + 1)))
    shares = ((n + 1) * ndtr(inner) - 1) / (n - 1)
    far, near = (family.noise_quantiles(own, posterior.own_parameters) for own in (SCORES, inner))
    table = np.array([np.interp(shares * own[-1], own, EDGES) for own in below]) + (far - near)
    return (table + 1e-5 * SCORES).astype(np.float32)


def _standardised(family: Location, at: At, observed: Observed) -> np.ndarray:
    """The bounds of the residuals, as (2, draw, row)."""
    return (family.to_link(observed.bounds[:, None]) - at.link) / family.noise(at)


def _bins(errors: np.ndarray) -> np.ndarray:
    return (np.arcsinh(errors) / WIDTH + N_BINS / 2).clip(0, N_BINS - 1).astype(int)


def _censored_law(
    posterior: Posterior, family: Location, rows: Rows, observed: Observed
) -> np.ndarray:
    """The share below each of the EDGES. It starts normal, and stays so where no bound tells."""
    rough, some = posterior.at_most(N_ROUGH), thinned(len(rows), 5000)
    first, last = _bins(
        _standardised(family, rough.at(rows.take(some)), observed.take(some))
    ).reshape(2, -1)
    normal = np.diff(ndtr(EDGES)) + 1e-8
    masses = turnbull.self_consistent(first, last, np.ones(len(first)), normal, 20)
    return np.append(0, np.cumsum(0.99 * masses + 0.01 * normal))
