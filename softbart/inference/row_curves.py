"""Each row's survival curve. Its draws are too many to hold, so they are made when asked for."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..posterior import over_time
from ..posterior.draws import Posterior
from ..posterior.intervals import describe
from ..posterior.new_rows import NewRows
from ..posterior.predictions import gathered
from .averages import Averages, Axis, Caption

CHUNK = 16  # times that are worked out at once
MAX_POINTS = 1_000_000  # rows times times, each of which is worked out in every draw


@dataclass(frozen=True)
class RowCurves(Averages):
    posterior: Posterior = field(kw_only=True)
    new: NewRows = field(kw_only=True)
    times: np.ndarray = field(kw_only=True)
    extrapolated: np.ndarray = field(kw_only=True)  # (row, time)

    def _surviving(self, part: slice) -> Iterator[np.ndarray]:
        family = over_time.family_of(self.posterior, "survival()")
        at = self.posterior.at(self.new.rows.take(part))
        for start in range(0, len(self.times), CHUNK):
            yield np.exp(-family.cumulative(at, self.times[start : start + CHUNK]).sum(axis=2))

    @property
    def draws(self) -> np.ndarray:
        def block(part: slice) -> np.ndarray:
            return np.concatenate(list(self._surviving(part)), axis=-1)

        draws = gathered(self.posterior, block, len(self.new.index), len(self.times), None)
        return draws.reshape(*self.posterior.shape, -1)

    def numbers(self, alpha: float) -> np.ndarray:
        def block(part: slice) -> np.ndarray:
            return np.concatenate([describe(own, alpha) for own in self._surviving(part)], axis=-1)

        return self.posterior.fill(block, len(self.new.index)).reshape(4, -1)


def curves(posterior: Posterior, new: NewRows, times: Any, ends: np.ndarray) -> RowCurves:
    """`ends` has each row's last time at risk in training."""
    name = over_time.family_of(posterior, "survival()").time_name
    if times is None:
        times = np.linspace(0, ends.min(initial=np.inf) if len(ends) else 1, over_time.N_TIMES)
    times = over_time.read_times(times)
    if len(times) * len(new.index) > MAX_POINTS:
        raise ValueError(
            f"{len(new.index):,} rows at {len(times):,} times are past the limit of {MAX_POINTS:,} "
            "points. Take fewer times, or the rows in batches."
        )
    along = Axis.of("time", times, True)._replace(words={name: [f"{t:.6g}" for t in times]})
    return RowCurves(
        np.zeros(0), [Axis.of("row", new.index.to_flat_index()), along], "Survival",
        Caption("Survival curves"), posterior.kinds, posterior=posterior, new=new, times=times,
        extrapolated=over_time.beyond(times, ends[:, None], name),
    )  # fmt: skip
