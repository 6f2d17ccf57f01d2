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
        found = {}
        if self.design.has_intercept and not self.plan.centred:
            found["Intercept"] = self.plan.centre + self.beta[:, -1] - self.origin()
        return self._named(found, np.arange(len(self.design.linear_names)))

    def _named(self, found: dict[str, np.ndarray], columns: np.ndarray) -> dict[str, np.ndarray]:
        """With the slopes of these columns, in original units."""
        names, scales = self.design.linear_names, self._each("scale")
        nuisance = [own.term.name for own in self.design.linear if own.term.expression.is_supplied]
        for k in columns:
            if names[k] not in nuisance:
                found[_args.unused(names[k], found)] = self.beta[:, k] / scales[k]
        return found


@dataclass(frozen=True)
class SomeLinear(Linear):
    """Those of the chance of a zero, and an intercept if that has no trees. The others are zero."""

    @cached_property
    def _kept(self) -> np.ndarray:
        spans = [self.design.linear_spans[number] for number in self.design.zeros or []]
        return np.array([k for span in spans for k in range(span.start, span.stop)], int)

    @property
    def _has_intercept(self) -> bool:
        return "zeros" not in self.design.forests

    def columns(self, rows: Rows) -> np.ndarray:
        return np.vstack([rows.Z[self._kept], np.ones((int(self._has_intercept), len(rows)))])

    def step(self, link: core.Link, rows: Rows, root: np.ndarray, units: Units) -> core.Component:
        return LinearStep(link, padded(self.columns(rows) * root), PRIOR_SD)

    @cached_property
    def _own(self) -> np.ndarray:
        return self.record.tape(f"{self.name}.beta", len(self._kept) + self._has_intercept)

    @cached_property
    def beta(self) -> np.ndarray:
        beta = np.zeros((self.record.size, self.design.n_linear))
        beta[:, self._kept] = self._own[:, : len(self._kept)]
        return beta

    @property
    def _intercept(self) -> np.ndarray:
        return self._own[:, len(self._kept) :].sum(axis=1, dtype=float)

    def at(self, rows: Rows, using: np.ndarray | None = None) -> np.ndarray:
        return super().at(rows) + self._intercept[:, None]

    def mean(self, rows: Rows) -> np.ndarray:
        return super().mean(rows) + self._intercept.mean()

    def total(self, rows: Rows, share: np.ndarray, using: np.ndarray | None = None) -> np.ndarray:
        return super().total(rows, share) + self._intercept * share.sum()

    def basis(self, rows: Rows) -> np.ndarray:
        return self.columns(rows) * PRIOR_SD

    def parameters(self) -> dict[str, np.ndarray]:
        intercept = {"Intercept": self.plan.centre + self._intercept - self.origin()}
        return self._named(intercept if self._has_intercept else {}, self._kept)
