from collections.abc import Sequence

import numpy as np

from ..chain import Shared, Step
from .expanded import Expanded

class Canonical(Step):
    def __init__(
        self,
        link: Expanded,
        y: np.ndarray,
        weight: np.ndarray,
        shift: np.ndarray,
        kappa: float,
        truncated: bool = ...,
    ) -> None: ...

class NegativeBinomial(Step):
    def __init__(
        self,
        link: Expanded,
        y: np.ndarray,
        weight: np.ndarray,
        shift: np.ndarray,
        truncated: bool = ...,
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

class Split(Step):
    def __init__(
        self, shared: Shared, y: np.ndarray, weight: np.ndarray, parts: np.ndarray
    ) -> None: ...
