"""Linear terms."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ... import _args
from ..._core import link as core
from ..._core.kernels.arrays import padded
from ..._core.steps.linear import Linear as LinearStep
from ...design.design import Rows
from ...design.terms import spans
from ..record import Units
from .base import Change, Component

PRIOR_SD = 10.0  # of a standardised coefficient, on the sampler's scale


@dataclass(frozen=True)
class Linear(Component):
    terms: Sequence[int]  # of the design's linear ones
    has_intercept: bool

    joint_period = 1

    @cached_property
    def _spans(self) -> dict[str, slice]:
        """By term, its place among this component's own columns."""
        terms = [self.design.linear[number] for number in self.terms]
        widths = [len(linear.names) for linear in terms]
        return dict(zip((linear.term.name for linear in terms), spans(widths), strict=True))

    @cached_property
    def _kept(self) -> np.ndarray:
        """Its columns among those of all linear terms."""
        each = [self.design.linear_spans[number] for number in self.terms]
        return np.array([k for span in each for k in range(span.start, span.stop)], int)

    def columns(self, rows: Rows) -> np.ndarray:
        return np.vstack([rows.linear[self._kept], np.ones((int(self.has_intercept), len(rows)))])

    def _rotation(self, units: Units) -> np.ndarray:
        """The units have one for the mean's columns only."""
        width = len(self._kept) + self.has_intercept
        return units.rotation if self.plan.terms == "mean" else np.eye(width)

    def step(self, link: core.Link, rows: Rows, root: np.ndarray, units: Units) -> core.Component:
        turned = self._rotation(units).T @ (self.columns(rows) * root)
        return LinearStep(link, padded(turned), PRIOR_SD)

    @cached_property
    def beta(self) -> np.ndarray:
        """The coefficients of the standardised columns, as (draw, column)."""
        rotation = self._rotation(self.record.units)
        return self.record.tape(f"{self.name}.beta", len(rotation)) @ rotation.T * self.plan.unit

    def at(self, rows: Rows, using: np.ndarray | None = None) -> np.ndarray:
        # Not BLAS, whose threads and rounding would depend on the number of rows.
        return np.einsum("dj,jr->dr", self.beta, self.columns(rows))

    def mean(self, rows: Rows) -> np.ndarray:
        return np.einsum("j,jr->r", self.beta.mean(axis=0), self.columns(rows))

    def total(self, rows: Rows, share: np.ndarray, using: np.ndarray | None = None) -> np.ndarray:
        return self.beta @ (self.columns(rows) @ share)

    def shapley(self, new: Rows, background: Rows, share: np.ndarray) -> dict[str, np.ndarray]:
        distances = self.columns(new) - self.columns(background) @ share[:, None]
        values = self.beta.mean(axis=0)[:, None] * distances
        return {name: values[span].sum(axis=0) for name, span in self._spans.items()}

    def change(self, term: str, rows: Rows, other: Rows) -> Change | None:
        if (span := self._spans.get(term)) is None:
            return None
        steps = (other.linear - rows.linear)[self._kept[span]]
        values = np.einsum("dj,jr->dr", self.beta[:, span] / self.plan.unit, steps)
        return np.arange(self.record.size), values

    def basis(self, rows: Rows) -> np.ndarray:
        return self.columns(rows) * (PRIOR_SD * self.plan.unit)

    def _each(self, attribute: str) -> np.ndarray:
        return np.concatenate(
            [[], *(getattr(self.design.linear[k], attribute) for k in self.terms)]
        )

    def origin(self) -> np.ndarray:
        centres = self._each("centre") / self._each("scale")
        return self.beta[:, : len(centres)] @ centres

    def parameters(self) -> dict[str, np.ndarray]:
        found = {}
        if self.has_intercept and not self.plan.centred:
            found["Intercept"] = self.plan.centre + self.beta[:, -1] - self.origin()
        for number, span in zip(self.terms, self._spans.values(), strict=True):
            linear = self.design.linear[number]
            if not linear.term.expression.is_supplied:
                for name, slopes in zip(
                    linear.names, (self.beta[:, span] / linear.scale).T, strict=True
                ):
                    found[_args.unused(name, found)] = slopes
        return found
