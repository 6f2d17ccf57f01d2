import numpy as np

from ..chain import Step
from ..link import Component, Link

class Correlated(Step):
    response: np.ndarray
    def draw_also(self, components: list[Component], n_linear: int) -> None: ...

class Autoregressive(Correlated):
    def __init__(
        self,
        link: Link,
        response: np.ndarray,
        cells: np.ndarray,
        kinds: np.ndarray,
        gaps: np.ndarray,
        scale: float,
        may_alternate: bool,
    ) -> None: ...

class Unstructured(Correlated):
    def __init__(
        self,
        link: Link,
        response: np.ndarray,
        cells: np.ndarray,
        n_subjects: int,
        size: int,
        scale: float,
    ) -> None: ...
