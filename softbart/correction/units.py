"""What was sampled independently: rows, clusters, or a survey's clusters within strata."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from ..columns.sample import Sample, is_constant_within
from ..design.correlation import Correlation
from ..design.design import Design, Rows

HANDFUL = 5  # with fewer units than this, their spread says little
MANY_SERIES = 20  # from which on they are the units themselves
BLOCKS_PER_ROOT = 1.5  # of the rows, so that blocks grow both in number and in length


@dataclass(frozen=True)
class Units:
    codes: np.ndarray | None  # each row's, from 0; None if each case is its own unit
    strata: np.ndarray  # each row's, from 0
    weights: np.ndarray  # each row's survey weight
    description: str
    is_modelled: bool = False  # whether they have random effects, or a correlation
    has_effects: bool = False  # the former

    @classmethod
    def of(
        cls, design: Design, sample: Sample, rows: Rows, n_cases: float, by_group: bool
    ) -> "Units":
        """Without `by_group`, the groups of random effects are held fixed, and are no units."""
        sampling, groups = design.sampling, [own.codes for own in rows.random]
        strata, weights = np.zeros(len(rows), int), sampling.survey_weights(sample)
        if sampling.columns:
            codes = sampling.clusters(sample)
            what = f"clusters of {sampling.cluster}" if sampling.cluster else "rows"
            if sampling.strata:
                strata = pd.factorize(sample.columns[sampling.strata])[0]
                what += f" in {strata.max() + 1:,} strata of {sampling.strata}"
        elif design.correlation and (
            series := _of_series(design.correlation, sample, groups * by_group)
        ):
            codes, what = series
        elif groups and by_group:
            number = _outermost(groups)
            codes, what = (
                pd.factorize(groups[number])[0],
                f"groups of {design.random[number].group_name}",
            )
        else:
            noun = "rows" if n_cases == len(rows) else "cases"
            return cls(None, strata, weights, f"{n_cases:,.0f} independent {noun}")
        has_effects = any(
            is_constant_within(codes, g) and is_constant_within(g, codes) for g in groups
        )
        is_modelled = has_effects or (design.correlation is not None and not sampling.columns)
        scaled = weights / weights[weights > 0].mean()
        others = {
            term.group_name: f"{len(term.levels):,} groups of {term.group_name}"
            for term, own in zip(design.random, groups, strict=True)
            if by_group and not is_constant_within(codes, own)
        }
        what += (
            f", and on the model's variance for {' and '.join(others.values())}" if others else ""
        )
        return cls(
            codes,
            strata,
            scaled,
            f"{len(set(codes[weights > 0])):,} {what}",
            is_modelled,
            has_effects,
        )

    def take(self, rows: np.ndarray) -> "Units":
        codes = None if self.codes is None else self.codes[rows]
        return replace(self, codes=codes, strata=self.strata[rows], weights=self.weights[rows])

    @cached_property
    def members(self) -> sparse.csr_array:
        """As (unit, row), so that a product sums within units."""
        assert self.codes is not None
        return summing(self.codes)

    @cached_property
    def _stratum(self) -> np.ndarray:
        """Of each unit."""
        return np.round(self.members @ self.strata / self.members.sum(axis=1)).astype(int)

    @property
    def n_free(self) -> int:
        """The design's degrees of freedom."""
        return len(self._stratum) - int(self._stratum.max()) - 1

    def centred(self, sums: np.ndarray) -> np.ndarray:
        """Each unit's distance from its stratum's mean, scaled by the root of G / (G - 1)."""
        sizes = np.maximum(np.bincount(self._stratum), 2)[:, None]
        means = summing(self._stratum) @ sums / sizes
        return (sums - means[self._stratum]) * np.sqrt(sizes / (sizes - 1))[self._stratum]


def summing(codes: np.ndarray, size: int = 0, signs: np.ndarray | None = None) -> sparse.csr_array:
    values = np.ones(len(codes)) if signs is None else signs
    shape = size or codes.max() + 1, len(codes)
    return sparse.csr_array((values, (codes, np.arange(len(codes)))), shape)


def _of_series(
    correlation: Correlation, sample: Sample, groups: list[np.ndarray]
) -> tuple[np.ndarray, str] | None:
    """Its groups, or if they are few, blocks of time. None if random effects hold whole series.

    Whitened residuals are independent, but the predictors of neighbouring rows are not.
    """
    layout, (_, time, group) = correlation.layout(sample), correlation.asked
    if group and any(is_constant_within(own, layout.groups) for own in groups):
        return None
    if correlation.visits or layout.groups.max() + 1 >= MANY_SERIES:
        return layout.groups, f"groups of {group}"
    n, order = len(layout.groups), layout.order
    length = max(1, round(n**0.5 / BLOCKS_PER_ROOT))
    places = np.arange(n) - np.maximum.accumulate(np.where(layout.gaps == 0, np.arange(n), 0))
    codes = np.empty(n, int)
    codes[order] = np.cumsum(places % length == 0) - 1
    return codes, f"blocks of {time}"


def _outermost(groups: list[np.ndarray]) -> int:
    """The first grouping that lies within no coarser one."""
    return next(
        number
        for number, own in enumerate(groups)
        if not any(is_constant_within(g, own) and not is_constant_within(own, g) for g in groups)
    )
