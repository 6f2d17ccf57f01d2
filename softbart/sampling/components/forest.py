"""A sum of trees, which may multiply the varying term."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from ..._core import link as core
from ..._core.kernels.arrays import padded
from ..._core.trees.backfit import Backfitter
from ..._core.trees.moves import DEFAULT_MIX
from ..._core.trees.shapley import shapley_values
from ..._core.trees.stored import Trees, tree_starts
from ...design.design import Rows
from ...design.encoders import Factor
from ...prior import Prior
from ..record import Units
from .base import Change, Component

MAX_COMBINATIONS = 512  # of unseen levels that are all averaged over; past it, a balanced sample
MAX_KEPT = 4  # times the nodes of all trees, in selections that are kept to be used again


def backfitter(
    link: core.Link,
    X: np.ndarray,
    root: np.ndarray,
    groups: np.ndarray,
    n_trees: int,
    prior: Prior,
    sigma_mu_scale: float,
    mix: Mapping[str, float] = DEFAULT_MIX,
) -> Backfitter:
    """The Gibbs step for one forest. The prior's own `sigma_mu_scale` wins, if it has one."""
    concentration = prior._fixed_concentration(n_trees, int(groups.max()) + 1)
    scale = prior.sigma_mu_scale or sigma_mu_scale
    return Backfitter(link, X, root, groups, n_trees, prior, scale, concentration, mix)


@dataclass(frozen=True)
class Forest(Component):
    role: str  # which of the design's forests it is
    n_trees: int
    prior: Prior
    sigma_mu_scale: float
    sigma_mu_limit: float = math.inf
    members: Sequence["Forest"] = ()  # in an ensemble, the forest of each chain in turn

    @property
    def forests(self) -> "list[Forest]":
        return [self]

    def pooled(self, members: Sequence[Self]) -> Self:
        return replace(self, members=members)

    @property
    def size(self) -> int:
        """Its trees, with any that the prior adds to `n_trees`."""
        return self.prior._n_trees(self.n_trees)

    def of_chain(self, number: int) -> "Forest":
        """What made one chain's trees."""
        return self.members[number % len(self.members)] if self.members else self

    @cached_property
    def columns(self) -> np.ndarray:
        return self.design.columns_of(self.role, self.prior.scaling)

    @property
    def groups(self) -> np.ndarray:
        """Of each column of its `matrix`, for the sparsity prior."""
        return self.design.groups(self.prior.groups, self.role)[0]

    def matrix(self, rows: Rows) -> np.ndarray:
        return rows.X

    def step(self, link: core.Link, rows: Rows, root: np.ndarray, units: Units) -> core.Component:
        columns, X = self.columns, self.matrix(rows)
        X, groups = X if len(columns) == len(X) else padded(X[columns]), self.groups[columns]
        root = padded(root * self.multiplier(rows))
        step = backfitter(link, X, root, groups, self.n_trees, self.prior, self.sigma_mu_scale)
        step.sigma_mu_limit = self.sigma_mu_limit
        return step

    @cached_property
    def trees(self) -> Trees:
        """The draws, whose columns are numbered as in the design."""
        record, parts = self.record, []
        for number, trace in enumerate(record.traces):
            n_trees, own = (forest := self.of_chain(number)).size, forest.columns
            columns, values, bandwidths = (
                trace.draws[f"{self.name}.{k}"] for k in ("columns", "values", "bandwidths")
            )
            starts = tree_starts(columns, trace.n_draws(record.schedule) * n_trees, len(own))
            kept = record.shape[1] * n_trees
            renumbered = np.append(own, -1).astype(np.int32)[columns[: starts[kept]]]
            parts.append(
                (
                    renumbered,
                    values[: starts[kept]],
                    bandwidths[:kept],
                    np.full(record.shape[1], n_trees),
                )
            )
        columns, values, bandwidths, counts = map(np.concatenate, zip(*parts, strict=True))
        firsts = np.append(0, counts.cumsum()).astype(np.int64)
        return Trees(columns, values, bandwidths, len(self.groups), firsts)

    @cached_property
    def _trees_by_column(self) -> list[np.ndarray]:
        trees, columns = self.trees.branches(by_tree=True)
        order = np.argsort(columns, kind="stable")
        return np.split(
            trees[order], np.bincount(columns, minlength=self.trees.n_columns).cumsum()[:-1]
        )

    def splitting_on(self, columns: Iterable[int]) -> np.ndarray:
        """The numbers of the trees that split on any of these columns."""
        return np.unique(
            np.concatenate([np.zeros(0, int), *(self._trees_by_column[k] for k in columns)])
        )

    @cached_property
    def _parts(self) -> dict[bytes, tuple[Trees, np.ndarray]]:
        return {}

    def _trees(self, using: np.ndarray | None) -> tuple[Trees, np.ndarray | slice]:
        # The varying term may be what changes, and then every tree counts.
        if using is None or self.is_multiplied:
            return self.trees, slice(None)
        part = self._parts.get(using.tobytes())
        if part is None:
            part = self.trees.select(self.splitting_on(np.flatnonzero(using)))
            kept = sum(trees.columns.size for trees, _ in list(self._parts.values()))
            if kept > MAX_KEPT * self.trees.columns.size:
                self._parts.clear()
            self._parts[using.tobytes()] = part
        return part

    def _scaled(self, rows: Rows, trees: Trees) -> np.ndarray:
        values = trees.predict(self.matrix(rows))[:, : len(rows)]
        if rows.unseen:
            values, numbers = values.astype(float), np.array(sorted(rows.unseen))
            marks = np.array([rows.unseen[number] for number in numbers])
            for pattern in np.unique(marks[:, marks.any(axis=0)], axis=1).T:
                at = (marks == pattern[:, None]).all(axis=0)
                values[:, at] = self._over_levels(rows.take(at), numbers[pattern], trees)
        return values

    def _over_levels(self, rows: Rows, numbers: np.ndarray, trees: Trees) -> np.ndarray:
        """The trees averaged over the levels of some factors, each level counting the same."""
        encoders = [self.design.terms[number].encoder for number in numbers]
        sizes = [len(encoder.levels) for encoder in encoders if isinstance(encoder, Factor)]
        if math.prod(sizes) <= max(MAX_COMBINATIONS, *sizes):
            codes = np.indices(sizes).reshape(len(sizes), -1)
        else:
            rng, count = np.random.default_rng(0), max(MAX_COMBINATIONS, *sizes)
            codes = np.array([rng.permutation(np.arange(count) % size) for size in sizes])
        total = np.zeros((trees.n_draws, len(rows)))
        for combination in codes.T:
            for number, code in zip(numbers, combination, strict=True):
                self.design.set_level(rows.X, number, code)
            total += trees.predict(self.matrix(rows))[:, : len(rows)]
        return total / codes.shape[1]

    def part(self, rows: Rows, using: np.ndarray | None) -> tuple[np.ndarray, np.ndarray | slice]:
        """`at`, in just the draws that split on a marked column, and those draws."""
        trees, draws = self._trees(using)
        return self._scaled(rows, trees) * (self.plan.unit * self.multiplier(rows)), draws

    def at(self, rows: Rows, using: np.ndarray | None = None) -> np.ndarray:
        values, draws = self.part(rows, using)
        if len(values) == self.record.size:
            return values
        every = np.zeros((self.record.size, len(rows)))
        every[draws] = values
        return every

    def mean(self, rows: Rows) -> np.ndarray:
        scaled = self._scaled(rows, self.trees).mean(axis=0, dtype=float)
        return scaled * self.plan.unit * self.multiplier(rows)

    def total(self, rows: Rows, share: np.ndarray, using: np.ndarray | None = None) -> np.ndarray:
        if rows.unseen:
            return super().total(rows, share, using)
        (trees, draws), every = self._trees(using), np.zeros(self.record.size)
        root = share * self.multiplier(rows)
        unit = np.abs(root).max() or 1.0  # the core takes float32
        leaves = trees.weighted_leaves(rows.X, padded(root / unit))
        every[draws] = np.add.reduceat(leaves, trees.starts[trees.firsts[:-1]])
        return every * (unit * self.plan.unit)

    def averaged(self, rows: Rows, share: np.ndarray, grid: Rows, varied: np.ndarray) -> np.ndarray:
        (trees, draws), every = self._trees(varied), np.zeros((self.record.size, len(grid)))
        trees = trees.averaged(rows.X, padded(share * self.multiplier(rows)), varied)
        every[draws] = trees.predict(grid.X, ignore=~varied)[:, : len(grid)]
        return every * self.plan.unit

    def shapley(self, new: Rows, background: Rows, share: np.ndarray) -> dict[str, np.ndarray]:
        design = self.design
        names = {design.terms[number].name: number for number in design.forests[self.role]}
        if self.is_multiplied:
            names[design.varying[0].term.name] = len(design.terms)
        values = shapley_values(
            self.trees,
            design.term_of_column.astype(np.int32),
            (new.X, padded(self.multiplier(new))),
            (background.X, padded(self.multiplier(background))),
            padded(share),
            len(design.terms) if self.is_multiplied else -1,
            len(design.terms) + 1,
        )
        unit = self.plan.unit / self.record.size
        return {name: values[number, : len(new)] * unit for name, number in names.items()}

    def change(self, term: str, rows: Rows, other: Rows) -> Change | None:
        number = self.design.term_numbers.get(term)
        if number is None or number not in self._terms:
            return super().change(term, rows, other)
        span = self.design.spans[number]
        trees, draws = self.trees.select(self.splitting_on(range(span.start, span.stop)))
        before, kept = trees.predict(rows.X), rows.X[span].copy()
        rows.X[span] = other.X[span]
        change = (trees.predict(rows.X) - before) * self.multiplier(rows)
        rows.X[span] = kept
        return draws, change

    @cached_property
    def _terms(self) -> set[int]:
        return set(self.design.forests[self.role])

    def basis(self, rows: Rows) -> np.ndarray:
        sigma_mu = self.record.tape(f"{self.name}.sigma_mu").mean()
        sd = self.plan.unit * sigma_mu / math.sqrt(len(self.trees.bandwidths))
        return self.trees.leaf_weights(rows.X)[:, : len(rows)] * (sd * self.multiplier(rows))

    def scalars(self) -> dict[str, np.ndarray]:
        trees, tape = self.trees, self.record.tape
        found = {"sigma_mu": tape(f"{self.name}.sigma_mu")[:, 0]}
        if all(self.of_chain(number).prior.sparse for number in range(self.record.shape[0])):
            found["concentration"] = tape(f"{self.name}.concentration")[:, 0]
        n_trees = np.diff(trees.firsts)
        n_soft = np.maximum(np.add.reduceat(trees.bandwidths > 0, trees.firsts[:-1], dtype=int), 1)
        found["bandwidth"] = np.add.reduceat(trees.bandwidths, trees.firsts[:-1]) / n_soft
        found["n_leaves"] = (np.diff(trees.starts[trees.firsts]) / n_trees + 1) / 2
        suffix = self.name.removeprefix("main") if self.name.startswith("main") else "_" + self.name
        return {name + suffix: values for name, values in found.items()}
