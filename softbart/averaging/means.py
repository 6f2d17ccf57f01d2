"""Averaging a quantity over a group's rows, in each of some scenarios.

Rows are taken in blocks, so memory is not draws times rows.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from ..design.design import Rows
from ..posterior import centiles
from ..posterior.quantities import Quantity
from .population import Group
from .scenarios import Block, Scenario

Task = tuple[Group, Sequence[Scenario]]

N_PLACING = 512  # rows, from which the thresholds of quantiles are placed
LINEAR_BLOCK = 2560  # rows; a quantity that is linear in the links needs no array of them by draws


def averages(
    wanted: Quantity, group: Group, scenarios: Sequence[Scenario], relative: bool = False
) -> np.ndarray:
    """As (draw, scenario), and any levels.

    With `relative`, which is quicker, scenarios of the same variables may all be off by one amount.
    """
    if not wanted.is_linear and all(scenario.is_constant for scenario in scenarios):
        held = set(scenarios[0].values).intersection(*(own.values for own in scenarios))
        group = group.distinct([v for v in wanted.posterior.design.variables if v not in held])
    batches = defaultdict(list)
    for number, scenario in enumerate(scenarios):
        batches[tuple(scenario.values)].append(number)
    own = {names: [scenarios[k] for k in numbers] for names, numbers in batches.items()}
    grids = {names: _grid(wanted, group.rows, names, each) for names, each in own.items()}

    def row_by_row(part: slice) -> np.ndarray:
        block = Block(wanted, group, part)
        return np.stack([t for each in own.values() for t in block.totals(each, group.share)], 1)

    def link_by_link(part: slice) -> np.ndarray:
        totals = _Totals(Block(wanted, group, part), group.share, relative)
        return np.concatenate([totals.of(own[names], grids[names]) for names in own], axis=1)

    size = max(LINEAR_BLOCK, 8 * len(scenarios)) if wanted.is_linear else wanted.block_size
    sums = link_by_link if wanted.is_linear else row_by_row
    total = sum(values for _, values in wanted.posterior.blocks(sums, len(group.rows), size=size))
    return np.asarray(total)[:, np.argsort(np.concatenate(list(batches.values())))]


def plain(
    wanted: Quantity, tasks: Sequence[Task], places: np.ndarray, relative: bool = False
) -> list[np.ndarray]:
    """For each task, as (draw, estimate, side). `places` has the scenarios of each estimate."""
    return [averages(wanted, *task, relative)[:, places] for task in tasks]


def with_thresholds(wanted: Quantity, task: Task, has_groups: bool) -> Task:
    """For quantiles, each scenario gets those that suit it."""
    (group, scenarios), spots = task, (np.arange(N_PLACING) + 0.5) / N_PLACING
    block = Block(
        wanted, group, np.searchsorted(group.share.cumsum(), spots).clip(max=len(group.share) - 1)
    )
    return group, [
        replace(own, thresholds=centiles.thresholds(wanted, block.rows_in(own), has_groups))
        for own in scenarios
    ]


def _grid(
    wanted: Quantity, rows: Rows, names: tuple[str, ...], scenarios: Sequence[Scenario]
) -> Rows | None:
    """A row for each scenario, if one pass over the rows can serve them all.

    It can if each leaf's weight is a function of these variables times one of the others.
    """
    design = wanted.posterior.design
    terms = [design.terms[number].expression for number in design.terms_using(names)]
    if (
        not (wanted.is_linear and names and all(scenario.is_constant for scenario in scenarios))
        or rows.unseen
        or any(set(names) & set(term.variables) for term in design.outside_trees)
        or any(not set(names) >= set(term.variables) for term in terms)
    ):
        return None
    points = {
        name: pd.concat([scenario.values[name] for scenario in scenarios], ignore_index=True)
        for name in names
    }
    return design.recode(rows.take(np.zeros(len(scenarios), int)), points, names)


class _Totals:
    """A block's sums of a quantity that is linear in the links. Only changed trees are walked."""

    def __init__(self, block: Block, share: np.ndarray, relative: bool) -> None:
        self.block, self.share, self.links = block, share, block.quantity.links
        self.whole = None if relative else self._of_rows(share, None)

    def _of_rows(self, share: np.ndarray, using: np.ndarray | None) -> np.ndarray:
        """As (link, draw, 1)."""
        rows, share = self.block.rows, share[self.block.part]
        return np.array([link.total(rows, share, using)[:, None] for link in self.links])

    def of(self, scenarios: Sequence[Scenario], grid: Rows | None) -> np.ndarray:
        """The scenarios change the same variables, and have the same factor."""
        block, share = self.block, scenarios[0].shares(self.share)
        block.turn_to(tuple(scenarios[0].values))
        rest: np.ndarray | float = 0.0
        if self.whole is not None:
            whole = self.whole
            if scenarios[0].factor is not None:
                whole = self._of_rows(share, None)
            rest = whole - self._of_rows(share, block.using)
        if grid is not None:
            own = share[block.part]
            totals = np.array([x.averaged(block.rows, own, grid, block.using) for x in self.links])
        else:
            each = []
            for scenario in scenarios:
                block.rows_in(scenario)
                each.append(self._of_rows(scenario.shares(self.share), block.using))
            totals = np.concatenate(each, axis=2)
        return block.quantity.combine(list(totals + rest), block.rows)
