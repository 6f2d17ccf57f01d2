"""The influence of the training rows on the average of a quantity in one scenario."""

from collections.abc import Sequence

import numpy as np

from ..averaging.groups import grouping_variables
from ..averaging.population import Group, Population
from ..averaging.scenarios import Block, Scenario
from ..design.design import Rows
from ..posterior.quantities import Quantity
from .balancing import Kept, group_columns
from .features import Basis, joined
from .influence import Influence
from .study import Weighing
from .units import summing

MAX_TARGET_ROWS = 2048  # whose features stand for a scenario's
# Times the curves' prior s.d.: the error that what is left of them unbalanced may bring. Without
# it, benchmarks/effects_coverage.py covers one or two points less.
DOUBT = 0.7
LEAST_WITHIN = 1 / 3  # of a variable's variance, for it to be compared within groups alone


class Question:
    """The scenarios of some variables in one subgroup. They share their features."""

    def __init__(
        self, weighing: Weighing, population: Population, group: Group, names: Sequence[str]
    ) -> None:
        self.weighing, self.group, self.is_sample = weighing, group, not population.is_given
        study, design = weighing.study, population.design
        rows, by = study.training.rows, population.by_names
        self.inside: np.ndarray | None = None
        self.names, self.group_means = list(names), list[tuple[int, np.ndarray]]()
        if not study.has_trees:  # then the model's own columns are all there is to balance
            self.names = []
        elif population.is_given:
            self.names = [
                n for n in by if n in design.term_variables and n not in names
            ] + self.names
        elif group.members is not None and not set(by) & {*names, *grouping_variables(design)}:
            self.inside = group.members[study.places]
        if self.names and names and study.groups != "sample":
            self.group_means = group_means(
                weighing.features.of_variable(names[-1], rows).lines, rows
            )
        # A model without trees is not shrunk, and on independent rows its own interval holds.
        self.solve = None
        if study.has_trees or study.units.codes is not None:
            own = Kept(
                study.whitening.of(lambda part: self._own(rows.take(part), part).stacked), len(rows)
            )
            self.solve, one = weighing.balance.solver(own), rows.take(slice(1))
            sizes = [*weighing.sizes, *map(len, self._own(one, slice(1)))]
            self._is_curve = np.repeat([False, True, False, True], sizes)

    def _own(self, rows: Rows, part: slice | np.ndarray | None = None) -> Basis:
        """Of training rows in this `part`, or else of the target's rows."""
        inside = self.inside
        if inside is not None:
            inside = np.ones(len(rows)) if part is None else inside[part]
        parts = [self.weighing.features.asked(self.names, rows, inside)]
        for number, means in self.group_means:
            codes = rows.random[number].codes
            parts.append(
                Basis(means[:, np.maximum(codes, 0)] * (codes >= 0), np.zeros((0, len(rows))))
            )
        return joined(parts)

    def influence(self, wanted: Quantity, scenario: Scenario) -> tuple[Influence, np.ndarray]:
        """And the average itself. `wanted` has only a few of the draws."""
        weighing, group = self.weighing, self.group
        study, channels, share = weighing.study, weighing.channels, scenario.shares(group.share)
        chosen = _representatives(group.share) * (1 if scenario.factor is None else scenario.factor)
        source, is_fixed = channels.source(wanted), study.groups == "sample"

        def block(part: slice) -> tuple[np.ndarray, np.ndarray, list[np.ndarray]]:
            own = Block(source, group, part)
            values, gradient = channels.gradient(wanted, own.links_in(scenario), own.rows)
            some = np.append(np.flatnonzero(chosen[part]), 0)  # never none
            rows, counts = own.rows.take(some), np.append(chosen[part][some[:-1]], 0)
            features = np.vstack([*weighing.features(rows), *self._own(rows)])
            sums = np.tensordot(features, gradient[some] * counts[:, None, None], 1)
            weighted = gradient * (share[part, None, None] * is_fixed * weighing.group_scale)
            of_groups = [
                group_columns(effects, own.rows) @ weighted[:, k] if effects else weighted[:0, k]
                for k, effects in enumerate(weighing.effects)
            ]
            return values * share[part, None], sums.swapaxes(0, 1), of_groups

        size = max(64, 4 * MAX_TARGET_ROWS // max(1, source.cost))
        each = (own for _, own in study.posterior.blocks(block, len(group.rows), size=size))
        values, target, of_groups = next(each)
        every = [values]
        for values, more, more_of_groups in each:
            every.append(values)
            target += more
            of_groups = [one + other for one, other in zip(of_groups, more_of_groups, strict=True)]
        parts = np.vstack(every)
        return self._balanced(target, of_groups, parts, share), parts.sum(axis=0)

    def _balanced(
        self, target: np.ndarray, of_groups: list[np.ndarray], parts: np.ndarray, share: np.ndarray
    ) -> Influence:
        weighing, study = self.weighing, self.weighing.study
        spread = np.zeros((len(study.sample), parts.shape[1]))
        if self.is_sample:
            spread[self.group.places] = parts - share[:, None] * parts.sum(axis=0)
        spread = spread[study.places] * study.portions[:, None]
        if self.solve is None:
            weights = np.zeros((*weighing.scores.shape, parts.shape[1]))
            return Influence(
                weights,
                spread,
                0 * spread,
                weighing.by_term([0 * own for own in of_groups]),
                np.zeros(1),
            )
        weights, left, left_of_groups = self.solve(target, of_groups)
        weights *= weighing.scores[..., None]
        pulls = weights * weighing.slopes[..., None]
        totals = pulls.sum(axis=0)
        portions = np.sum(pulls * np.sign(totals), axis=1) / (np.abs(totals).sum(axis=0) + 1e-300)
        bent = left[:, self._is_curve].swapaxes(0, 1)
        doubt = weighing.resampling.normal(bent.reshape(-1, parts.shape[1]), 3) * DOUBT
        return Influence(
            weights, spread, portions, weighing.by_term([-own for own in left_of_groups]), doubt
        )


def group_means(lines: np.ndarray, rows: Rows) -> list[tuple[int, np.ndarray]]:
    """For each random term within whose groups a variable varies, its mean in each group.

    With those balanced, groups are compared with themselves, as by fixed effects (Mundlak, 1978).
    """
    lines, found = lines - lines.mean(axis=1, keepdims=True), []
    for number, (codes, _) in enumerate(rows.random):
        means = (summing(codes) @ lines.T).T / np.maximum(np.bincount(codes), 1)
        within = np.sum((lines - means[:, codes]) ** 2, axis=1)
        found.append((number, means[within > LEAST_WITHIN * np.sum(lines**2, axis=1)]))
    return found


def _representatives(share: np.ndarray) -> np.ndarray:
    """Shares for at most MAX_TARGET_ROWS of the rows, which stand for all."""
    if len(share) <= MAX_TARGET_ROWS:
        return share
    spots = np.arange(MAX_TARGET_ROWS) + np.random.default_rng(0).random(MAX_TARGET_ROWS)
    chosen = np.searchsorted(share.cumsum(), spots / MAX_TARGET_ROWS).clip(max=len(share) - 1)
    return np.bincount(chosen, minlength=len(share)) / MAX_TARGET_ROWS
