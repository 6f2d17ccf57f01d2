import numpy as np

from ..link import Component, Link

class Linear(Component):
    def __init__(self, link: Link, Z: np.ndarray, prior_sd: float) -> None: ...
