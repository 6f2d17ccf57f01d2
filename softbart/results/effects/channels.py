"""The residuals that a quantity can be corrected by. A channel is one kind of them."""

from collections.abc import Sequence

import numpy as np

from ...design.design import Rows
from ...families.shared.base import Observed
from ...sampling.structure import Link
from ..posterior import Posterior
from ..predictions.quantities import Quantity

STEP = 1e-4  # of a link's unit, for a derivative


class ByLink:
    """A channel for each link of the mean. Arrays are (draw, row, channel), or broadcast to it."""

    def __init__(self, wanted: Quantity) -> None:
        self.wanted = wanted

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


def of(wanted: Quantity) -> ByLink | None:
    """None if the quantity has no residuals of its own."""
    if wanted.posterior.family.has_link_per_level and wanted.is_linear:
        return None
    return ByLink(wanted)
