"""One random term's effects."""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np

from ..._core import link as core
from ..._core.kernels.arrays import padded
from ..._core.steps.random_effects import RandomEffects as Step
from ...design.design import Rows
from ...design.random_terms import RandomTerm
from ..record import Units
from .base import Component

MAX_BASIS = 2000


@dataclass(frozen=True)
class RandomEffects(Component):
    number: int  # of its term
    scale: float  # of the half-t prior of each s.d., on the sampler's scale

    joint_period = 4
    is_fixed_effect = False

    @property
    def term(self) -> RandomTerm:
        return self.design.random[self.number]

    @property
    def group_effects(self) -> "list[RandomEffects]":
        return [self]

    def step(self, link: core.Link, rows: Rows, root: np.ndarray, units: Units) -> core.Component:
        codes, Z = rows.random[self.number]
        return Step(
            link, codes.astype(np.int32), len(self.term.levels), padded(Z * root), self.scale
        )

    @cached_property
    def effects(self) -> np.ndarray:
        """On the sampler's scale, as (draw, group, effect)."""
        shape = len(self.term.levels), len(self.term.names)
        return self.record.tape(f"{self.name}.effects", shape[0] * shape[1]).reshape(-1, *shape)

    @cached_property
    def covariance(self) -> np.ndarray:
        width = len(self.term.names)
        return np.linalg.inv(
            self.record.tape(f"{self.name}.precision", width**2).reshape(-1, width, width)
        )

    @cached_property
    def roots(self) -> np.ndarray:
        values, vectors = np.linalg.eigh(self.covariance)
        return vectors * np.sqrt(np.abs(values))[:, None] @ vectors.swapaxes(1, 2)

    def _of_new_group(self, code: int) -> np.ndarray:
        """Draws from the population. Its name is the seed, and pairs of draws cancel."""
        size, width = self.roots.shape[:2]
        half = np.random.default_rng([-code, self.number]).standard_normal(
            ((size + 1) // 2, 1, width)
        )
        return np.einsum("djk,dk->dj", self.roots, (half * [[1], [-1]]).reshape(-1, width)[:size])

    def at(self, rows: Rows, using: np.ndarray | None = None) -> np.ndarray:
        codes, Z = rows.random[self.number]
        effects = self.effects[:, np.maximum(codes, 0)].astype(float)
        for code in np.unique(codes[codes < 0]):
            effects[:, codes == code] = self._of_new_group(int(code))[:, None]
        return np.einsum("drj,jr->dr", effects, Z * self.plan.unit)

    def variance(self, rows: Rows) -> np.ndarray:
        """Of what it adds to each row, over the population of groups. As (draw, row)."""
        Z = rows.random[self.number].Z * self.plan.unit
        return np.maximum(np.einsum("djk,jkr->dr", self.covariance, Z[:, None] * Z), 0)

    def shapley(self, new: Rows, background: Rows, share: np.ndarray) -> dict[str, np.ndarray]:
        parts = (new.take(slice(start, start + 256)) for start in range(0, max(len(new), 1), 256))
        values = np.concatenate([self.mean(part) for part in parts])
        return {f"(random | {self.term.group_name})": values - self.total(background, share).mean()}

    def basis(self, rows: Rows) -> np.ndarray:
        codes, Z = rows.random[self.number]
        if self.effects[0].size > MAX_BASIS:
            raise ValueError(f"select() takes random terms of up to {MAX_BASIS:,} effects.")
        columns = np.linalg.cholesky(self.covariance.mean(axis=0)).T @ Z * self.plan.unit
        return ((codes == np.unique(codes)[:, None])[:, None] * columns).reshape(-1, len(rows))

    def parameters(self) -> dict[str, np.ndarray]:
        names, group = self.term.names, self.term.group_name
        sds = np.sqrt(np.einsum("djj->jd", self.covariance))
        units = self.plan.unit / self.term.scales
        found = {f"sd({name}|{group})": sds[j] * units[j] for j, name in enumerate(names)}
        for j, k in combinations(range(len(names)), 2):
            found[f"cor({names[j]},{names[k]}|{group})"] = self.covariance[:, j, k] / (
                sds[j] * sds[k]
            )
        return found
