import numpy as np

from .chain import Shared, Step

class Latent(Step):
    signs: np.ndarray
    def __init__(self, shared: Shared, sign: np.ndarray, offset: np.ndarray) -> None: ...
