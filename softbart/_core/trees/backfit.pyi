from collections.abc import Mapping

import numpy as np

from ...prior import Prior
from ..link import Component, Link
from .rows import Rows

class Backfitter(Component):
    rows: Rows
    sigma_mu_limit: float
    def __init__(
        self,
        link: Link,
        X: np.ndarray,
        root: np.ndarray,
        group_of: np.ndarray,
        n_trees: int,
        prior: Prior,
        sigma_mu_scale: float,
        concentration: float | None,
        mix: Mapping[str, float] = ...,
    ) -> None: ...
    def count_leaves(self) -> int: ...
    def root_changed(self) -> None: ...
    def set_trees(
        self, columns: np.ndarray, values: np.ndarray, bandwidths: np.ndarray
    ) -> None: ...
    def log_marginal(self, t: int) -> float: ...
