"""The draws of all chains, in the user's units, and the link that they give at encoded rows."""

import math
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

import numpy as np
from scipy.special import ndtr

from .._core.arrays import padded
from .._core.predict import Trees, tree_starts
from ..design.design import Design, Rows
from ..design.encoders import Factor
from ..sampling.chain import Trace
from ..sampling.problem import Units
from ..sampling.runner import count_jobs
from ..sampling.settings import Schedule, Settings

BLOCK_CELLS = 2**19  # draws times rows that a thread holds at once
MAX_COMBINATIONS = 512  # of unseen levels that are all averaged over; past it, a balanced sample

T = TypeVar("T")


@dataclass(frozen=True)
class Posterior:
    """Arrays of draws have one leading axis, chain after chain.

    A trace may run past the schedule, if its chain was ahead when the fit was interrupted.
    """

    design: Design
    settings: Settings
    schedule: Schedule
    units: Units
    traces: Sequence[Trace]

    @property
    def shape(self) -> tuple[int, int]:
        return self.schedule.n_chains, self.schedule.n_draws

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def recorded(self, name: str, width: int = 1) -> np.ndarray:
        """A quantity that the core recorded, as (draw, width)."""
        shapes = ((trace, trace.n_draws(self.schedule)) for trace in self.traces)
        return np.vstack([t.draws[name].reshape(n, width)[: self.shape[1]] for t, n in shapes])

    @cached_property
    def forests(self) -> dict[str, Trees]:
        return {
            name: self._trees(name) for name in ("main", "varying")[: 1 + len(self.design.varying)]
        }

    def _trees(self, name: str) -> Trees:
        n_trees, n_columns = self.settings.n_trees, len(self.design.term_of_column)
        columns, values = [], []
        for trace in self.traces:
            stored = trace.draws[f"{name}.columns"]
            starts = tree_starts(stored, trace.n_draws(self.schedule) * n_trees, n_columns)
            end = starts[self.shape[1] * n_trees]
            columns.append(stored[:end])
            values.append(trace.draws[f"{name}.values"][:end])
        bandwidths = self.recorded(f"{name}.bandwidths", n_trees)
        return Trees(np.concatenate(columns), np.concatenate(values), bandwidths, n_columns)

    @cached_property
    def beta(self) -> np.ndarray:
        """The coefficients of the standardised linear columns, on the sampler's scale."""
        width = len(self.design.linear_names)
        if not width:
            return np.zeros((self.size, 0))
        return self.recorded("linear.beta", width) @ self.units.rotation.T

    @cached_property
    def sigma(self) -> np.ndarray:
        if self.design.response.is_binary:
            return np.ones(self.size)
        if self.settings.prior.sigma is not None:
            return np.full(self.size, self.settings.prior.sigma)
        return self.recorded("noise.sigma")[:, 0] * self.units.sigma

    @cached_property
    def parameters(self) -> dict[str, np.ndarray]:
        """Sigma and the linear coefficients, in original units."""
        design = self.design
        found = {} if design.response.is_binary else {"sigma": self.sigma}
        scales = [scale for term in design.linear for scale in term.scale]
        for name, beta, scale in zip(design.linear_names, self.beta.T, scales, strict=True):
            found[name + "_" * (name in found)] = beta * (design.response.scale / scale)
        return found

    def forest_at(self, name: str, rows: Rows, using: np.ndarray | None = None) -> np.ndarray:
        """A forest as (draw, row). See `Trees.predict` for `using`."""
        trees = self.forests[name]
        values = trees.predict(rows.X, using=using)[:, : len(rows)].astype(float)
        if rows.unseen:
            numbers = np.array(sorted(rows.unseen))
            marks = np.array([rows.unseen[number] for number in numbers])
            for pattern in np.unique(marks[:, marks.any(axis=0)], axis=1).T:
                at = (marks == pattern[:, None]).all(axis=0)
                values[:, at] = self._over_levels(trees, rows.take(at), numbers[pattern], using)
        return values

    def _over_levels(
        self, trees: Trees, rows: Rows, numbers: np.ndarray, using: np.ndarray | None
    ) -> np.ndarray:
        """The forest averaged over the levels of some factors, each level counting the same."""
        encoders = [self.design.terms[number].encoder for number in numbers]
        sizes = [len(encoder.levels) for encoder in encoders if isinstance(encoder, Factor)]
        if math.prod(sizes) <= max(MAX_COMBINATIONS, *sizes):
            codes = np.indices(sizes).reshape(len(sizes), -1)
        else:
            rng, count = np.random.default_rng(0), max(MAX_COMBINATIONS, *sizes)
            codes = np.array([rng.permutation(np.arange(count) % size) for size in sizes])
        total = np.zeros((self.size, len(rows)))
        for combination in codes.T:
            for number, code in zip(numbers, combination, strict=True):
                self.design.set_level(rows.X, number, code)
            total += trees.predict(rows.X, using=using)[:, : len(rows)]
        return total / codes.shape[1]

    def scaled(self, rows: Rows, using: np.ndarray | None = None) -> np.ndarray:
        """What the sampler fits, as (draw, row). `using` limits the trees of the main forest."""
        total = self.forest_at("main", rows, using)
        for z in rows.z:
            total += z * self.forest_at("varying", rows)
        for beta, column in zip(self.beta.T, rows.Z, strict=True):
            total += np.multiply.outer(beta, column)
        return total

    def link(self, rows: Rows) -> np.ndarray:
        response = self.design.response
        link = self.scaled(rows)
        link *= response.scale
        link += np.where(rows.valid, response.centre + rows.offsets.sum(axis=0), np.nan)
        return link

    def on_scale(self, link: np.ndarray, kind: str) -> np.ndarray:
        """The link itself, or the mean response that it implies."""
        return ndtr(link) if self.design.response.is_binary and kind != "link" else link

    def blocks(
        self, function: Callable[[slice], T], n_rows: int, n_jobs: int = -1
    ) -> Iterator[tuple[slice, T]]:
        """Apply a function to blocks of rows on threads, with only a few in memory at once."""
        size = min(4096, max(16, BLOCK_CELLS // self.size // 16 * 16))
        parts = [slice(start, min(start + size, n_rows)) for start in range(0, n_rows, size)]
        n_threads = min(count_jobs(n_jobs), len(parts))
        if n_threads <= 1:
            yield from ((part, function(part)) for part in parts)
            return
        running: deque[tuple[slice, Future[T]]] = deque()
        with ThreadPoolExecutor(n_threads) as pool:
            for index, part in enumerate(parts, 1):
                running.append((part, pool.submit(function, part)))
                while len(running) > (2 * n_threads if index < len(parts) else 0):
                    done, job = running.popleft()
                    yield done, job.result()

    @property
    def varying_unit(self) -> float:
        """The varying coefficient in original units, where its forest is 1."""
        return self.design.response.scale / float(self.design.varying[0].scale[0])

    def row_average(
        self, name: str, rows: Rows, root: np.ndarray, kept: np.ndarray | None = None
    ) -> Trees:
        """A forest whose leaves are multiplied by their mean weight over the rows.

        Rows count `root` times. Gates on the columns marked in `kept` are left out of the mean.
        """
        trees = self.forests[name]
        sums = trees.leaf_sums(rows.X, padded(root), ignore=kept)
        values = np.where(trees.columns < 0, trees.values * sums / len(rows), trees.values)
        return Trees(trees.columns, values.astype(np.float32), trees.bandwidths, trees.n_columns)
