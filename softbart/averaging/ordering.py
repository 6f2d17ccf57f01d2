"""Keeping corrected averages in the order that a monotone term gives them."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from .scenarios import Scenario


def restored(
    corrected: np.ndarray, plain: np.ndarray, cells: Sequence[Scenario], name: str, slack: float
) -> np.ndarray:
    """The arrays are (draw, cell, output). Cells that differ only in one variable form a curve.

    An output is put in order only if all its plain draws have that order, as a middle class's
    chance need not. The mean of the running maximum and minimum leaves a monotone curve as it is.
    `slack` is the share of their range by which the plain draws may miss the order.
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
            np.diff(guide, axis=1) >= -slack * np.ptp(guide, axis=(0, 1)), axis=(0, 1)
        )
        rising = (
            np.maximum.accumulate(own, axis=1)
            + np.minimum.accumulate(own[:, ::-1], axis=1)[:, ::-1]
        )
        own = np.where(is_ordered, rising / 2, own)
        corrected[:, numbers] = np.take_along_axis(own, np.argsort(order, axis=1), 1)
    return corrected
