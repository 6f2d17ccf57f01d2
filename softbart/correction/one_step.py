"""The one-step correction of an average, which undoes the prior's shrinkage.

After Yiu, Fong, Holmes and Rousseau (2025). In each draw,

    corrected = the plain average + the sum of balancing weight * residual + noise.

Where the weights balance, the first two leave nothing of the draw, and the noise of resampling the
units gives the interval. Where they cannot, the draws keep the posterior's own spread.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..averaging.comparisons import Comparison
from ..averaging.means import Task, averages
from ..averaging.population import Population
from ..posterior.quantities import Quantity
from .channels import ByLink
from .influence import Influence
from .ranges import Range
from .study import Study, Weighing
from .targets import Question

MAX_CELLS = 2**22  # rows times channels times outputs, whose weights are held at once


class _Side(NamedTuple):
    """One average of a comparison."""

    influence: Influence
    typical: np.ndarray  # the plain average about which the influence was taken
    plain: np.ndarray  # (draw, output)
    out: np.ndarray  # where its corrected draws go


class Correction:
    def __init__(
        self, wanted: Quantity, population: Population, study: Study, channels: ByLink
    ) -> None:
        assert wanted.remake
        self.wanted, self.rough = wanted.remake(study.posterior), wanted.remake(study.rough)
        self.population = population
        self.weighing = Weighing(study, channels)
        self.fewest = np.inf  # degrees of freedom, of any estimate so far

    def __call__(
        self, tasks: Sequence[Task], places: np.ndarray, comparison: Comparison | None
    ) -> list[np.ndarray]:
        """As `means.plain` gives them, with the estimates themselves as one more draw.

        Those leave out the half cases and the tails, so that a share is the share that was seen.
        """
        wanted = self.wanted
        is_relative = (
            bool(comparison and not comparison.null) and not np.isfinite(wanted.bounds).any()
        )
        plain = [averages(wanted, *task, is_relative) for task in tasks]
        flat = [own.reshape(*own.shape[:2], -1)[self.weighing.study.stand_ins] for own in plain]
        corrected = [np.empty((len(own) + 1, *places.shape, own.shape[2])) for own in flat]
        batch, cells = list[tuple[list[_Side], Range]](), 0
        for task, own, out in zip(tasks, flat, corrected, strict=True):
            for sides, bounds in self._estimates(task, places, own, out):
                batch.append((sides, bounds))
                if (
                    cells := cells + sum(side.influence.weights.size for side in sides)
                ) > MAX_CELLS:
                    self._finish(batch, comparison)
                    batch, cells = [], 0
        self._finish(batch, comparison)
        if wanted.levels and wanted.bounds == (0, 1):
            corrected = [own / own.sum(axis=-1, keepdims=True) for own in corrected]
        return [own.reshape(*own.shape[:3], *plain[0].shape[2:]) for own in corrected]

    def _estimates(
        self, task: Task, places: np.ndarray, plain: np.ndarray, out: np.ndarray
    ) -> Iterator[tuple[list[_Side], Range]]:
        (group, scenarios), channels, question = task, self.weighing.channels, None
        most, first, asked = MAX_CELLS // self.weighing.scores.size // 2, 0, None
        for piece in channels.pieces(self.rough, most):
            known: dict[int, tuple[Influence, np.ndarray]] = {}
            for estimate, numbers in enumerate(places):
                if question is None or asked != list(scenarios[numbers[0]].values):
                    asked = list(scenarios[numbers[0]].values)
                    question = Question(self.weighing, self.population, group, asked)
                # Levels are set against one reference, which is then worked out once.
                known = {
                    k: known.get(k) or question.influence(piece, scenarios[k]) for k in numbers
                }
                outputs = slice(first, first + len(known[numbers[0]][1]))
                sides = [
                    _Side(*known[k], plain[:, k, outputs], out[:, estimate, side, outputs])
                    for side, k in enumerate(numbers)
                ]
                yield sides, Range(*channels.bounds(piece))
            first = outputs.stop

    def _finish(
        self, batch: Sequence[tuple[list[_Side], Range]], comparison: Comparison | None
    ) -> None:
        resampling = self.weighing.resampling
        # With half a case, no events against four would be a sure ratio, which by Fisher it is not.
        cases = 1.0 if comparison and comparison.null else 0.5
        if batch:
            resampling.fill(
                list({id(s.influence): s.influence for own, _ in batch for s in own}.values())
            )
        for sides, bounds in batch:
            centres = [self._centre(side, bounds) for side in sides]
            middles = [
                np.median(self._with_unseen(c, s, bounds, cases), axis=0)
                for c, s in zip(centres, sides, strict=True)
            ]
            scales = [bounds.slope(middle) for middle in middles]
            noises, free, _ = resampling.noise(
                [side.influence for side in sides],
                comparison.slopes(*middles) if comparison else [np.ones(len(middles[0]))],
                [
                    scale / bounds.slope(side.typical)
                    for scale, side in zip(scales, sides, strict=True)
                ],
            )
            self.fewest = min(self.fewest, free.min())
            for side, centre, scale, noise in zip(sides, centres, scales, noises, strict=True):
                values = self._with_unseen(centre + noise.of_rows, side, bounds, cases)
                side.out[:-1] = bounds.moved(values, noise.of_groups / scale)
                middle = (
                    np.median(centre, axis=0) if self.wanted.has_long_tail else centre.mean(axis=0)
                )
                side.out[-1] = bounds.clipped(middle, side.plain.mean(axis=0))

    def _centre(self, side: _Side, bounds: Range) -> np.ndarray:
        shift = side.influence.shift
        if not self.weighing.resampling.effects or self.weighing.channels.is_marginal:
            return side.plain + shift
        # With random effects the plain draws vary widely, along the link's scale.
        mean, scale = shift.mean(axis=0), bounds.slope(side.typical)
        steadied = bounds.moved(side.plain, (shift - mean) / scale)
        return steadied + mean * (bounds.slope(steadied) / scale)

    def _with_unseen(
        self, values: np.ndarray, side: _Side, bounds: Range, cases: float
    ) -> np.ndarray:
        modelled = side.influence.modelled
        return bounds.with_unseen(
            bounds.clipped(values, side.plain), side.typical, *modelled, cases
        )
