"""From each row's influence on an estimate to the estimate's correction and its noise.

Independent cases are resampled by the Bayesian bootstrap, with each draw's own residuals. Clusters
get normal weights and a t tail, with the degrees of freedom of Bell and McCaffrey (2002).
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri, ndtr, ndtri, stdtrit

from ..columns.sample import is_constant_within
from ..posterior.draws import Posterior
from .balancing import GroupEffects
from .channels import ByLink
from .units import HANDFUL, Units, summing

N_STREAMS = 1021  # of normal weights. More units share them, each with a sign of its own.
MOST_LEVERAGE = 0.9  # past it, what residuals there are say nothing


@dataclass
class Influence:
    """How an estimate with some outputs depends on the training rows, to first order."""

    weights: np.ndarray  # (row, channel, output), on the residuals
    spread: np.ndarray  # (row, output): each row's part in an average, were the rows resampled
    portions: np.ndarray  # (row, output): of the correction, which its residuals no longer hold
    on_groups: Sequence[np.ndarray]  # for each random term (effect, output): on its effects
    doubt: np.ndarray  # (draw, output): from the curves that are left unbalanced
    # `Resampling.fill` sets these. The first two are (draw, output).
    shift: np.ndarray = field(init=False)  # the weighted residuals and effects
    wobble: np.ndarray = field(init=False)  # what resampling adds to them
    modelled: tuple[np.ndarray, np.ndarray, np.ndarray] = field(init=False)  # as `_modelled` gives


class Noise(NamedTuple):
    """Of one influence, each as (draw, output)."""

    of_rows: np.ndarray  # which keeps the skew of a few events, and so adds as it is
    of_groups: np.ndarray  # which is symmetric on the link's scale


class Resampling:
    def __init__(
        self,
        posterior: Posterior,
        stand_ins: np.ndarray,
        channels: ByLink,
        units: Units,
        sds: np.ndarray,
        effects: Sequence[GroupEffects],
        are_groups_sampled: bool,
    ) -> None:
        """`sds` (row, channel) are of one case's residuals, under the model.

        `stand_ins` has the draw of `posterior` that each draw of the result is made from.
        """
        self.stand_ins, self.size = stand_ins, len(stand_ins)
        self.posterior, self.channels, self.units, self.effects = (
            posterior,
            channels,
            units,
            effects,
        )
        self.rows, self.cases = channels.training.rows, channels.training.observed.cases
        self.variances, self.seed = sds**2 / self.cases[:, None], posterior.record.schedule.seed
        self._residuals = np.zeros(sds.shape)  # their means over the draws
        self._unit_of = [self._holder(own) if are_groups_sampled else None for own in effects]

    def _holder(self, effects: GroupEffects) -> np.ndarray | None:
        """The unit that each effect lies within, if all of them lie within one."""
        groups, codes = self.rows.random[effects.term.number].codes, self.units.codes
        if codes is None or not is_constant_within(codes, groups):
            return None
        units = np.zeros(len(effects.term.term.levels), int)
        units[groups] = codes
        return units.repeat(len(effects.root))

    @cached_property
    def _normals(self) -> np.ndarray:
        """As (stream, pair of draws)."""
        shape = min(N_STREAMS, self.variances.size + 400), (self.size + 1) // 2
        return np.random.default_rng([self.seed, 2]).standard_normal(shape, np.float32)

    def _streams(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        """For each of so many units, its stream and its sign."""
        signs = np.random.default_rng([self.seed, 3]).choice([-1.0, 1.0], count)
        return np.arange(count) % len(self._normals), signs

    def _weights(self, units: np.ndarray, streams: np.ndarray, signs: np.ndarray) -> np.ndarray:
        """Standard normal ones for the posterior's own draws, as (draw, unit)."""
        draws = np.arange(self.posterior.size) % self._normals.shape[1]
        return self._normals[streams[units]][:, draws].T * signs[units]

    def normal(self, values: np.ndarray, key: int) -> np.ndarray:
        """The sum of values (unit, output) under standard normal weights, as (draw, output).

        Each `key` has draws of its own. Pairs of them cancel, and so leave an estimate alone.
        """
        if len(values) > len(self._normals):
            streams, signs = self._streams(len(values))
            values = summing(streams, signs=signs) @ values
        unit = np.abs(values).max(axis=0, initial=1e-300)
        half = self._normals[: len(values)].T @ (values / unit).astype(np.float32) * unit
        half = np.roll(half, 7 * key, axis=0)
        return np.stack([half, -half], axis=1).reshape(-1, values.shape[1])[: self.size]

    def fill(self, influences: Sequence[Influence]) -> None:
        """One pass over the residuals serves them all."""
        posterior, codes = self.posterior, self.units.codes
        if codes is not None:
            streams = self._streams(codes.max() + 1)

        def block(part: slice) -> np.ndarray:
            weights = np.concatenate([own.weights[part] for own in influences], axis=2)
            shift, wobble, held = sums = np.zeros((3, self.size, weights.shape[2]))
            if codes is None:
                W = self._bootstrap(part)
                wobble += W @ np.hstack([own.spread[part] for own in influences])
                held += W @ np.hstack([own.portions[part] for own in influences])
            if not weights.any():
                return sums

            def weighted(values: np.ndarray) -> np.ndarray:
                return values.reshape(len(values), -1) @ weights.reshape(-1, weights.shape[2])

            residuals = self.channels.residuals(posterior, part)
            shift += weighted(residuals)[self.stand_ins]
            if codes is None:
                wobble += weighted(residuals[self.stand_ins] * W[..., None])
            else:  # only how the draws move a unit's sum, for its leverage
                self._residuals[part], W = (
                    residuals.mean(axis=0),
                    self._weights(codes[part], *streams),
                )
                wobble += weighted((residuals - self._residuals[part]) * W[..., None])[
                    self.stand_ins
                ]
            return sums

        size = posterior.block_size(self.size // posterior.size * self.variances.shape[1])
        blocks = posterior.blocks(block, len(self.rows), size=size)
        shift, wobble, held = np.asarray(sum(own for _, own in blocks))
        for k, (effects, units) in enumerate(zip(self.effects, self._unit_of, strict=True)):
            if self.channels.is_marginal:
                break
            # Residuals are taken against the population of groups, so its effects are put back.
            weights = np.hstack([own.on_groups[k] for own in influences])
            draws = effects.draws
            shift += (draws @ weights)[self.stand_ins]
            if units is not None:
                moves = (draws - effects.mean) * self._weights(units, *streams)
                wobble += (moves @ weights)[self.stand_ins]
        wobble -= held * shift.mean(axis=0)
        ends = np.cumsum([own.spread.shape[1] for own in influences])[:-1]
        each = zip(influences, np.split(shift, ends, 1), np.split(wobble, ends, 1), strict=True)
        for own, own_shift, own_wobble in each:
            own.shift, own.wobble, own.modelled = own_shift, own_wobble, self._modelled(own)

    def _bootstrap(self, part: slice) -> np.ndarray:
        """Each row's weight less its mean of 1, as (draw, row)."""
        cases, rng = self.cases[part], np.random.default_rng([self.seed, 1, part.start])
        shape = self.size, len(cases)
        if (cases == 1).all():
            return rng.standard_exponential(shape) - 1
        return rng.standard_gamma(cases, shape) / cases - 1

    def _modelled(self, influence: Influence) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Noise from the rows as the model has it, its variance, and the rows that it rests on."""
        parts = influence.weights * np.sqrt(self.variances)[..., None]
        each = np.einsum("rco,rco->ro", parts, parts)
        total = each.sum(axis=0)
        shares = each / np.maximum(total, 1e-300)
        count = 1 / np.maximum((1 / self.cases) @ shares**2, 1e-300)
        return self.normal(parts.reshape(-1, parts.shape[2]), 1), total, count

    def _of_other_groups(self, influence: Influence, within_units: bool) -> np.ndarray:
        """Noise from drawing anew the random effects that lie within the units, or the others."""
        noise = np.zeros_like(influence.shift)
        for k, (effects, units) in enumerate(zip(self.effects, self._unit_of, strict=True)):
            if (units is not None) == within_units:
                # Each group's weights, times standard normals; then each draw's own covariance.
                width, weights = len(effects.root), influence.on_groups[k]
                weights = weights.reshape(-1, width * noise.shape[1])
                for j in range(width):
                    sums = self.normal(weights, 4 + k + j * len(self.effects)).reshape(
                        self.size, width, -1
                    )
                    noise += np.einsum("dw,dwo->do", effects.roots[self.stand_ins, j], sums)
        return _centred(noise)

    def noise(
        self, sides: Sequence[Influence], slopes: Sequence[np.ndarray], gains: Sequence[np.ndarray]
    ) -> tuple[list[Noise], np.ndarray, np.ndarray]:
        """For each side of a comparison, and the comparison's degrees of freedom and variance.

        The comparison is the sum of the sides times their `slopes`. The `gains` say how far the
        correction has stretched the scale on which the model's own parts were taken.
        """
        others = [self._of_other_groups(own, False) + own.doubt for own in sides]

        def compared(values: Sequence[np.ndarray]) -> np.ndarray:
            return np.sum([own * slope for own, slope in zip(values, slopes, strict=True)], axis=0)

        if self.units.codes is None:
            each = [
                Noise(_centred(own.wobble), other) for own, other in zip(sides, others, strict=True)
            ]
            variance = compared([np.add(*own) for own in each]).var(axis=0)
            return each, np.full(len(slopes[0]), np.inf), variance
        units = self.units

        # Each unit's sum, and the variance that the model gives to it.
        sums = [units.members @ np.einsum("rco,rc->ro", s.weights, self._residuals) for s in sides]
        squares = compared([own.weights for own in sides]) ** 2
        expected = units.members @ np.einsum("rco,rc->ro", squares, self.variances)
        for k, (effects, holders) in enumerate(zip(self.effects, self._unit_of, strict=True)):
            if holders is not None:
                within = summing(holders, len(expected))
                expected += within @ compared([own.on_groups[k] for own in sides]) ** 2
                fitted = effects.mean[:, None] * (not self.channels.is_marginal)
                for total, own, gain in zip(sums, sides, gains, strict=True):
                    total += within @ (own.on_groups[k] * fitted) * gain
        for each, own in zip(sums, sides, strict=True):
            each -= units.members @ own.portions * each.sum(axis=0)
        spreads = [
            units.members @ own.spread * gain for own, gain in zip(sides, gains, strict=True)
        ]

        # The fit has followed a share of each unit's noise, which the draws' own movement shows.
        total = np.maximum(expected.sum(axis=0), 1e-300)
        leverage = np.mean(compared([own.wobble for own in sides]) ** 2, axis=0) / total
        kept = 1 - np.minimum(np.maximum(leverage, 1 / _count(expected)), MOST_LEVERAGE)
        scale = np.sqrt(units.n_free / len(expected) / kept).clip(min=1)
        sums = [units.centred(own) * scale for own in sums]
        spreads = [units.centred(own) for own in spreads]

        # Satterthwaite's degrees of freedom, for the residuals and then together with the spread.
        free = np.clip(_count(expected) * kept, 0.5, units.n_free)
        least = HANDFUL if units.is_modelled else 1
        trust = np.minimum(free / least, 1)  # the model's own variance makes up the rest
        of_spread = np.clip(
            _count(units.members @ compared([s.spread for s in sides]) ** 2, True) - 1,
            1,
            units.n_free,
        )
        sizes = np.array([np.sum(compared(own) ** 2, axis=0) for own in (sums, spreads)])
        shares = sizes / np.maximum(sizes.sum(axis=0), 1e-300)
        free = 1 / np.maximum(shares[0] / np.maximum(free, least) + shares[1] / of_spread, 1e-9)

        # Units that agree by chance leave an interval no narrower than their model's own.
        seen = trust * sizes[0] * (stdtrit(free, 0.975) / 1.96) ** 2 / total
        modelled = np.maximum(1 - trust, (1 - seen) * units.is_modelled)

        sums = [
            total * np.sqrt(trust) + spread for total, spread in zip(sums, spreads, strict=True)
        ]
        if modelled.any():
            others = [
                other + np.sqrt(modelled) * (own.modelled[0] + self._of_other_groups(own, True))
                for own, other in zip(sides, others, strict=True)
            ]
        tail = self.tail(free)
        noises = [
            Noise(np.zeros(1), tail * self.normal(total, 2) + other)
            for total, other in zip(sums, others, strict=True)
        ]
        # The model's part has no tail, so it is scaled to add as much to a 95% interval.
        rest = compared(others).var(axis=0) * (1.96 / stdtrit(free, 0.975)) ** 2
        return noises, free, np.sum(compared(sums) ** 2, axis=0) + rest

    def tail(self, free: np.ndarray) -> np.ndarray:
        """What turns `normal` draws into Student's."""
        # The quantiles are slow to find, so they are found on a grid, and once for each value.
        (values, places), scores = (
            np.unique(np.minimum(free, 1e6), return_inverse=True),
            self._scores,
        )
        grid = np.linspace(-4, 4, 33)
        logs = np.log(values[:, None] / chdtri(values[:, None], ndtr(grid))) / 2
        return np.exp([np.interp(scores, grid, own) for own in logs]).T[:, places]

    @cached_property
    def _scores(self) -> np.ndarray:
        """Evenly spread normal ones, the same for each pair of draws."""
        half = (self.size + 1) // 2
        order = np.random.default_rng([self.seed, 5]).permutation(half)
        return ndtri((order + 0.5) / half).repeat(2)[: self.size]


def _centred(noise: np.ndarray) -> np.ndarray:
    """It then gives the interval its width, and leaves the estimate alone."""
    return noise - noise.mean(axis=0) if len(noise) > 1 else 0 * noise


def _count(variances: np.ndarray, is_seen: bool = False) -> np.ndarray:
    """How many equal units would share a variance as evenly as these do.

    Squares that were seen, and not expected, scatter by themselves, so their roots are taken.
    """
    parts = np.sqrt(variances) if is_seen else variances
    shares = parts / np.maximum(parts.sum(axis=0), 1e-300)
    return 1 / np.maximum(np.sum(shares**2, axis=0), 1e-300)
