"""How long the search runs its chains. Lengths follow from the settings, never from the clock."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..sampling.settings import Schedule, Settings

MOST_COST = 2.0  # of a chain, in chains of the starting point
FEW_ROWS = 1000


@dataclass(frozen=True)
class Budget:
    """`start` is the search's starting point. A grid has none, and runs all as long as a fit."""

    schedule: Schedule
    start: Settings | None

    def screening(self, settings: Settings, n_rows: int) -> Schedule:
        """With many rows, one chain's luck matters little to the mean loss, and warm-up more."""
        if self.start is None:
            return self.schedule
        fewer, length = (2, 0.4) if n_rows <= FEW_ROWS else (4, 0.6)
        schedule, length = self.schedule, length * self._affordable([settings])
        return replace(
            schedule,
            n_chains=max(1, schedule.n_chains // fewer),
            n_burn=round(schedule.n_burn * length),
            n_draws=max(1, round(schedule.n_draws * length)),
        )

    def best(self, settings: Settings) -> Schedule:
        if self.start is None:
            return self.schedule
        schedule = replace(self.schedule, n_chains=2 * self.schedule.n_chains)
        return _stretched(schedule, 2 * self._affordable([settings]))

    def ensemble(self, members: Sequence[Settings]) -> Schedule:
        schedule = self.schedule
        every = min(4, schedule.n_draws)  # five times the chains need fewer draws each
        schedule = replace(
            schedule,
            n_chains=len(members),
            n_draws=schedule.n_draws // every,
            thin=schedule.thin * every,
        )
        return _stretched(schedule, self._affordable(members))

    def _affordable(self, members: Sequence[Settings]) -> float:
        """The share of its sweeps that a chain gets. Many trees grow side by side, so need few."""
        if self.start is None:
            return 1.0
        return min(1.0, MOST_COST * cost(self.start) / float(np.mean([*map(cost, members)])))


def cost(settings: Settings) -> float:
    """A sweep takes about as long as there are leaves."""
    return settings.prior._n_trees(settings.n_trees) * (1 + settings.prior._mean_branches())


def _stretched(schedule: Schedule, factor: float) -> Schedule:
    return replace(
        schedule, n_burn=round(schedule.n_burn * factor), thin=max(1, round(schedule.thin * factor))
    )
