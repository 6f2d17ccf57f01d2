"""Keeping corrected averages in the order that a monotone term gives them."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
from scipy.optimize import isotonic_regression

from .scenarios import Scenario


def restored(
    corrected: np.ndarray, plain: np.ndarray, cells: Sequence[Scenario], name: str, slack: float
) -> np.ndarray:
    """The arrays are (draw, cell, output). Cells that differ only in one variable form a curve.

    An output is put in order only if all its plain draws have that order, as a middle class's
    chance need not. `slack` is the share of their range by which they may miss it.
    """
    curves, corrected = defaultdict(list), corrected.copy()
    for number, cell in enumerate(cells):
        if name in cell.values:
            others = ((other, *own) for other, own in cell.values.items() if other != name)
            curves[tuple(others), len(cell.values[name])].append(number)
    for numbers in curves.values():
        order = np.argsort(plain[:, numbers].mean(axis=0), axis=0)[None]
        guide, own = (np.take_along_axis(x[:, numbers], order, 1) for x in (plain, corrected))
        is_ordered = np.all(
            np.diff(guide, axis=1) >= -slack * np.ptp(guide, axis=(0, 1)).clip(1e-300), axis=(0, 1)
        )
        for draw, output in np.argwhere((np.diff(own, axis=1) < 0).any(axis=1) & is_ordered):
            own[draw, :, output] = isotonic_regression(own[draw, :, output]).x
        corrected[:, numbers] = np.take_along_axis(own, np.argsort(order, axis=1), 1)
    return corrected
