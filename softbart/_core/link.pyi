import numpy as np

from .chain import Shared, Step

DIVERGED: str

class Link(Step):
    target: np.ndarray
    residual: np.ndarray
    factor: np.ndarray
    sigma: float
    reweighs: bool
    def __init__(
        self, shared: Shared, target: np.ndarray, sigma: float = ..., reweighs: bool = ...
    ) -> None: ...
    def record_level(self) -> None: ...
    def check_stable(self, before: float = ...) -> None: ...

class Component(Step): ...
