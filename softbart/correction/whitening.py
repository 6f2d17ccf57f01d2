"""Making correlated rows independent, by taking from each what the earlier ones foretell."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ..columns.sample import Sample
from ..design.design import Rows
from ..families.shared.correlated import Neighbours
from ..posterior.draws import Posterior

Part = slice | np.ndarray


class Whitening:
    """It acts along the last axis, and leaves each row's noise as large as it was.

    Weights that balance whitened features, on whitened residuals, are those of generalised least
    squares. Without a correlation it changes nothing.
    """

    def __init__(self, posterior: Posterior, sample: Sample, rows: Rows) -> None:
        self.matrix: sparse.csr_array | None = None
        if correlation := posterior.design.correlation:
            typical = {
                k: v.mean(axis=0, keepdims=True) for k, v in posterior.own_parameters.items()
            }
            own, layout = np.arange(len(rows)), correlation.layout(sample)
            others, (slopes,), (left,) = Neighbours(correlation, layout).given(typical, own, True)
            sds = posterior.family.noise(posterior.at(rows)).mean(axis=0)
            values = np.c_[np.ones(len(own)), -slopes * sds[:, None] / sds[others]] / left[:, None]
            cells = own.repeat(values.shape[1]), np.c_[own, others].ravel()
            self.matrix = sparse.csr_array((values.ravel(), cells), (len(own), len(own)))
            self.matrix.eliminate_zeros()

    def __call__(self, values: Any) -> Any:
        return values if self.matrix is None else values @ self.matrix.T

    def undo(self, values: np.ndarray) -> np.ndarray:
        return values if self.matrix is None else self._solve(values.T).T

    @cached_property
    def _solve(self) -> Callable[[np.ndarray], np.ndarray]:
        assert self.matrix is not None
        return splu(self.matrix.tocsc()).solve

    def of(self, function: Callable[[Part], np.ndarray]) -> Callable[[Part], np.ndarray]:
        """For a function from some rows to an array (any, row)."""
        if (matrix := self.matrix) is None:
            return function

        def whitened(part: Part) -> np.ndarray:
            needed = np.unique((own := matrix[part]).indices)
            return function(needed) @ own[:, needed].T

        return whitened

    def touching(self, marked: np.ndarray) -> np.ndarray:
        """The rows that any of the marked ones enters."""
        return marked if self.matrix is None else abs(self.matrix) @ marked > 0
