"""A model with its draws, in the user's units."""

from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeVar

import numpy as np

from .. import _args
from ..design.design import Design, Rows
from ..design.links import ROLES, roles_within
from ..families.shared.base import At, Family, Recorded
from ..families.shared.correlated import SPREADS
from ..sampling.components.forest import Forest
from ..sampling.record import Record
from ..sampling.runner import count_jobs
from ..sampling.settings import Settings
from ..sampling.structure import Link, Model

BLOCK_CELLS = 2**19  # draws times rows that a thread holds at once
FEW_DRAWS = 100  # a thinned posterior with no more is kept, to be used again

T = TypeVar("T")


@dataclass(frozen=True)
class Posterior:
    """Arrays of draws have one leading axis, chain after chain."""

    model: Model
    record: Record
    n_jobs: int = -1  # for the work on the draws

    @property
    def design(self) -> Design:
        return self.model.design

    @property
    def family(self) -> Family:
        return self.model.family

    @property
    def settings(self) -> Settings:
        return self.model.settings

    @property
    def shape(self) -> tuple[int, int]:
        return self.record.shape

    @property
    def size(self) -> int:
        return self.record.size

    def at_most(self, n_draws: int) -> "Posterior":
        """With evenly thinned draws, of which every chain keeps at least one."""
        every = -(-self.size // n_draws)
        if every > 1 and n_draws <= FEW_DRAWS and every not in self._thinned:
            self._thinned[every] = replace(self, record=self.record.thinned(every))
        if every == 1 or every in self._thinned:
            return self._thinned.get(every, self)
        return replace(self, record=self.record.thinned(every))

    @cached_property
    def _thinned(self) -> dict[int, "Posterior"]:
        return {}

    @cached_property
    def parts(self) -> list["Posterior"]:
        """That of each completed frame. Each has its own seed, for its intervals' noise."""
        if not self.design.imputation:
            return [self]
        model = replace(self.model, design=replace(self.design, imputation=None))
        record, count = self.record, min(self.design.n_imputations, self.shape[0])
        schedule, parts = replace(record.schedule, n_chains=self.shape[0] // count), []
        for number in range(count):
            own = replace(schedule, seed=(schedule.seed + 1009 * number) % 2**128)
            parts.append(
                Posterior(
                    model, Record(own, record.units, record.traces[number::count]), self.n_jobs
                )
            )
        return parts

    def pooled(self, each: Sequence[np.ndarray]) -> np.ndarray:
        """One array of draws from those of `parts`."""
        rest = each[0].shape[1:]
        by_chain = [own.reshape(-1, self.shape[1], *rest) for own in each]
        return np.stack(by_chain, axis=1).reshape(self.size, *rest)

    @cached_property
    def links(self) -> dict[str, Link]:
        return {name: link.with_draws(self.record) for name, link in self.model.links.items()}

    @property
    def mean_links(self) -> list[Link]:
        return [self.links[plan.name] for plan in self.family.links]

    def forests(self, role: str) -> list[Forest]:
        """One for each link that has such a forest."""
        if _args.choice("forest", role, ROLES) not in self.design.forests:
            raise ValueError(ROLES[role].if_absent)
        roles = roles_within(role)
        return [f for link in self.links.values() for f in link.forests if f.role in roles]

    def links_with(self, role: str) -> list[Link]:
        """Those that hold such a forest."""
        names = {forest.plan.name for forest in self.forests(role)}
        return [link for name, link in self.links.items() if name in names]

    def forest_levels(self, role: str) -> list[str] | None:
        """What tells `forests` apart, if there are several."""
        levels, columns = self.family.levels_of("link"), self.design.varying_names
        if role != "varying" or len(columns) == 1:
            is_whole = role in ("main", "varying") and len(self.forests(role)) > 1
            return levels if is_whole else None
        arms = self.design.varying[0].levels[1:]
        return [f"{arm}: {level}" for arm in arms for level in levels] if levels else arms

    def joined(self, role: str, values: Sequence[np.ndarray]) -> np.ndarray:
        """One array from a value for each of `forests`, with a last axis for any levels."""
        width = len(self.design.varying_names) if role == "varying" else 1
        if len(values) == 1:
            return values[0]
        each = [self.family.link(values[k::width]) for k in range(width)]
        if width == 1:
            return each[0]
        return np.concatenate([own.reshape(*values[0].shape, -1) for own in each], axis=-1)

    @cached_property
    def own_parameters(self) -> dict[str, np.ndarray]:
        """The family's, each as (draw, 1), unless it has axes of its own."""
        levels = {name: link.level for name, link in self.links.items()}
        noise, correlation = self.record.units.noise, self.design.correlation
        recorded = Recorded(self.record.tape, levels, self.settings.prior, noise, correlation)
        found = self.family.parameters(recorded).items()
        return {name: draws[:, None] if draws.ndim == 1 else draws for name, draws in found}

    @cached_property
    def coefficients(self) -> dict[str, np.ndarray]:
        """The components' parameters."""
        by_link = [apart(*(c.parameters() for c in link.components)) for link in self.mean_links]
        return self.family.coefficients(by_link)

    @cached_property
    def parameters(self) -> dict[str, np.ndarray]:
        """Under the names that they have in `draws` too, where ours take precedence."""
        own = {name: draws[:, 0] for name, draws in self.own_parameters.items() if draws.ndim == 2}
        taken = dict.fromkeys([*self.hyperparameters, "loglike"], np.zeros(0))
        return dict(list(apart(taken, own, self.coefficients).items())[len(taken) :])

    @cached_property
    def hyperparameters(self) -> dict[str, np.ndarray]:
        return apart(*(c.scalars() for link in self.links.values() for c in link.components))

    def link(self, rows: Rows) -> np.ndarray:
        return self.family.link([link.at(rows) for link in self.mean_links])

    def at(self, rows: Rows) -> At:
        """All that the family needs to describe a new observation in each row."""
        return self.at_values([link.at(rows) for link in self.links.values()], rows)

    def at_values(self, values: Sequence[np.ndarray], rows: Rows) -> At:
        """The same, from the values of all `links`."""
        named, family = dict(zip(self.links, values, strict=True)), self.family
        link = family.link([named[plan.name] for plan in family.links])
        trends = [named[plan.name] for plan in family.trend_links]
        spread = self.spread(rows, named.get("scale", 0.0))
        return At(link, self.own_parameters, rows.size, spread, rows.strata, trends)

    def spread(self, rows: Rows, of_forest: np.ndarray | float) -> np.ndarray | float:
        """The log of each row's noise over sigma."""
        return self.own_parameters[SPREADS][:, 0, rows.visits] if len(rows.visits) else of_forest

    @cached_property
    def kinds(self) -> np.ndarray:
        """Of each chain. Those of one kind sample one posterior, and the kinds are mixed."""
        return np.resize(self.model.chain_kinds, self.shape[0])

    def jobs(self, n_jobs: int | None) -> int:
        return self.n_jobs if n_jobs is None else n_jobs

    def block_size(self, width: int) -> int:
        """How many rows to take at once, if each has so many numbers in each draw."""
        return min(4096, max(128 // width, BLOCK_CELLS // (self.size * width), 32) // 16 * 16)

    def blocks(
        self,
        function: Callable[[slice], T],
        n_rows: int,
        n_jobs: int | None = None,
        size: int | None = None,
    ) -> Iterator[tuple[slice, T]]:
        """Apply a function to blocks of rows on threads, with only a few in memory at once."""
        size = size or self.block_size(self.family.cost)
        parts = [slice(start, min(start + size, n_rows)) for start in range(0, n_rows, size)]
        n_threads = min(count_jobs(self.jobs(n_jobs)), len(parts))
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

    def fill(
        self, function: Callable[[slice], np.ndarray], n_rows: int, n_jobs: int | None = None
    ) -> np.ndarray:
        """Join what a function gives for blocks of rows. They are the arrays' second axis."""
        out = None
        for part, values in self.blocks(function, n_rows, n_jobs):
            if out is None:
                out = np.empty((len(values), n_rows, *values.shape[2:]))
            out[:, part] = values
        return function(slice(0, 0)) if out is None else out


def apart(*mappings: Mapping[str, T]) -> dict[str, T]:
    """All entries. A name that is taken gets underscores until it is free."""
    joined: dict[str, T] = {}
    for mapping in mappings:
        for name, value in mapping.items():
            joined[_args.unused(name, joined)] = value
    return joined
