"""The residuals that a quantity can be corrected by. A channel is one kind of them."""

from collections.abc import Sequence

import numpy as np

from ..columns.sample import Sample
from ..design.design import Rows
from ..families.shared import pieces
from ..families.shared.base import Observed
from ..posterior import over_time, tallies
from ..posterior.draws import Posterior
from ..posterior.quantities import Quantity
from ..sampling.structure import Link

STEP = 1e-4  # of a link's unit, for a derivative


class ByLink:
    """A channel for each link of the mean. Arrays are (draw, row, channel), or broadcast to it."""

    def links(self, posterior: Posterior) -> list[Link]:
        """Whose random effects move each channel."""
        return posterior.mean_links

    def residuals(self, posterior: Posterior, observed: Observed, rows: Rows) -> np.ndarray:
        return posterior.family.residuals(observed, posterior.at(rows))

    def sensitivity(
        self, posterior: Posterior, observed: Observed, rows: Rows
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The residuals' slope and s.d., and how far a random effect moves the channel."""
        slope, sd = posterior.family.sensitivity(observed, posterior.at(rows))
        return slope * [link.plan.unit for link in posterior.mean_links], sd, np.ones(1)

    def gradient(
        self, wanted: Quantity, links: Sequence[np.ndarray], rows: Rows
    ) -> tuple[np.ndarray, np.ndarray]:
        """The quantity as (row, output), and its slope in each channel, as (row, channel, output).

        Both are means over the draws.
        """
        values, slopes = wanted.combine(links, rows), []
        for k, link in enumerate(wanted.posterior.mean_links):
            moved = [own + STEP * link.plan.unit * (j == k) for j, own in enumerate(links)]
            slopes.append((wanted.combine(moved, rows) - values).mean(axis=0) / STEP)
        gradient = np.stack(slopes, axis=1).reshape(len(rows), len(slopes), -1)
        if wanted.posterior.family.has_link_per_level:  # a class's residual tells of it alone
            gradient = gradient * np.eye(len(slopes))
        return values.mean(axis=0).reshape(len(rows), -1), gradient


class ByTime(ByLink):
    """A channel for each cause in each stretch of time: its events less those that were expected.

    A row counts only while it is at risk, so the weights make up for censoring and late entry.
    """

    def __init__(self, wanted: Quantity, observed: Observed) -> None:
        self.family = over_time.family_of(wanted.posterior, "This")
        self.cuts = pieces.cuts(observed, most=over_time.N_STRETCHES)

    def links(self, posterior: Posterior) -> list[Link]:
        return [link for link in posterior.mean_links for _ in self.cuts[1:]]

    def residuals(self, posterior: Posterior, observed: Observed, rows: Rows) -> np.ndarray:
        events, expected = tallies.by_stretch(self.family, posterior.at(rows), observed, self.cuts)
        return (events - expected).reshape(posterior.size, len(rows), -1)

    def sensitivity(
        self, posterior: Posterior, observed: Observed, rows: Rows
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        at = posterior.at(rows)
        moved = at._replace(link=at.link + STEP * posterior.mean_links[0].plan.unit)
        expected, other = (
            tallies.by_stretch(self.family, own, observed, self.cuts)[1].reshape(
                posterior.size, len(rows), -1
            )
            for own in (at, moved)
        )
        return expected, np.sqrt(expected), (other - expected) / np.maximum(expected, 1e-100) / STEP

    def gradient(
        self, wanted: Quantity, links: Sequence[np.ndarray], rows: Rows
    ) -> tuple[np.ndarray, np.ndarray]:
        assert wanted.slopes
        values = wanted.combine(links, rows).mean(axis=0).reshape(len(rows), -1)
        return values, wanted.slopes.combine(links, rows).mean(axis=0)


def of(wanted: Quantity, training: Sample) -> ByLink | None:
    """None if the quantity has no residuals of its own."""
    family = wanted.posterior.family
    if (family.has_link_per_level or len(wanted.links) < len(family.links)) and wanted.is_linear:
        return None
    return ByTime(wanted, family.read(training.weighted)) if wanted.slopes else ByLink()
