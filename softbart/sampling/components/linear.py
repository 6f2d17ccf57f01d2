"""Linear terms."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ... import _args
from ..._core import link as core
from ..._core.kernels.arrays import padded
from ..._core.steps.linear import Linear as LinearStep
from ...design.design import Rows
from ..record import Units
from .base import Component

PRIOR_SD = 10.0  # of a standardised coefficient, on the sampler's scale


@dataclass(frozen=True)
class Linear(Component):
    joint_period = 1

    def step(self, link: core.Link, rows: Rows, root: np.ndarray, units: Units) -> core.Component:
        return LinearStep(link, padded(units.rotation.T @ (rows.Z * root)), PRIOR_SD)

    @cached_property
    def beta(self) -> np.ndarray:
        """The coefficients of the standardised columns, as (draw, column)."""
        turned = self.record.tape(f"{self.name}.beta", self.design.n_linear)
        return turned @ self.record.units.rotation.T * self.plan.unit

    def at(self, rows: Rows, using: np.ndarray | None = None) -> np.ndarray:
        # Not BLAS, whose threads and rounding would depend on the number of rows.
        return np.einsum("dj,jr->dr", self.beta, rows.Z)

    def mean(self, rows: Rows) -> np.ndarray:
        return np.einsum("j,jr->r", self.beta.mean(axis=0), rows.Z)

    def total(self, rows: Rows, share: np.ndarray, using: np.ndarray | None = None) -> np.ndarray:
        return self.beta @ (rows.Z @ share)

    def shapley(self, new: Rows, background: Rows, share: np.ndarray) -> dict[str, np.ndarray]:
        values = self.beta.mean(axis=0)[:, None] * (new.Z - background.Z @ share[:, None])
        terms = zip(self.design.linear, self.design.linear_spans, strict=True)
        return {linear.term.name: values[span].sum(axis=0) for linear, span in terms}

    def basis(self, rows: Rows) -> np.ndarray:
        return rows.Z * (PRIOR_SD * self.plan.unit)

    def _each(self, attribute: str) -> np.ndarray:
        return np.concatenate([[], *(getattr(term, attribute) for term in self.design.linear)])

    def origin(self) -> np.ndarray:
        centres = self._each("centre") / self._each("scale")
        return self.beta[:, : len(centres)] @ centres

    def parameters(self) -> dict[str, np.ndarray]:
        names, found = self.design.linear_names, {}
        if self.design.has_intercept and not self.plan.centred:
            found["Intercept"] = self.plan.centre + self.beta[:, -1] - self.origin()
        nuisance = [own.term.name for own in self.design.linear if own.term.expression.is_supplied]
        slopes = self.beta[:, : len(names)] / self._each("scale")
        for name, draws in zip(names, slopes.T, strict=True):
            if name not in nuisance:
                found[_args.unused(name, found)] = draws
        return found
