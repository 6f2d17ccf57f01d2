"""P-values as text."""

import math

from ..inference.coefficient_rows import BENT, Coefficients


def p_value(value: float) -> str:
    return "-" if math.isnan(value) else "<0.001" if value < 0.001 else f"{value:.3f}"


def bends(rows: Coefficients) -> list[str]:
    return [p_value(value) + ("*" if value < BENT else " ") for value in rows.p_bend]
