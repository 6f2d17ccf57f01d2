"""Survival curves."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ... import _args, _r_names
from ...columns.sample import thinned
from ..labels import for_figure, for_legend
from ..plots import figures
from ..posterior import Posterior
from . import over_time
from .intervals import describe
from .new_rows import NewRows
from .prediction import gathered

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MAX_BANDS, CHUNK = 8, 16  # curves that get a band; times that are worked out at once
MAX_POINTS = 1_000_000  # rows times times, each of which is worked out in every draw


@_r_names.on_methods
class SurvivalCurves:
    """The probability of surviving past each time, from `survival`.

    Attributes
    ----------
    frame : DataFrame
        A row for each row of the data and each time: `row` (its index label), `time`, `mean`,
        and the credible band `lower` and `upper`. If a time lies past the follow-up, the column
        `extrapolated` marks it.
    """

    def __init__(
        self, frame: pd.DataFrame, n_times: int, time_name: str, draws: Callable[[], np.ndarray]
    ) -> None:
        self.frame, self._n_times, self._time_name, self._draws = frame, n_times, time_name, draws

    @property
    def draws(self) -> np.ndarray:
        """The posterior draws, as (chain, draw, row of the frame)."""
        return self._draws()

    def plot(self, ax: Any = None) -> "Figure":
        """Draw each row's curve, with its band if there are at most eight."""
        ax, n_rows = figures.axes(ax), len(self.frame) // self._n_times
        for k, number in enumerate(thinned(n_rows, 200)):
            curve = self.frame.iloc[number * self._n_times :][: self._n_times].sort_values("time")
            if n_rows > MAX_BANDS:
                ax.plot(curve["time"], curve["mean"], color=figures.BLUE, alpha=0.3, linewidth=0.8)
                continue
            ax.plot(
                curve["time"], curve["mean"], color=f"C{k}", label=for_legend(curve["row"].iloc[0])
            )
            ax.fill_between(
                *curve[["time", "lower", "upper"]].T.to_numpy(),
                color=f"C{k}",
                alpha=0.2,
                linewidth=0,
            )
        if 0 < n_rows <= MAX_BANDS:
            ax.legend(frameon=False)
        ax.set(
            xlabel=for_figure(self._time_name), ylabel="Probability of surviving", ylim=(0, 1.02)
        )
        return figures.figure(ax)

    def __repr__(self) -> str:
        return f"Survival curves\n{self.frame!r}"


def curves(
    posterior: Posterior, new: NewRows, times: Any, alpha: float, ends: np.ndarray
) -> SurvivalCurves:
    """`ends` has each row's last time at risk in training."""
    family, alpha = over_time.family_of(posterior, "survival()"), _args.level(alpha)
    if times is None:
        times = np.linspace(0, ends.min(initial=np.inf) if len(ends) else 1, over_time.N_TIMES)
    times = over_time.read_times(times)
    if len(times) * len(new.index) > MAX_POINTS:
        raise ValueError(
            f"{len(new.index):,} rows at {len(times):,} times are past the limit of {MAX_POINTS:,} "
            "points. Take fewer times, or the rows in batches."
        )

    def block(part: slice) -> np.ndarray:
        each = _surviving(posterior, new, times, part)
        return np.concatenate([describe(own, alpha) for own in each], axis=-1)

    mean, _, lower, upper = posterior.fill(block, len(new.index)).reshape(4, -1)
    places = {
        "row": new.index.to_flat_index().repeat(len(times)),
        "time": np.tile(times, len(new.index)),
    }
    frame = pd.DataFrame(places | {"mean": mean, "lower": lower, "upper": upper})
    if (marked := over_time.beyond(times, ends[:, None], family.time_name)).any():
        frame["extrapolated"] = marked.ravel()
    return SurvivalCurves(
        frame, len(times), family.time_name, partial(_draws, posterior, new, times)
    )


def _surviving(
    posterior: Posterior, new: NewRows, times: np.ndarray, part: slice
) -> Iterator[np.ndarray]:
    family, at = over_time.family_of(posterior, "survival()"), posterior.at(new.rows.take(part))
    for start in range(0, len(times), CHUNK):
        yield np.exp(-family.cumulative(at, times[start : start + CHUNK]).sum(axis=2))


def _draws(posterior: Posterior, new: NewRows, times: np.ndarray) -> np.ndarray:
    def block(part: slice) -> np.ndarray:
        return np.concatenate(list(_surviving(posterior, new, times, part)), axis=-1)

    return gathered(posterior, block, len(new.index), len(times), None).reshape(
        *posterior.shape, -1
    )
