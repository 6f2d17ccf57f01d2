"""The one-step correction of an average, which undoes the prior's shrinkage.

After Yiu, Fong, Holmes and Rousseau (2025). In each draw, with fresh Dirichlet weights W,

    corrected = the average of the quantity + the sum of W * balancing weight * residual.

The training rows are a sample, so an average over them takes the weights W too. Residuals are
taken against the population of groups: the fitted random effects are put back into them, and new
ones taken out, which gives the sum the spread that other groups would. What the weights leave
unbalanced adds its own doubt.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..averaging.means import Task, averages
from ..averaging.population import Group
from ..averaging.scenarios import Block, Scenario
from ..columns.sample import Sample, thinned
from ..posterior.new_rows import NewRows
from ..posterior.quantities import Quantity
from .balancing import Balance, GroupEffects
from .channels import ByLink
from .features import Features, leading_columns, ranked_columns

N_DRAWS = 24  # for what needs only a posterior mean
MAX_TARGET_ROWS = 2048  # whose features stand for a scenario's
BLOCK = 2048
MAX_CELLS = 2**23  # rows times averages, that are held at once
DOUBT = 0.7  # times the features' prior s.d.: the error that what is left unbalanced may bring
EDGE = 0.25  # of the way from a bound to the plain average: nearer, a correction tilts


@dataclass
class _Target:
    """One scenario's average, to first order."""

    group: Group
    extra: tuple[int, ...]  # columns that it needs balanced, besides the leading ones
    features: np.ndarray  # (channel, feature, output)
    effects: list[np.ndarray]  # for each channel, (effect, output)
    spread: np.ndarray  # (row, output): each row's share times its distance from the average


class Correction:
    def __init__(
        self, wanted: Quantity, channels: ByLink, training: Sample, groups: str, is_sample: bool
    ) -> None:
        """`is_sample` says that the rows to average over are among the `training` rows."""
        assert wanted.remake
        self.wanted, self.channels, self.groups, self.is_sample = (
            wanted,
            channels,
            groups,
            is_sample,
        )
        self.posterior, self.rough = (
            wanted.posterior,
            wanted.remake(wanted.posterior.at_most(N_DRAWS)),
        )
        self.places = (
            np.arange(len(training))
            if training.weights is None
            else np.flatnonzero(training.weights)
        )
        self.observed = self.posterior.family.training(training.weighted)
        self.rows = NewRows.of_sample(self.posterior.model, training.weighted).rows
        self.has_trees = any(link.forests for link in self.posterior.mean_links)
        self.effects = [GroupEffects(link.group_effects) for link in channels.links(self.posterior)]
        self._ranked = ranked_columns(self.rough.posterior)
        self.leading = leading_columns(self._ranked, self.observed.cases.sum())
        self._features: dict[tuple[int, ...], Features] = {}

    def __call__(self, tasks: Sequence[Task], relative: bool = False) -> list[np.ndarray]:
        """As `averages` gives them, for each group with its scenarios."""
        plain = [averages(self.wanted, *task, relative and self._is_unbounded) for task in tasks]
        shifts, batch = [], list[_Target]()
        for group, scenarios in tasks:
            for scenario in scenarios:
                target = self._target(group, scenario)
                if batch and (
                    target.extra != batch[0].extra or sum(t.spread.size for t in batch) > MAX_CELLS
                ):
                    shifts.append(self._shifts(batch))
                    batch = []
                batch.append(target)
        ends = np.cumsum([own[0].size for own in plain])
        parts = np.split(np.hstack([*shifts, self._shifts(batch)]), ends[:-1], axis=1)
        return [
            self._bounded(own, part.reshape(own.shape))
            for own, part in zip(plain, parts, strict=True)
        ]

    @property
    def _is_unbounded(self) -> bool:
        return not np.isfinite(self.wanted.bounds).any()

    def features(self, extra: tuple[int, ...] = ()) -> Features:
        if extra not in self._features:
            self._features = {k: v for k, v in self._features.items() if not k}
            self._features[extra] = Features(
                self.posterior.design, self.rows, list(self.leading), extra, self._signal
            )
        return self._features[extra]

    @cached_property
    def _sensitivity(self) -> np.ndarray:
        """What turns a row's residual into its score, its precision, and its loading, per case."""
        posterior = self.rough.posterior

        def block(part: slice) -> np.ndarray:
            found = self.channels.sensitivity(
                posterior, self.observed.take(part), self.rows.take(part)
            )
            shape = posterior.size, len(self.observed.y[part]), len(self.effects)
            slope, sd, loading = (np.broadcast_to(own, shape).mean(axis=0) for own in found)
            sd = np.where(sd > 0, sd, np.inf)
            return np.array([slope / sd / sd, (slope / sd) ** 2, loading])

        return posterior.fill(block, len(self.rows))

    @cached_property
    def _signal(self) -> float:
        some = thinned(len(self.rows), MAX_TARGET_ROWS)
        rows, cases = self.rows.take(some), self.observed.cases[some]
        found = []
        for link, precisions in zip(
            self.channels.links(self.rough.posterior), self._sensitivity[1].T, strict=True
        ):
            fit = sum(c.mean(rows) for c in link.components if c.is_fixed_effect) / link.plan.unit
            weights = np.maximum(precisions[some] * cases, 1e-300)
            found.append(weights @ (fit - np.average(fit, weights=weights)) ** 2 / cases.sum())
        return float(max(found))

    def _balance(self, extra: tuple[int, ...]) -> Balance:
        cases, (_, precisions, loadings) = self.observed.cases, self._sensitivity
        precisions = precisions * cases[:, None]
        return Balance(self.features(extra), self.effects, self.rows, precisions, loadings, cases)

    @cached_property
    def _usual_balance(self) -> Balance:
        return self._balance(())

    def _target(self, group: Group, scenario: Scenario) -> _Target:
        design, share = self.posterior.design, scenario.shares(group.share)
        varied = np.flatnonzero(design.columns_using(list(scenario.values)[-1:]))
        extra = tuple(
            np.setdiff1d(np.intersect1d(varied, self._ranked), self.leading)[:100].tolist()
        )
        features, chosen = self.features(extra), _representatives(group.share)
        chosen = chosen * (1 if scenario.factor is None else scenario.factor)

        def block(part: slice) -> tuple[np.ndarray, np.ndarray, list[np.ndarray]]:
            own = Block(self.rough, group, part)
            values, gradient = self.channels.gradient(self.rough, own.links_in(scenario), own.rows)
            if not self.has_trees:
                return values, np.zeros(0), []
            some = np.flatnonzero(chosen[part])
            weighted = gradient[some] * chosen[part][some, None, None]
            sums = np.tensordot(features(own.rows.take(some)), weighted, 1).swapaxes(0, 1)
            weighted = gradient * (share[part, None, None] * (self.groups == "sample"))
            return (
                values,
                sums,
                [
                    e.columns(own.rows) @ weighted[:, k] if e.size else np.zeros((0, sums.shape[2]))
                    for k, e in enumerate(self.effects)
                ],
            )

        size = max(64, 4 * BLOCK // max(1, self.wanted.cost))
        found = [own for _, own in self.posterior.blocks(block, len(group.rows), size=size)]
        values, sums, effects = zip(*found, strict=True)
        weighted = np.vstack(values) * share[:, None]
        spread = weighted - group.share[:, None] * weighted.sum(axis=0)
        each = [np.sum(own, axis=0) for own in zip(*effects, strict=True)]
        return _Target(group, extra, np.sum(sums, axis=0), each, spread)

    def _shifts(self, targets: Sequence[_Target]) -> np.ndarray:
        """What is added to each target's outputs, as (draw, output)."""
        posterior, cases = self.posterior, self.observed.cases
        width, seed = targets[0].spread.shape[1], posterior.record.schedule.seed
        balance, solved = None, []
        if self.has_trees:
            balance = self._balance(targets[0].extra) if targets[0].extra else self._usual_balance
            for k in range(len(self.effects)):
                goals = (
                    np.hstack([t.features[k] for t in targets]),
                    np.hstack([t.effects[k] for t in targets]),
                )
                solved.append(balance.coefficients(k, *goals))
        places = [np.searchsorted(self.places, t.group.places) for t in targets]

        def block(part: slice) -> np.ndarray:
            """The sums with W at its mean, and what W adds to them."""
            rows, own = self.rows.take(part), cases[part]
            rng = np.random.default_rng([seed, 1, part.start])
            shape = posterior.size, len(rows)
            W = (
                rng.standard_exponential(shape)
                if (own == 1).all()
                else rng.standard_gamma(own, shape) / own
            )
            W -= 1
            sums = np.zeros((2, posterior.size, width * len(targets)))
            if balance is not None:
                phi = balance.features(rows)
                residuals = self.channels.residuals(posterior, self.observed.take(part), rows)
                for k, (of_features, of_effects) in enumerate(solved):
                    weights = phi.T @ of_features
                    if len(of_effects):
                        weights += balance.Z[k][:, part].T @ of_effects
                    weights *= (self._sensitivity[0, part, k] * own)[:, None]
                    sums[0] += residuals[..., k] @ weights
                    sums[1] += (residuals[..., k] * W) @ weights
            if self.is_sample:
                spreads = np.zeros((len(rows), len(targets), width))
                for number, (target, at) in enumerate(zip(targets, places, strict=True)):
                    first, last = np.searchsorted(at, [part.start, part.stop])
                    spreads[at[first:last] - part.start, number] = target.spread[first:last]
                sums[1] += W @ spreads.reshape(len(rows), -1)
            return sums

        if balance is not None:
            _ = self._sensitivity  # before threads ask for it
        shift, noise = np.asarray(sum(own for _, own in posterior.blocks(block, len(self.rows))))
        if balance is not None:
            for effects, (_, of_effects) in zip(self.effects, solved, strict=True):
                if effects.size:
                    fitted, fresh = effects.surprise(of_effects, [seed, 2])
                    shift, noise = shift - fitted, noise + fresh
            for k, (imbalance, _) in enumerate(solved):
                rng = np.random.default_rng([seed, 3, k])
                errors = rng.standard_normal((posterior.size, len(imbalance)))
                noise = noise + DOUBT * errors @ imbalance / balance.units[k]
        # Centred, the noise gives the interval its width and leaves the estimate alone.
        return shift + noise - noise.mean(axis=0) * (posterior.size > 1)

    def _bounded(self, plain: np.ndarray, shift: np.ndarray) -> np.ndarray:
        """Near a bound, such as a probability's, the rest of the way is taken on the log scale."""
        found = plain + shift
        for bound, sign in zip(self.wanted.bounds, (1, -1), strict=True):
            if np.isfinite(bound):
                room, edge = sign * (found - bound), EDGE * sign * (plain - bound)
                with np.errstate(all="ignore"):
                    tilted = np.nan_to_num(edge * np.exp(np.maximum(room / edge - 1, -20)))
                found = np.where(room < edge, bound + sign * tilted, found)
        if self.wanted.levels and self.wanted.bounds == (0, 1):
            found /= found.sum(axis=-1, keepdims=True)
        return found


def _representatives(share: np.ndarray) -> np.ndarray:
    """Shares for at most MAX_TARGET_ROWS of the rows, which stand for all."""
    if len(share) <= MAX_TARGET_ROWS:
        return share
    spots = (
        np.arange(MAX_TARGET_ROWS) + np.random.default_rng(0).random(MAX_TARGET_ROWS)
    ) / MAX_TARGET_ROWS
    chosen = np.searchsorted(share.cumsum(), spots).clip(max=len(share) - 1)
    return np.bincount(chosen, minlength=len(share)) / MAX_TARGET_ROWS
