import numpy as np

from .chain import Shared, Step

class Linear(Step):
    def __init__(self, shared: Shared, Z: np.ndarray, prior_sd: float) -> None: ...
