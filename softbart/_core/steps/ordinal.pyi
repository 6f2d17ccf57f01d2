import numpy as np

from ..chain import Step
from ..link import Link

class Ordinal(Step):
    def __init__(
        self,
        link: Link,
        y: np.ndarray,
        cases: np.ndarray,
        shift: np.ndarray,
        start: np.ndarray,
        prior_sd: float,
    ) -> None: ...
