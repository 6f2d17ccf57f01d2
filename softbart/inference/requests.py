"""`effects` and `margins`: from what was asked to labelled draws and their caption."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from .. import _args
from ..averaging import comparisons, contrasts, groups, holding, ordering, people
from ..averaging.means import Task, plain, with_thresholds
from ..averaging.population import Population
from ..averaging.scenarios import crossed
from ..columns.sample import Sample
from ..columns.values import label
from ..correction import channels, separation
from ..correction.one_step import Correction
from ..correction.study import Study
from ..correction.units import MANY_SERIES
from ..posterior import over_time
from ..posterior.quantities import Quantity
from . import support
from .averages import Averages, Axis, Caption
from .notes import plain_notes, units_note

N_GUIDING = 100  # plain draws, that show the order of a monotone term's averages
HEADINGS = {"cause": "Cause", "q": "q"}


@dataclass(frozen=True)
class Request:
    wanted: Quantity
    population: Population
    groups: str
    corrected: bool
    training: Sample | None  # with its rows of weight zero
    follow_up: float = np.inf  # the last time at which rows like these were at risk
    _doubts: list[str] = field(default_factory=list)  # notes that the averages have given

    def __post_init__(self) -> None:
        _args.flag("corrected", self.corrected)

    def _correction(
        self, set_to: Sequence[tuple[str, pd.Series]], curve: str = ""
    ) -> tuple[Correction | None, list[str]]:
        """The correction if it can be made, and the sentences that say so.

        `curve` names what is asked for, if that is a curve that the correction would roughen.
        """
        population, posterior = self.population, self.wanted.posterior
        if population.is_given:
            set_to = [*set_to, *population.whole.sample.columns.items()]
        if not self.corrected:
            return None, plain_notes(posterior.design)
        q = self.wanted.axes.get("q")
        if (
            q is not None
            and population.cases is not None
            and min(q.min(), 1 - q.max()) * population.cases.sum() < 2
        ):
            return None, plain_notes(posterior.design, "too few rows lie beyond that quantile")
        if curve and not posterior.design.sampling.columns:
            return None, plain_notes(posterior.design, f"that would make {curve} ragged")
        if self.training is None:
            return None, plain_notes(posterior.design, "the model was saved without its data")
        if far := holding.far_from_the_data(population, set_to):
            return None, plain_notes(posterior.design, f"{far} is far from the data")
        study = Study(posterior, self.training, self.groups)
        used = self.training.weighted
        people.mind_unnamed(posterior.design, used, posterior.family.read(used))
        if isinstance(kind := channels.of(self.wanted, study.training, self.groups), str):
            return None, plain_notes(posterior.design, kind)
        note = "Corrected for the prior's shrinkage."
        if not study.has_trees:
            note = "Without trees, nothing is shrunk that would need to be corrected."
        return Correction(self.wanted, population, study, kind), [note]

    def _by_subject(self, held: Mapping[str, pd.Series]) -> "Request":
        """At a given time each subject counts once, or those who stay would count the most."""
        population, correlation = self.population, self.population.design.correlation
        if (
            not (correlation and self.training and correlation.asked.time in held)
            or population.is_given
        ):
            return self
        layout, weights = correlation.layout(self.training.weighted), self.training.weights
        if not correlation.visits and layout.groups.max() + 1 < MANY_SERIES:
            return self
        is_first = np.ones(len(self.training), bool) if weights is None else weights > 0
        is_first[is_first.copy()] = layout.is_first
        noun = f"{population.noun} that are the first of their {correlation.asked.group}"
        first = population.restricted(lambda group: is_first[group.places], "first")
        return replace(self, population=replace(first, noun=noun))

    def _average(
        self,
        correction: Correction | None,
        comparison: comparisons.Comparison | None,
        tasks: Sequence[Task],
        places: np.ndarray,
    ) -> list[np.ndarray]:
        if self.wanted.law:
            tasks = [with_thresholds(self.wanted, own, self.groups != "typical") for own in tasks]
        if correction:
            means = correction(tasks, places, comparison)
        else:
            means = plain(self.wanted, tasks, places, bool(comparison and not comparison.null))
        means = self._finished(means, tasks, places)
        if correction or self.wanted.law:
            means = self._in_order(means, tasks, places)
        if "q" in self.wanted.axes and np.median(means, axis=1).max() > self.follow_up:
            self._doubts.append(
                f"Quantiles past {self.follow_up:g}, where the follow-up ends, are extrapolated."
            )
            _args.warn(f'{self._doubts[-1]} Choose a lower q, or use kind="survival" or "rmst".')
        return means

    def _finished(
        self, means: list[np.ndarray], tasks: Sequence[Task], places: np.ndarray
    ) -> list[np.ndarray]:
        if law := self.wanted.law:
            cuts = (np.array([own.thresholds for own in scenarios]) for _, scenarios in tasks)
            return [law.inverted(own, at[places]) for own, at in zip(means, cuts, strict=True)]
        if finish := self.wanted.finish:
            means = [finish(own.reshape(len(own), -1, *own.shape[3:])) for own in means]
            return [own.reshape(len(own), *places.shape, *own.shape[2:]) for own in means]
        return means

    def _in_order(
        self, means: list[np.ndarray], tasks: Sequence[Task], places: np.ndarray
    ) -> list[np.ndarray]:
        """Neither the correction nor the reading of quantiles may bend a monotone curve back."""
        varied = {name for own in tasks[0][1] for name in own.values}
        if not (names := sorted(varied & self.population.design.monotone_variables)):
            return means
        rough = replace(self, wanted=self.wanted.remake(self.wanted.posterior.at_most(N_GUIDING)))  # type: ignore[misc]
        guides, found = rough._finished(plain(rough.wanted, tasks, places), tasks, places), []
        # Quantiles follow the link unless the noise may change too.
        design = self.population.design
        is_shift = "scale" not in design.forests or not set(names) & set(
            design.variables_of("scale")
        )
        slack = np.inf if self.wanted.law and is_shift else 1e-5
        for own, guide, (_, scenarios) in zip(means, guides, tasks, strict=True):
            flat, cells = (
                own.reshape(len(own), places.size, -1),
                [scenarios[k] for k in places.flat],
            )
            for name in names:
                flat = ordering.restored(
                    flat,
                    guide.reshape(len(guide), places.size, -1),
                    cells,
                    name,
                    slack,
                )
            found.append(flat.reshape(own.shape))
        return found

    def margins(self, at: Any) -> Averages:
        if isinstance(at, list | tuple) or (isinstance(at, str) and at not in holding.WORDS):
            changes = contrasts.read(self.population, at)
            at = {change.variable.name: change.values for change in changes}
        return self._by_subject(held := holding.held(self.population, at))._margins(held, at)

    def _margins(self, held: Mapping[str, pd.Series], at: Any) -> Averages:
        population = self.population
        self._refuse_groups(held)
        holding.limit(self.wanted, population, held)
        curve = ""
        if any(len(held[name]) > 1 for name in population.design.monotone_variables & held.keys()):
            curve = "a monotone curve"
        elif "q" in self.wanted.axes and not all(population.variable(k).is_discrete for k in held):
            curve = "a centile chart"
        correction, notes = self._correction(list(held.items()), curve)
        scenarios = crossed(held)
        tasks = [(group, scenarios) for group in population.groups]
        means = self._average(correction, None, tasks, np.arange(len(scenarios))[:, None])
        draws = np.stack(means, axis=1)[:, :, :, 0]
        varied = [name for name, own in held.items() if len(own) > 1]
        notes += _afterwards(correction, varied) + self._support(varied, held)
        heading, title = self.wanted.name, f"Adjusted mean of {self.wanted.name}"
        if self.wanted.axes:
            noun = self.wanted.noun or heading
            title, heading = f"Adjusted {noun}", noun[0].upper() + noun[1:]
        return self._estimates(draws, [], held, at, heading, title, None, notes, correction)

    def effects(
        self, variables: Any, compare: str, at: Any, quartiles: Mapping[str, np.ndarray]
    ) -> Averages:
        population = self.population
        comparisons.find(compare, self.wanted)
        held = holding.held(population, at)
        fixed = held if isinstance(at, Mapping) else {}
        if variables is None:
            variables = [v for v in self.wanted.posterior.model.effect_variables if v not in fixed]
            if not variables:
                raise ValueError("The model has no term left whose effect could be given.")
        changes = contrasts.read(population, variables, quartiles)
        for change in changes:
            if change.values is not None and (name := change.variable.name) in fixed:
                raise ValueError(f"{name!r} is both compared and held by at=. Leave it out of one.")
        return self._by_subject(held).of_changes(changes, compare, held, at)

    def of_changes(
        self,
        changes: Sequence[contrasts.Change],
        compare: str,
        held: Mapping[str, pd.Series] | None = None,
        at: Any = None,
    ) -> Averages:
        wanted, population, held = self.wanted, self.population, held or {}
        comparison = comparisons.find(compare, wanted)
        self._refuse_groups([*held, *(change.variable.name for change in changes)])
        holding.limit(wanted, population, held, sum(len(change.pairs) for change in changes))
        notes = holding.mind_the_changes(population, changes, crossed(held))
        set_to = [(change.variable.name, change.reached(population.whole)) for change in changes]
        correction, how = self._correction([*held.items(), *set_to])
        if correction and notes:
            notes.append("Those rows take the last such step that lies inside the data.")
            changes = [change.inside(population.design) for change in changes]
        average = partial(self._average, correction, comparison)
        before, after = contrasts.compared(average, population, changes, crossed(held))
        notes += how + _afterwards(correction, [change.variable.name for change in changes])
        notes += self._support([name for name, _ in set_to], {**held, **dict(set_to)})
        pairs = [(change.variable.name, name) for change in changes for name in change.labels]
        terms, names = (pd.Series(own, dtype=object) for own in zip(*pairs, strict=True))
        words = [", ".join(pair) for pair in pairs]
        axis = Axis({"term": terms, "contrast": names}, {"Effect": words})
        draws, heading = comparison.of(before, after, words, wanted), comparison.heading(wanted)
        title = f"{comparison.name.capitalize()} {comparison.joint} {wanted.name}"
        return self._estimates(
            draws, [axis], held, at, heading, title, comparison, notes, correction
        )

    def _support(self, varied: Sequence[str], set_to: Mapping[str, pd.Series]) -> list[str]:
        """Notes on what the training rows cannot tell."""
        if self.training is None:
            return []
        posterior, training, population = (
            self.wanted.posterior,
            self.training.weighted,
            self.population,
        )
        notes = support.gaps(posterior.model, training, varied)
        if not population.is_given:
            notes += support.empty_cells(posterior.design, training, set_to)
        if (times := self.wanted.axes.get("time")) is not None:
            own = {
                name: training.columns[name]
                for name in population.by_names
                if name in training.columns
            }
            end, level = support.shortest_follow_up(posterior, training, {**own, **set_to})
            if min(times.max(), self.follow_up) > support.FURTHER * end:
                notes.append(
                    f"The follow-up of {level} ends at {end:g}, and is extrapolated after that."
                )
                if len(times) < over_time.N_TIMES - 1:  # the default curve runs on unasked
                    _args.warn(f"{notes[-1]} Choose earlier times.")
        return notes

    def _refuse_groups(self, names: Sequence[str] | Mapping[str, Any]) -> None:
        own = groups.grouping_variables(self.population.design)
        if self.groups == "sample":
            return
        if asked := [name for name in names if name in own]:
            raise ValueError(
                f'{asked[0]!r} only names the groups, whose effects groups="{self.groups}" takes '
                'out. Pass groups="sample", or see ranef().'
            )
        if split := [name for name in self.population.by_names if name in own]:
            _args.warn(
                f'With groups="{self.groups}", the subgroups of {split[0]!r} differ only in their '
                'rows, and not in their random effects. To see those, pass groups="sample".'
            )

    def _times(self, times: Any) -> Axis:
        name = over_time.family_of(self.wanted.posterior, "This").time_name
        marked = over_time.beyond(times, self.follow_up, name)
        words = [f"{time:.6g}" + "*" * int(past) for time, past in zip(times, marked, strict=True)]
        more = {"extrapolated": pd.Series(marked)} if marked.any() else {}
        return Axis({"time": pd.Series(times)} | more, {name: words}, is_scale=True)

    def _estimates(
        self,
        draws: np.ndarray,
        axes: list[Axis],
        held: Mapping[str, pd.Series],
        at: Any,
        heading: str,
        title: str,
        comparison: comparisons.Comparison | None,
        notes: Sequence[str],
        correction: Correction | None,
    ) -> Averages:
        """`draws` is laid out by draw, `axes`, subgroup, what is held, and any levels.

        A correction adds its estimates as one more draw.
        """
        wanted, population = self.wanted, self.population
        if names := population.by_names:
            labels = [g.label if names[1:] else (g.label,) for g in population.groups]
            columns = dict(zip(names, map(pd.Series, zip(*labels, strict=True)), strict=True))
            words = {name: [label(value) for value in own] for name, own in columns.items()}
            axes = [*axes, Axis(columns, words)]
        for name, values in held.items() if isinstance(at, Mapping) else ():
            variable = population.variable(name)
            words = {name: [variable.shown(value) for value in values]}
            axes = [*axes, Axis({name: values}, words, is_scale=not variable.is_factor)]
        if wanted.levels:
            axes = [*axes, Axis({"level": pd.Series(wanted.levels)}, {"Level": wanted.levels})]
        for name, own in wanted.axes.items():
            axes = [
                *axes,
                self._times(own)
                if name == "time"
                else Axis({name: pd.Series(own)}, {HEADINGS[name]: list(map(label, own))}),
            ]
        if wanted.axes and any("extrapolated" in axis.columns for axis in axes):
            notes = [
                *notes,
                f"Times marked * lie past the follow-up, which ends at {self.follow_up:g}, and are "
                f"extrapolated.",
            ]
        whose = "given" if population.is_given else "training"
        rows = f"the {len(population.whole.rows):,} {whose} {population.noun}"
        is_mean = "q" not in wanted.axes
        clauses = [
            f"{'averaged over' if is_mean else 'among'} {rows}",
            *filter(None, [population.weighting]),
        ]
        if held and not isinstance(at, Mapping):
            clauses.append(f"with numeric variables at their {at}")
        notes = [
            *notes,
            *self._doubts,
            *filter(None, [wanted.posterior.family.if_not_a_mean * is_mean]),
        ]
        if by_median := wanted.has_long_tail or (
            not is_mean and wanted.posterior.family.is_discrete
        ):
            notes = [*notes, "Estimates are posterior medians."]
        null, size = None if comparison is None else comparison.null, wanted.posterior.size
        averages = Averages(
            draws[:size].reshape(*wanted.posterior.shape, -1), axes, heading,
            Caption(title, clauses, [*population.notes, *notes]), wanted.posterior.kinds, null,
            by_median, draws[size].ravel() if len(draws) > size and null != 1 else None,
            correction.fewest if correction else np.inf,
        )  # fmt: skip
        averages.mind_errors("these estimates")
        return averages


def _afterwards(correction: Correction | None, names: Sequence[str]) -> list[str]:
    """What the correction has found: its units, and which variables it could hardly tell apart."""
    if correction is None:
        return []
    weighing = correction.weighing
    notes = [units_note(weighing.study.units, correction.fewest)]
    return notes + separation.notes(weighing.features, weighing.study.training.rows, names)
