import numpy as np

from ..link import Component, Link

WIDTH_LIMIT: int

class RandomEffects(Component):
    def __init__(
        self, link: Link, group: np.ndarray, n_groups: int, Z: np.ndarray, scale: float
    ) -> None: ...
