import numpy as np

from ..chain import Shared, Step
from .expanded import Expanded

CUTPOINT_SD: float
LEAST_PHI: float

class BetaLink(Expanded):
    def __init__(
        self, shared: Shared, y: np.ndarray, weight: np.ndarray, shift: np.ndarray
    ) -> None: ...

class Cutpoint(Step):
    def __init__(self, link: BetaLink, is_high: bool) -> None: ...

class Precision(Step):
    def __init__(self, link: BetaLink) -> None: ...
