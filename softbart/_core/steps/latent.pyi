import numpy as np

from ..chain import Step
from ..link import Link

class Latent(Step):
    def __init__(self, link: Link, y: np.ndarray, offset: np.ndarray) -> None: ...

class Censored(Step):
    def __init__(self, link: Link, bounds: np.ndarray) -> None: ...
