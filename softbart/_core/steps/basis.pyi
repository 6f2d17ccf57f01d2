import numpy as np

from ..link import Component, Link

class Basis(Component):
    def __init__(
        self,
        link: Link,
        Z: np.ndarray,
        group: np.ndarray,
        family: np.ndarray,
        widths: np.ndarray,
        limit: float,
        is_signed: bool,
        every: int,
        joint_every: int,
    ) -> None: ...
