"""Survival curves."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ... import _args, _r_names
from ...columns.frames import plain
from ...columns.sample import thinned
from ...columns.values import as_numbers
from ..labels import for_figure, for_legend
from ..plots import figures
from ..posterior import Posterior
from .intervals import describe
from .new_rows import NewRows

if TYPE_CHECKING:
    from matplotlib.figure import Figure

N_TIMES, MAX_BANDS = 50, 8
MAX_POINTS = 1_000_000  # rows times times, each of which is worked out in every draw


@_r_names.on_methods
class SurvivalCurves:
    """The probability of surviving past each time, from `survival`.

    Attributes
    ----------
    frame : DataFrame
        A row for each row of the data and each time: `row` (its index label), `time`, `mean`,
        and the credible band `lower` and `upper`.
    """

    def __init__(self, frame: pd.DataFrame, n_times: int, time_name: str) -> None:
        self.frame, self._n_times, self._time_name = frame, n_times, time_name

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
    posterior: Posterior, new: NewRows, times: Any, alpha: float, longest: float
) -> SurvivalCurves:
    family, alpha = posterior.family, _args.level(alpha)
    if not family.is_survival:
        raise ValueError(f"survival() needs a fit of Surv(time, status), not a {family.name} one.")
    if times is None:  # up to the longest time in training
        times = np.linspace(0, longest, N_TIMES)
    times = as_numbers(plain(pd.Series(times), "times"), "times")
    if not (len(times) and (times >= 0).all()):
        raise ValueError("times must be one or more numbers, none negative or missing.")
    if len(times) * len(new.index) > MAX_POINTS:
        raise ValueError(
            f"{len(new.index):,} rows at {len(times):,} times are past the limit of {MAX_POINTS:,} "
            "points. Take fewer times, or the rows in batches."
        )

    def block(part: slice) -> np.ndarray:
        at = posterior.at(new.rows.take(part))
        return np.stack([describe(1 - family.cdf(time, at), alpha) for time in times], axis=-1)

    mean, _, lower, upper = posterior.fill(block, len(new.index)).reshape(4, -1)
    places = {
        "row": new.index.to_flat_index().repeat(len(times)),
        "time": np.tile(times, len(new.index)),
    }
    frame = pd.DataFrame(places | {"mean": mean, "lower": lower, "upper": upper})
    return SurvivalCurves(frame, len(times), family.response.parts[0].name)
