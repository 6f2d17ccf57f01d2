"""Chained imputation by soft forests, with predictive mean matching.

Each incomplete column has a model of all the others and the response: lines, a small forest for
what they leave, and an effect for each group. The lines are not shrunk, or the imputed values
would lack the weak associations that the fit then looks for. Each completed frame comes from a
run of its own, so the frames are independent.
"""

import numpy as np
from scipy.spatial import cKDTree

from .. import _args
from .._core.chain import Gibbs, Shared
from .._core.kernels.arrays import padded
from .._core.link import Link
from .._core.steps.noise import Noise
from .._core.trees.stored import Trees
from ..columns.gaps import Gaps
from ..columns.sample import Sample
from ..posterior.side_fits import SideFits, Stop
from ..prior import Prior
from ..sampling.components.forest import backfitter
from ..sampling.structure import Model
from .table import Incomplete, Table, by_unit

N_CYCLES, N_SWEEPS, N_TREES = 5, 20, 20
N_DONORS = 5
ROWS_PER_LINE = 5  # observed ones, for each column that gets a line
N_LEADING = 8  # columns, which also get lines for their neighbours and for each modifier
MANY_CASES = 5
PRIOR = Prior()


def impute(
    model: Model, sample: Sample, count: int, seed: int, n_jobs: int, progress: bool | str
) -> Sample:
    table = Table.of(model, sample)
    if max(table.cases[own.marked].max(initial=0) for own in sample.gaps.values()) > MANY_CASES:
        _args.warn(
            "A row with gaps stands for many cases, and gets one imputed value for all of them, "
            "which can bias the results and widen their intervals. Repeat each row as often as "
            "its weight, and fit without weights."
        )
    with SideFits(table, n_jobs, progress, count, "imputation") as runs:
        each = list(runs.map(_donors, [([seed, 6, number],) for number in range(count)]))
    gaps = {}
    for k, column in enumerate(table.incomplete):
        marked, values = sample.gaps[column.name].marked, sample.columns[column.name]
        gaps[column.name] = Gaps.of(marked, [values.iloc[own[k][marked]] for own in each])
    return sample.with_gaps(gaps, count)


def _donors(table: Table, seed: list[int], stop: Stop) -> list[np.ndarray]:
    """For each incomplete column, the row whose value each row has in one completed frame."""
    rng = np.random.Generator(np.random.SFC64(seed))
    ranks, numbers = table.ranks.copy(), table.numbers.copy()
    models = [_Imputer(column, table, rng) for column in table.incomplete]
    donors: list[np.ndarray] = []
    for _ in range(N_CYCLES):
        donors = []
        for model in models:
            if stop and stop.is_set():
                raise KeyboardInterrupt
            donors.append(rows := model.turn(ranks, numbers))
            span = model.column.span
            ranks[span], numbers[span] = table.ranks[span, rows], table.numbers[span, rows]
    return donors


class _Imputer:
    """The model of one column, which stays warm between its turns."""

    def __init__(self, column: Incomplete, table: Table, rng: np.random.Generator) -> None:
        self.table = table
        self.column, self.rng, self.is_seen = column, rng, column.source >= 0
        self.cases = table.cases[column.source[self.is_seen]]
        root = np.sqrt(self.cases / self.cases.mean())
        self.forests = [_Forest(len(column.predictors), root, rng) for _ in column.targets]

    def turn(self, ranks: np.ndarray, numbers: np.ndarray) -> np.ndarray:
        column, source = self.column, self.column.source.copy()
        if not self.is_seen.all():
            X = padded(by_unit(ranks[column.predictors], column.unit))
            Z = np.vstack([by_unit(self._lines(ranks, numbers), column.unit), np.ones(len(source))])
            each = zip(column.targets, self.forests, strict=True)
            means = np.array([self._drawn_means(y, Z, X, forest) for y, forest in each]).T
            if (place := self.table.precision) is not None:  # a donor must be as well foretold
                means = np.column_stack([means, by_unit(ranks[[place]], column.unit)[0] / 2])
            chosen = _matched(means[self.is_seen], means[~self.is_seen], self.cases, self.rng)
            source[~self.is_seen] = source[self.is_seen][chosen]
        return source[column.unit]

    def _lines(self, ranks: np.ndarray, numbers: np.ndarray) -> np.ndarray:
        """As many as the observed rows bear, as (line, row)."""
        table, places = self.table, self.column.predictors
        leading = numbers[places[:N_LEADING]]
        lines = [leading]
        if table.neighbours is not None:
            lines.append(
                (table.neighbours @ np.vstack([numbers[self.column.span], leading]).T).T / 2
            )
        lines += [leading * (2 * ranks[place] - 1) for place in table.modifiers]
        return np.vstack([*lines, numbers[places[N_LEADING:]]])[: len(self.cases) // ROWS_PER_LINE]

    def _drawn_means(
        self, y: np.ndarray, Z: np.ndarray, X: np.ndarray, forest: "_Forest"
    ) -> np.ndarray:
        """Of every unit. The lines come from the Bayesian bootstrap, to allow uneven noise."""
        seen, weights = Z[:, self.is_seen], self.rng.standard_gamma(self.cases)
        slopes, drawn = (_slopes(seen, y, own) for own in (self.cases, weights))
        means, left = drawn @ Z, y - slopes @ seen
        for groups in self.column.groupings:
            effects = _group_effects(
                left - forest.last, groups[self.is_seen], groups.max() + 1, self.rng
            )
            means, left = means + effects[groups], left - effects[groups[self.is_seen]]
        return means + forest.drawn(left, X, self.is_seen)


def _slopes(Z: np.ndarray, y: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """With a ridge that only settles collinear columns."""
    weighted = Z * (weights / weights.mean())
    return np.linalg.solve(weighted @ Z.T + 0.1 * np.eye(len(Z)), weighted @ y)


def _group_effects(
    y: np.ndarray, groups: np.ndarray, count: int, rng: np.random.Generator
) -> np.ndarray:
    """A draw from a one-way model whose variances are set by the method of moments."""
    sizes, sums = np.bincount(groups, minlength=count), np.bincount(groups, y, count)
    means, n_groups = sums / np.maximum(sizes, 1), np.count_nonzero(sizes)
    within = np.sum((y - means[groups]) ** 2) / max(len(y) - n_groups, 1) + 1e-9
    between = max((sums @ means - n_groups * within) / len(y), 1e-9) if len(y) > n_groups else 1e-9
    variances = 1 / (sizes / within + 1 / between)
    return variances * sums / within + np.sqrt(variances) * rng.standard_normal(count)


class _Forest:
    """Its response and its columns change between turns."""

    UNIT = 6.0  # the range of a standardised target, which the sampler takes as 1

    def __init__(self, n_columns: int, root: np.ndarray, rng: np.random.Generator) -> None:
        shared = Shared(len(root), rng.bit_generator, 1.0, N_CYCLES * N_SWEEPS // 2)
        self.root, self.last = root, np.zeros(len(root))
        self.link = Link(shared, self.last, 0.5 / self.UNIT)
        self.X, groups = padded(np.zeros((n_columns, len(root)))), np.arange(n_columns)
        self.step = backfitter(self.link, self.X, padded(root), groups, N_TREES, PRIOR, 0.25)
        self.gibbs = Gibbs(shared, [self.link, self.step, Noise(self.link, 1 / self.UNIT)])

    def drawn(self, y: np.ndarray, X: np.ndarray, is_seen: np.ndarray) -> np.ndarray:
        self.X[:, : len(y)] = X[:, : len(is_seen)][:, is_seen]
        self.link.target[: len(y)] = y * self.root / self.UNIT
        self.step.root_changed()  # which drops the leaf weights that it has kept
        self.gibbs.refresh()
        self.gibbs.run(N_SWEEPS)
        state = self.step.get_state()
        trees = Trees(state["columns"], state["values"], state["bandwidths"][None], len(X))
        values = trees.predict(X)[0, : len(is_seen)] * self.UNIT
        self.last = values[is_seen]
        return values


def _matched(
    seen: np.ndarray, wanted: np.ndarray, cases: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """For each wanted mean, one of the observed units whose means in the same draw are nearest.

    The donors are resampled first. Otherwise a cell of alike rows would pass on its observed
    values as if they were its true distribution, and intervals would be too narrow.
    """
    keys = seen @ np.sqrt(np.arange(1, 1 + seen.shape[1]))
    order, n = np.argsort(keys), len(keys)
    totals = cases[order].cumsum()
    pool = order[np.searchsorted(totals, totals[-1] * np.sort(rng.random(n)))]
    n_donors, keys = min(N_DONORS, max(1, n // 10)), keys[pool]
    turn = rng.integers(n_donors, size=len(wanted))
    if seen.shape[1] == 1:  # the nearest are a run of the sorted ones
        chosen = turn + np.searchsorted((keys[:-n_donors] + keys[n_donors:]) / 2, wanted[:, 0])
    else:
        nearest = cKDTree(seen[pool]).query(wanted, range(1, n_donors + 1))[1]
        chosen = nearest[np.arange(len(wanted)), turn]
    # Donors with one mean are equally near.
    firsts = np.flatnonzero(np.diff(keys, prepend=-np.inf, append=np.inf))
    run = np.searchsorted(firsts, chosen, "right")
    return pool[rng.integers(firsts[run - 1], firsts[run])]
