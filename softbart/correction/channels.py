"""The residuals that a quantity can be corrected by. A channel is one kind of them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.polynomial.legendre import legvander

from ..averaging import groups
from ..design.design import Rows
from ..design.scaling import mean_and_sd
from ..families.shared import pieces, tallies
from ..families.shared.base import Observed
from ..posterior import over_time
from ..posterior.draws import Posterior
from ..posterior.laws import Law
from ..posterior.quantities import Quantity
from ..sampling.structure import Link
from . import exposure
from .whitening import Part, Whitening

STEP = 1e-4  # of a link's unit or a log hazard, for a derivative
N_SHAPES = 5  # with them, nine tenths of a median's influence are the data's own
N_STRETCHES = 8  # of time, with equal numbers of events


class Training(NamedTuple):
    rows: Rows
    observed: Observed
    earlier: np.ndarray  # for each row, the one before it of the same person, or -1
    whitening: Whitening


class ByLink:
    """A channel for each link of the mean. Arrays are (draw, row, channel), or broadcast to it."""

    copies = 1  # channels that tell of one link
    is_marginal = False  # whether residuals are against the population of groups already

    def __init__(self, training: Training) -> None:
        self.training = training

    def links(self, posterior: Posterior) -> list[Link]:
        """What moves each channel."""
        return posterior.mean_links

    def residuals(self, posterior: Posterior, part: slice) -> np.ndarray:
        rows, observed, _, whitening = self.training

        def of(some: Part) -> np.ndarray:
            errors = posterior.family.residuals(observed.take(some), posterior.at(rows.take(some)))
            return errors.swapaxes(1, 2).reshape(-1, errors.shape[1])

        errors = whitening.of(of)(part)
        return errors.reshape(posterior.size, -1, errors.shape[1]).swapaxes(1, 2)

    def _sensitivity(self, posterior: Posterior, part: slice) -> tuple[np.ndarray, np.ndarray]:
        rows, observed, *_ = self.training
        slope, sd = posterior.family.sensitivity(observed.take(part), posterior.at(rows.take(part)))
        return slope * [link.plan.unit for link in posterior.mean_links], sd

    def sensitivity(self, posterior: Posterior) -> np.ndarray:
        """How fast one case's residual falls as the link rises, and its s.d.: (2, row, channel)."""
        if posterior.family.is_survival and not posterior.family.has_noise:
            return _expected(
                posterior, self.training, pieces.cuts(self.training.observed), "sample", True
            )
        rows = self.training.rows

        def block(part: slice) -> np.ndarray:
            shape = posterior.size, len(rows.valid[part]), len(self.links(posterior))
            slope, sd = (np.broadcast_to(own, shape) for own in self._sensitivity(posterior, part))
            return np.array([slope.mean(axis=0), np.hypot(*mean_and_sd(sd, 0))])

        return posterior.fill(block, len(rows))

    def pieces(self, wanted: Quantity, most: int) -> list[Quantity]:
        """The quantity's outputs in turn, in parts of about so many."""
        return [wanted]

    def source(self, wanted: Quantity) -> Quantity:
        """What `gradient` needs the links of."""
        return wanted

    def bounds(self, wanted: Quantity) -> tuple[float, np.ndarray | float]:
        return wanted.bounds

    def gradient(
        self, wanted: Quantity, links: Sequence[np.ndarray], rows: Rows
    ) -> tuple[np.ndarray, np.ndarray]:
        """The quantity as (row, output), and its slope in each channel, as (row, channel, output).

        Both are typical of the draws.
        """
        typical = np.median if wanted.has_long_tail else np.mean
        values, slopes = wanted.combine(links, rows), []
        for k, link in enumerate(wanted.posterior.mean_links):
            moved = [own + STEP * link.plan.unit * (j == k) for j, own in enumerate(links)]
            slopes.append(typical(wanted.combine(moved, rows) - values, axis=0) / STEP)
        gradient = np.stack(slopes, axis=1).reshape(len(rows), len(slopes), -1)
        return typical(values, axis=0).reshape(len(rows), -1), gradient


class ByClass(ByLink):
    """A channel for each class, whose residual tells of that class's chance alone."""

    def links(self, posterior: Posterior) -> list[Link]:
        links = posterior.mean_links
        return links if links[1:] else links * len(posterior.family.levels or [])

    def residuals(self, posterior: Posterior, part: slice) -> np.ndarray:
        (rows, observed, *_), family = self.training, posterior.family
        return family.target(observed.take(part)) - family.fitted(posterior.at(rows.take(part)))

    def _sensitivity(self, posterior: Posterior, part: slice) -> tuple[np.ndarray, np.ndarray]:
        chance = posterior.family.fitted(posterior.at(self.training.rows.take(part)))
        return chance * (1 - chance), np.sqrt(chance * (1 - chance))

    def gradient(
        self, wanted: Quantity, links: Sequence[np.ndarray], rows: Rows
    ) -> tuple[np.ndarray, np.ndarray]:
        chance = wanted.combine(links, rows)
        slopes = np.mean(chance * (1 - chance), axis=0)
        return chance.mean(axis=0), slopes[:, None] * np.eye(chance.shape[2])


class ByRank(ByLink):
    """For quantiles: a channel for each Legendre polynomial of a response's chance under the fit.

    The first follows the location, the second the spread, and the others the shape. So a term may
    change the whole distribution, also where the model has it change only the mean.
    """

    def __init__(self, training: Training, law: Law) -> None:
        super().__init__(training)
        self.law, self.reach = law, 1.0  # how far the link's unit moves a channel
        self.norms = np.sqrt(2 * np.arange(1, N_SHAPES + 1) + 1)

    def links(self, posterior: Posterior) -> list[Link]:
        return posterior.mean_links * N_SHAPES

    def residuals(self, posterior: Posterior, part: slice) -> np.ndarray:
        at, y = posterior.at(self.training.rows.take(part)), self.training.observed.y[part]
        chances = self.law.of(posterior).cdf(at, y[:, None])[..., 0]
        return legvander(2 * chances - 1, N_SHAPES)[..., 1:] * self.norms

    def sensitivity(self, posterior: Posterior) -> np.ndarray:
        self.reach = float(np.median(np.divide(*ByLink(self.training).sensitivity(posterior))))
        return np.multiply.outer([self.reach, 1], np.ones((len(self.training.rows), N_SHAPES)))

    def gradient(
        self, wanted: Quantity, links: Sequence[np.ndarray], rows: Rows
    ) -> tuple[np.ndarray, np.ndarray]:
        chances = wanted.combine(links, rows).mean(axis=0)
        each = legvander(2 * chances - 1, N_SHAPES + 1)
        integrals = (each[..., 2:] - each[..., :-2]) / (2 * self.norms)
        return chances, self.reach * integrals.swapaxes(1, 2)


class ByTime(ByLink):
    """A channel for each cause in each stretch of time: its events less those that were expected.

    A row counts only while it is at risk, so the weights make up for censoring and late entry.
    Hazards are those of the population of groups, in which survivors are the less frail.
    """

    def __init__(self, training: Training) -> None:
        super().__init__(training)
        self.cuts = pieces.cuts(training.observed, most=N_STRETCHES)
        self.copies, self.is_marginal = len(self.cuts) - 1, True

    def links(self, posterior: Posterior) -> list[Link]:
        return [link for link in posterior.mean_links for _ in range(self.copies)]

    def residuals(self, posterior: Posterior, part: slice) -> np.ndarray:
        observed, family = self.training.observed.take(part), over_time.family_of(posterior, "This")
        alive = _alive(posterior, tallies.time_at_risk(observed, self.cuts), "population")
        expected = np.diff(_minus_log(alive.at(self.training.rows.take(part))))
        events = tallies.events_by_stretch(family, observed, self.cuts)
        return (events - expected).reshape(posterior.size, len(events), -1)

    def sensitivity(self, posterior: Posterior) -> np.ndarray:
        return _expected(posterior, self.training, self.cuts, "population", False)

    def pieces(self, wanted: Quantity, most: int) -> list[Quantity]:
        family, (kind, times, *_) = over_time.family_of(wanted.posterior, "This"), wanted.curve
        parts = np.array_split(times, -(-len(times) // max(1, most // len(family.links))))
        return [over_time.quantity(wanted.posterior, kind, part) for part in parts]

    def source(self, wanted: Quantity) -> Quantity:
        return _alive(wanted.posterior, np.append(wanted.curve.grid, self.cuts[:-1]), "population")

    def bounds(self, wanted: Quantity) -> tuple[float, np.ndarray | float]:
        return 0.0, wanted.curve.times if wanted.curve.kind == "rmst" else 1.0

    def gradient(
        self, wanted: Quantity, links: Sequence[np.ndarray], rows: Rows
    ) -> tuple[np.ndarray, np.ndarray]:
        curve, alive = wanted.curve, self.source(wanted).combine(links, rows)
        whole, ends = np.split(_minus_log(alive.mean(axis=0, keepdims=True)), [len(curve.grid)], 3)
        ends = np.concatenate([ends, np.full_like(ends[..., :1], np.inf)], axis=3)
        values, slopes = curve.at(whole), []
        for cause, k in np.ndindex(whole.shape[2], len(self.cuts) - 1):
            low, high = ends[:, :, cause, k, None], ends[:, :, cause, k + 1, None]
            moved = whole.copy()
            moved[:, :, cause] += STEP * (np.clip(whole[:, :, cause], low, high) - low)
            slopes.append((curve.at(moved) - values).reshape(len(rows), -1) / STEP)
        return values.reshape(len(rows), -1), np.stack(slopes, axis=1)


def _alive(posterior: Posterior, times: np.ndarray, over: str) -> Quantity:
    """The chance of escaping each cause were it the only one, as (draw, row, cause, time)."""
    family = over_time.family_of(posterior, "This")

    def combine(values: Sequence[np.ndarray], rows: Rows) -> np.ndarray:
        return np.exp(-family.cumulative(posterior.at_values(values, rows), times))

    links, cost = list(posterior.links.values()), times.shape[-1] * len(family.links)
    return groups.over(
        Quantity(
            posterior, "", links, combine, False, cost=cost, takes_more_noise=family.has_noise
        ),
        over,
    )


def _minus_log(alive: np.ndarray) -> np.ndarray:
    return -np.log(np.maximum(alive, 1e-300))


def _expected(
    posterior: Posterior, training: Training, cuts: np.ndarray, over: str, as_one: bool
) -> np.ndarray:
    """Expected events and their root, which are the slope and the s.d. of a count."""
    grid = exposure.grid_of(cuts)
    alive = _alive(posterior, grid, over)
    cumulative = _minus_log(alive.mean(training.rows))
    events = exposure.expected_events(cumulative, grid, training.observed, training.earlier)
    events = events.sum(axis=2) if as_one else events.reshape(len(events), -1)
    return np.array([events, np.sqrt(events)])


def of(wanted: Quantity, training: Training, over: str) -> ByLink | str:
    """The channels, or why the quantity has none that can be trusted."""
    family, design = wanted.posterior.family, wanted.posterior.design
    if (family.has_link_per_level or len(wanted.links) < len(family.links)) and wanted.is_linear:
        return "this quantity has no residuals"
    is_continuous = not (family.is_discrete or family.atoms or family.is_censored)
    if wanted.law and is_continuous and not (design.random or design.correlation):
        return ByRank(training, wanted.law)
    if wanted.curve and training.observed.ends is None:
        is_plain = over == "population" and not family.levels and training.observed.entry is None
        if design.random and not is_plain:
            return "residuals cannot correct this curve of a model with random effects"
        return ByTime(training)
    # An ordinal model's cutpoints know nothing of a sampling design, so each class stands alone.
    is_free = family.has_link_per_level or (design.sampling.columns and not design.random)
    return (
        ByClass(training) if is_free and family.is_classes and wanted.levels else ByLink(training)
    )
