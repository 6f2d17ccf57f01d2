"""The warning for new rows that lie past the end of a trend, where trees are flat."""

import numpy as np
import pandas as pd
from scipy.special import bdtrc

from .. import _args
from ..columns import frames
from ..columns.sample import thinned
from ..columns.values import from_numbers
from ..design.encoders import Numeric
from ..design.scaling import mean_and_sd
from .draws import Posterior

N_ROWS, N_DRAWS, N_STEPS = 50, 100, 22  # in which the trend is looked at
STRETCH = 0.25  # the share of the range over which its slope at the end is taken


def mind(posterior: Posterior, frame: pd.DataFrame, n_training: int) -> None:
    """Warn if carrying a trend on would move predictions by more than their posterior s.d.

    A few rows a little outside the range are usual in any sample, unless the column is a calendar.
    """
    design = posterior.design
    carried = {name for term in design.linear for name in term.term.expression.variables}
    for number in design.forests.get("main", []):
        term, encoder = design.terms[number], design.terms[number].encoder
        if not isinstance(encoder, Numeric) or carried & set(term.expression.variables):
            continue
        if term.expression.is_supplied or len(knots := encoder.knots) < 2:
            continue
        values = term.read(frames.select(frame, term.expression.variables)).values
        gaps = np.diff(knots / 2)
        is_calendar = "date" in encoder.kind or (len(gaps) >= 4 and np.ptp(gaps) < 1e-6 * gaps[0])
        for side in (-1, 0):
            past = np.flatnonzero(values > knots[-1] if side else values < knots[0])
            if not len(past) or encoder.far(values[past]).any():  # which has its own warning
                continue
            if not is_calendar and bdtrc(len(past) - 1, len(values), 10 / (n_training + 10)) > 1e-3:
                continue
            some = past[thinned(len(past), N_ROWS)]
            if _would_move(posterior, frame.iloc[some], number, values[some], side):
                _args.warn(
                    f"{len(past):,} of the new rows lie past the end of {term.name!r} in training, "
                    "where the fit has a trend. Trees are flat out there, and their intervals do "
                    f"not widen. To carry the trend on, fit again with linear={term.name!r}."
                )
                return


def _would_move(
    posterior: Posterior, frame: pd.DataFrame, number: int, values: np.ndarray, side: int
) -> bool:
    posterior, design = posterior.at_most(N_DRAWS), posterior.design
    rows = design.encode(frames.select(frame, design.variables), warn=False)
    rows.valid = np.ones(len(rows), bool)
    encoder = design.terms[number].encoder
    assert isinstance(encoder, Numeric)
    edge, other = encoder.knots[side], encoder.knots[-1 - side]
    at_edge, steps = posterior.link(rows), np.linspace(0, 2 * STRETCH, N_STEPS + 1)
    falls = []
    for step in steps:
        inside = np.full(len(rows), edge * (1 - step) + other * step)
        reading = encoder.read(pd.Series(from_numbers(inside, encoder.kind)), "")
        encoder.fill(reading, rows.X[design.spans[number], : len(rows)])
        falls.append(at_edge - posterior.link(rows))
    # Two points can lie in any two seasons, so a line through twice the stretch counts as well.
    line = np.tensordot((steps - steps.mean()) / steps.var() / len(steps), falls, 1) * STRETCH
    rise, sd = mean_and_sd(np.stack([falls[N_STEPS // 2], line], axis=1), 0)
    reach = (values - edge) / (edge * STRETCH - other * STRETCH)
    moved = np.abs(rise) * reach.reshape(-1, *[1] * (rise.ndim - 2))
    return bool(((np.abs(rise) > 2 * sd) & (moved > mean_and_sd(at_edge, 0)[1])).any())
