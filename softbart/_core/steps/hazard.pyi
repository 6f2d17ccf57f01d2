import numpy as np

from ..chain import Step
from .expanded import Expanded

FIRST_SD: float
ROUGHNESS_SCALE: float

class Baseline(Step):
    spans: dict[str, np.ndarray]
    def __init__(
        self,
        link: Expanded,
        trend: Expanded | None,
        spans: dict[str, np.ndarray],
        width: np.ndarray,
        n_strata: int,
        weight: np.ndarray,
        shift: np.ndarray,
    ) -> None: ...

class Trend(Step):
    def __init__(self, base: Baseline) -> None: ...
