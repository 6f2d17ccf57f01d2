from collections.abc import Sequence

import numpy as np

from ..chain import Step
from .expanded import Expanded

class Canonical(Step):
    def __init__(
        self, link: Expanded, y: np.ndarray, weight: np.ndarray, shift: np.ndarray, kappa: float
    ) -> None: ...

class NegativeBinomial(Step):
    def __init__(
        self, link: Expanded, y: np.ndarray, weight: np.ndarray, shift: np.ndarray
    ) -> None: ...

class Gamma(Step):
    def __init__(
        self, link: Expanded, y: np.ndarray, weight: np.ndarray, shift: np.ndarray
    ) -> None: ...

class OneClass(Step):
    def __init__(
        self,
        links: Sequence[Expanded],
        number: int,
        y: np.ndarray,
        weight: np.ndarray,
        shifts: np.ndarray,
        odds: np.ndarray,
    ) -> None: ...
