"""Coefficients as text."""

import math

import numpy as np

from ..inference.coefficient_rows import BENT, Coefficients
from .report import Table, number


def p_value(value: float) -> str:
    return "-" if math.isnan(value) else "<0.001" if value < 0.001 else f"{value:.3f}"


def bends(rows: Coefficients) -> list[str]:
    return [p_value(value) + ("*" if value < BENT else " ") for value in rows.p_bend]


def for_summary(rows: Coefficients, alpha: float) -> Table:
    """With statsmodels' columns, and `p_bend`."""

    def shown(values: np.ndarray) -> list[str]:
        return ["-" if math.isnan(value) else number(value) for value in values]

    ratios = rows.estimates / rows.errors.clip(1e-320)
    statistic = "z" if np.isinf(rows.free).all() else "t"
    columns = {
        "": rows.names,
        "coef": shown(rows.estimates),
        "std err": shown(rows.errors),
        statistic: [
            "-" if math.isnan(z) else f"{z:.{'2f' if abs(z) < 1e4 else '0e'}}" for z in ratios
        ],
        f"P>|{statistic}|": ["-" if math.isnan(p) else f"{p:.3f}" for p in rows.p_values],
        f"[{alpha / 2:g}": shown(rows.ends(alpha)[0]),
        f"{1 - alpha / 2:g}]": shown(rows.ends(alpha)[1]),
        "p_bend ": bends(rows),
    }
    cells = [list(row) for row in zip(*columns.values(), strict=True)]
    return Table(cells, list(columns), "l" + "r" * (len(columns) - 1), narrowest=1)
