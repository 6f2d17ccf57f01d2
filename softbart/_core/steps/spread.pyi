import numpy as np

from ..chain import Step
from ..link import Link
from .expanded import Expanded

class Reweigh(Step):
    response: np.ndarray
    def __init__(self, link: Link, response: np.ndarray, scale: Link | None) -> None: ...

class ScaleLikelihood(Step):
    def __init__(self, scale: Expanded, mean: Link) -> None: ...

class StudentWeights(Step):
    def __init__(self, link: Link) -> None: ...
