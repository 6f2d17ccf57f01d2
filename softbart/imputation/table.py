"""What the imputation models see: every column and the response, as ranks and as numbers."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import ndtri

from ..columns.sample import Sample, is_constant_within
from ..columns.values import as_numbers, kind_of
from ..correction.units import summing
from ..design.random_terms import groups_of
from ..design.scaling import mean_and_sd
from ..families.shared.base import Family, Observed
from ..sampling.structure import Model

MAX_LEVELS = 12  # of a factor, that get a column each
MAX_TARGETS = 4  # forests for one factor
FARTHEST = 5.0  # s.d., at which numbers are cut off
MAX_PREDICTORS = 30  # columns for each model, beside the response's


@dataclass(frozen=True)
class Incomplete:
    """A column with gaps. Its units are rows, or the groups within which it is constant."""

    name: str
    span: slice  # its place in the table
    unit: np.ndarray  # of each row
    source: np.ndarray  # of each unit: a row that has its value, or -1
    targets: np.ndarray  # (target, unit that has a value): what its forests are fitted to
    predictors: np.ndarray  # places in the table, the most telling first
    groupings: list[np.ndarray]  # of each unit, the groups that hold several


@dataclass(frozen=True)
class Table:
    ranks: np.ndarray  # (column, row), between 0 and 1
    numbers: np.ndarray  # the same, standardised
    cases: np.ndarray
    incomplete: list[Incomplete]
    modifiers: np.ndarray  # places of the columns along which the others' slopes may change
    precision: int | None  # the place of the one that says how much a row's response tells
    neighbours: sparse.csr_array | None  # under correlated noise: sums the rows before and after

    @classmethod
    def of(cls, model: Model, sample: Sample) -> "Table":
        design, observed = model.design, model.family.read(sample)
        offset = design.encode(sample.columns, warn=False).offsets.sum(axis=0)
        groupings = _groupings(model, sample)
        response = [pd.Series(own) for own in _response(model.family, observed, offset)]
        response += [
            own.groupby(groups).transform("mean") for groups in groupings for own in response
        ]
        precision = np.log(observed.size.clip(1e-9)) + offset * (model.family.link_name == "log")
        modifiers = [
            precision,
            np.log(observed.cases.clip(1e-9)),
            design.sampling.survey_weights(sample),
        ]
        leading = response + [pd.Series(own) for own in modifiers if np.ptp(own)]
        names = [name for own in design.varying for name in own.term.expression.variables]
        n_leading = len(leading) + len(names)
        names = list(dict.fromkeys(names + design.variables + design.unit_columns))
        coded = [_coded(column) for column in (*leading, *(sample.columns[k] for k in names))]
        ranks, numbers = map(np.vstack, zip(*coded, strict=True))
        ends, cases = (
            np.cumsum([0, *(len(own) for own, _ in coded)]),
            observed.cases * (observed.size > 0),
        )
        incomplete = []
        for k, name in enumerate(names, len(leading)):
            if name in sample.gaps:
                is_seen, span = ~sample.gaps[name].marked & (cases > 0), slice(*ends[k : k + 2])
                column = _Column(name, sample.columns[name], is_seen, span)
                incomplete.append(column.prepared(numbers, ends[n_leading], groupings))
        return cls(
            ranks, numbers, cases, incomplete, np.arange(len(response), ends[n_leading]),
            len(response) if np.ptp(precision) else None, _neighbours(model, sample),
        )  # fmt: skip


def _neighbours(model: Model, sample: Sample) -> sparse.csr_array | None:
    if not (correlation := model.design.correlation):
        return None
    _, time, group = correlation.asked
    groups = pd.factorize(sample.columns[group])[0] if group else np.zeros(len(sample))
    order = np.lexsort((_values(sample.columns[time]), groups))
    pairs = np.array([order[:-1], order[1:]])[:, np.diff(groups[order]) == 0]
    after = sparse.csr_array((np.ones(pairs.shape[1]), tuple(pairs)), (len(order), len(order)))
    return after + after.T


def _groupings(model: Model, sample: Sample) -> list[np.ndarray]:
    """Each row's group, from the largest groups to the smallest."""
    design = model.design
    found = [groups_of(term.factors, sample.columns)[0] for term in design.random]
    found.append(design.sampling.clusters(sample))
    if design.correlation and (group := design.correlation.asked.group):
        found.append(pd.factorize(sample.columns[group], use_na_sentinel=False)[0])
    distinct = {pd.factorize(own)[0].tobytes(): own for own in found if own.max() + 1 < len(own)}
    return sorted(distinct.values(), key=np.max)


def _response(family: Family, observed: Observed, offset: np.ndarray) -> list[np.ndarray]:
    """A survival time enters as its events and its Nelson-Aalen hazard (White and Royston)."""
    y, n = observed.y, len(offset)
    if observed.ends is not None:
        return [np.log(y) if family.is_survival else y, *(1.0 * np.isinf(observed.bounds))]
    if family.link_name == "log" and not family.is_survival:
        return [y * np.exp(-offset), np.log(y + y[y > 0].min() / 2) - offset]
    if not family.is_survival:
        return [*family.target(observed).reshape(n, -1).T - offset * family.is_identity]
    times, entry = (
        observed.y,
        np.full(n, -1.0) if observed.entry is None else observed.entry,
    )
    cause = np.zeros(len(times), int) if observed.cause is None else observed.cause
    events = [observed.exact * (cause == k) for k in np.unique(cause)]
    order = np.argsort(times)
    at_risk = np.searchsorted(np.sort(entry), times[order]) - np.searchsorted(
        times[order], times[order]
    )
    hazard = np.append(0, np.cumsum(observed.exact[order] / np.maximum(at_risk, 1)))
    until, since = (hazard[np.searchsorted(times[order], own, "right")] for own in (times, entry))
    return [*events, until - since]


def _is_nominal(column: pd.Series) -> bool:
    is_ordered = isinstance(column.dtype, pd.CategoricalDtype) and column.cat.ordered
    return kind_of(column) == "factor" and not is_ordered and column.nunique() > 2


def _values(column: pd.Series) -> np.ndarray:
    if kind_of(column) != "factor":
        return as_numbers(column, str(column.name))
    return pd.factorize(column, sort=isinstance(column.dtype, pd.CategoricalDtype))[0].astype(float)


def _coded(column: pd.Series) -> tuple[np.ndarray, np.ndarray]:
    """Its ranks and its numbers, each as (column, row)."""
    values = _values(column)
    if _is_nominal(column):
        levels, counts = np.unique(values, return_counts=True)
        each = 1.0 * (values == levels[np.argsort(-counts, kind="stable")[:MAX_LEVELS], None])
        return each, _standardised(each)
    values = np.nan_to_num(values, nan=np.median(values[~np.isnan(values)]))
    ranks = pd.Series(values).rank().to_numpy()
    ranks = (ranks - ranks.min()) / (np.ptp(ranks) or 1)
    return ranks[None], _standardised(values[None]).clip(-FARTHEST, FARTHEST)


def _standardised(values: np.ndarray) -> np.ndarray:
    mean, sd = mean_and_sd(values, 1)
    return (values - mean[:, None]) / np.where(sd > 0, sd, 1)[:, None]


def by_unit(values: np.ndarray, unit: np.ndarray) -> np.ndarray:
    """From (column, row) to each unit's means."""
    if unit.max() + 1 == len(unit):
        return values
    return (summing(unit) @ values.T).T / np.bincount(unit)


@dataclass(frozen=True)
class _Column:
    name: str
    values: pd.Series
    is_seen: np.ndarray
    span: slice

    def prepared(
        self, numbers: np.ndarray, n_leading: int, groupings: list[np.ndarray]
    ) -> Incomplete:
        """The first `n_leading` columns of the table are the response's and the modifiers."""
        unit = next(filter(self._is_shared_by, groupings), np.arange(len(self.values)))
        source = np.full(unit.max() + 1, -1)
        source[unit[self.is_seen]] = np.flatnonzero(self.is_seen)
        others = np.delete(np.arange(len(numbers)), self.span)
        X = _standardised(by_unit(numbers, unit)[others][:, source >= 0])
        targets = self._targets(source[source >= 0], X)
        targets = targets - targets.mean(axis=1, keepdims=True)
        targets /= targets.std(axis=1).max() or 1
        # A column also matters if it goes with the gaps, or with the response.
        strength = np.abs(X @ np.vstack([targets, X[:n_leading]]).T).max(axis=1)
        strength[others < n_leading] = np.inf
        order = np.argsort(-strength, kind="stable")[: n_leading + MAX_PREDICTORS]
        first = np.unique(unit, return_index=True)[1]
        outer = [
            own[first]
            for own in groupings
            if own.max() < unit.max() and is_constant_within(own, unit)
        ]
        return Incomplete(self.name, self.span, unit, source, targets, others[order], outer)

    def _is_shared_by(self, groups: np.ndarray) -> bool:
        """Whether it is constant within them, which takes two values in one group to see."""
        seen = groups[self.is_seen]
        return len(seen) > len(np.unique(seen)) and is_constant_within(
            self.values[self.is_seen], seen
        )

    def _targets(self, rows: np.ndarray, X: np.ndarray) -> np.ndarray:
        """Normal scores; or the levels; or of many levels, the directions that part them most."""
        values = _values(self.values)[rows]
        if not _is_nominal(self.values):
            return ndtri((pd.Series(values).rank().to_numpy() - 0.5) / len(values))[None]
        codes = np.unique(values, return_inverse=True)[1]
        if codes.max() < MAX_TARGETS:
            return 1.0 * (codes == np.arange(codes.max() + 1)[:, None])
        roots = np.sqrt(np.bincount(codes))[:, None]
        directions = np.linalg.svd(summing(codes) @ X.T / roots, full_matrices=False)[0] / roots
        return directions[codes, :MAX_TARGETS].T
