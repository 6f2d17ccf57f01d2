"""The rows that a summary averages over, with their survey weights and subgroups."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .. import _args
from ..columns import frames
from ..columns.sample import Sample, numbered, per_row, read_weights, thinned
from ..columns.values import as_numbers, distinct
from ..design.design import Design, Rows
from ..posterior.draws import Posterior
from ..posterior.new_rows import read_frame
from . import people
from .groups import grouping_variables
from .variables import Variable

MAX_GROUPS = 200


@dataclass(frozen=True)
class Group:
    label: Any
    sample: Sample
    rows: Rows
    share: np.ndarray  # of each row; they sum to 1
    places: np.ndarray  # of its rows, among all that were read
    members: np.ndarray | None = None  # of a subgroup: which of all those rows have its label

    def take(self, at: np.ndarray, label: Any = None) -> "Group":
        if label is None and at.all():
            return self
        label = self.label if label is None else label
        share = self.share[at] / self.share[at].sum()
        return Group(
            label, self.sample.take(at), self.rows.take(at), share, self.places[at], self.members
        )

    def distinct(self, variables: Sequence[str]) -> "Group":
        """One of each set of equal rows, with the share of them all."""
        number = numbered([pd.Series(self.rows.size), *(self.sample.columns[v] for v in variables)])
        if number.max() > len(number) / 2:
            return self
        first = np.isin(np.arange(len(number)), np.unique(number, return_index=True)[1])
        return replace(self.take(first), share=np.bincount(number, self.share))

    def numbers(self, name: str, held: Mapping[str, pd.Series]) -> np.ndarray:
        """A variable's value in each row, or the one that it is held at."""
        values = as_numbers(held.get(name, self.sample.columns[name]), name)
        return np.broadcast_to(values, len(self.rows))


@dataclass(frozen=True)
class Population:
    design: Design
    whole: Group
    groups: list[Group]  # the subgroups, or else the whole
    by_names: list[str]  # with several, a subgroup's label is a tuple
    training: Sample | None
    cases: np.ndarray | None  # of the training rows
    lacks_weights: bool  # of precision, which the fit had
    is_given: bool  # whether the rows are the user's, and not the training rows
    weighting: str  # how the rows count, in words, if not equally
    noun: str = "rows"
    notes: Sequence[str] = ()  # on whom its averages describe

    @classmethod
    def read(
        cls,
        posterior: Posterior,
        training: Sample | None,
        data: Any,
        by: Any = None,
        weights: Any = None,
        optional: Collection[str] = (),
        by_trials: bool = True,
    ) -> "Population":
        """The rows of `data`, or else the training rows that have weight.

        Where `data` lacks an `optional` grouping column, all rows are in one new group.
        """
        design, family = posterior.design, posterior.family
        if data is None:
            assert training is not None
            sample, own, frame = training, training.weights, pd.DataFrame(index=training.index)
            if by is not None or weights is not None:
                frame = pd.DataFrame(training.others | training.columns)
                if design.weights:
                    frame[design.weights] = training.weights
            weights = training.own_part(weights)
            by = training.own_part(by)
            for name in (*_names(by, frame), weights):
                if isinstance(name, str) and name not in frame:
                    raise ValueError(
                        f"The fit has no column {name!r}.{_args.suggestion(name, frame.columns)} A "
                        f"saved model keeps only its own columns. Give the values, as in "
                        f"df[{name!r}], or pass the rows as data=."
                    )
        else:
            frame = read_frame(design, data)
            frame = frame.assign(**{name: "" for name in optional if name not in frame})
            sample, own = Sample(frames.select(frame, design.variables)), None
            if design.weights and design.weights in frame:
                own = read_weights(design.weights, frame)
        share, weighting = _shares(
            posterior, sample, frame, own, weights, data is not None, by_trials
        )
        rows = design.encode(sample.columns, warn=data is not None)
        lacks = design.weights is not None and family.has_noise and own is None
        if own is not None and family.has_noise:  # the noise depends on them
            rows.size = own
        used = rows.valid & (share > 0)
        if not used.any():
            raise ValueError("The data has no row to average over.")
        noun = "rows"
        if (later := _later_rows(posterior, sample, frame, data is not None)).any():
            used, noun = used & ~later, "people, each by their first row"
        share = share / share.max()
        whole = Group(None, sample, rows, share / share.sum(), np.arange(len(share))).take(used)
        training = training and training.weighted
        cases = None if training is None else family.read(training).cases
        names, groups = ([], [whole]) if by is None else _subgroups(whole, by, frame)
        return cls(
            design, whole, groups, names, training, cases, lacks, data is not None, weighting, noun
        )

    @property
    def by(self) -> str | None:
        return ", ".join(self.by_names) or None

    def at_most(self, n_rows: int) -> "Population":
        """Evenly spaced rows of the whole, without subgroups."""
        n = len(self.whole.rows)
        whole = self.whole.take(np.isin(np.arange(n), thinned(n, n_rows)))
        return replace(self, whole=whole, groups=[whole], by_names=[])

    def restricted(self, chosen: Callable[[Group], np.ndarray], what: str) -> "Population":
        """Only some rows, such as the treated. Subgroups that have none are left out."""
        if not (marked := chosen(self.whole)).any():
            raise ValueError(f"The data has no {what} row to average over.")
        groups = [group.take(at) for group in self.groups if (at := chosen(group)).any()]
        return replace(
            self, whole=self.whole.take(marked), groups=groups, noun=f"{what} {self.noun}"
        )

    def titled(self, title: str) -> str:
        return f"{title}, by {self.by}" if self.by else title

    def quartiles(self, names: Sequence[str]) -> dict[str, np.ndarray]:
        """Of those that are numbers."""
        return {v.name: v.quartiles for v in map(self.variable, names) if not v.is_factor}

    def variable(self, name: Any) -> Variable:
        return Variable.find(self.design, self.training or self.whole.sample, name, self.cases)


def _shares(
    posterior: Posterior, sample: Sample, frame: pd.DataFrame, own: np.ndarray | None,
    weights: Any, is_given: bool, by_trials: bool,
) -> tuple[np.ndarray, str]:  # fmt: skip
    """How much each row counts, and that in words. `own` are the weights that a fit would take."""
    family, name = posterior.family, posterior.design.sampling.weights
    share: np.ndarray = np.ones(len(sample))
    words = []
    if own is not None and family.weights_are == "cases":
        share, words = own, ["each counted by its cases"]
    elif own is not None and not is_given:
        share = 1.0 * (own > 0)
    if weights is not None:
        words = [f"weighted by {weights}" if isinstance(weights, str) else "weighted"]
        return read_weights(weights, frame) * (share > 0), words[0]
    if family.size_is_trials and by_trials:
        trials = family.sizes(frame) if is_given else family.read(sample).size
        share, words = share * trials, ["each counted by its trials"] if np.ptp(trials) else words
    if name is not None and (name in frame or not is_given):
        share = share * read_weights(name if is_given else sample.columns[name], frame)
        words.append(f"weighted by {name}")
    return share, " and ".join(words)


def _later_rows(
    posterior: Posterior, sample: Sample, frame: pd.DataFrame, is_given: bool
) -> np.ndarray:
    """Those that carry on a person. What they hold depends on having survived."""
    design = posterior.design
    needed = design.response.variables + design.sampling.columns + grouping_variables(design)
    if not posterior.family.is_survival or len(design.response.parts) < 3:
        return np.zeros(len(sample), bool)
    if is_given:
        if not set(needed) <= set(frame.columns):
            return np.zeros(len(sample), bool)
        sample = Sample(frames.select(frame, dict.fromkeys(needed)))
    return people.earlier_rows(design, sample, posterior.family.read(sample)) >= 0


def _names(by: Any, frame: pd.DataFrame) -> list[Any]:
    """`by` as a list of columns, each a name or a label for each row."""
    is_names = isinstance(by, list | tuple) and by and all(isinstance(name, str) for name in by)
    return list(by) if is_names and len(by) != len(frame) else [by]


def _subgroups(whole: Group, by: Any, frame: pd.DataFrame) -> tuple[list[str], list[Group]]:
    names, groups = list[str](), [replace(whole, label=(), members=np.ones(len(frame), bool))]
    for one in _names(by, frame):
        name = one if isinstance(one, str) else str(getattr(one, "name", None) or "group")
        names.append(_args.unused(name, names))
        labels = per_row("by", one, frame)
        count = labels.iloc[whole.places].nunique() * len(groups)
        if not 1 <= count <= MAX_GROUPS:
            raise ValueError(
                f"by has {count:,} values, and may have 1 to {MAX_GROUPS}. Group them, for example "
                "with pd.qcut."
            )
        marks = [(v, (labels == v).to_numpy()) for v in distinct(labels.iloc[whole.places])]
        marks.append(("missing", labels.isna().to_numpy()))
        groups = [
            replace(
                group.take(marked[group.places], (*group.label, value)),
                members=group.members & marked,
            )
            for group in groups
            for value, marked in marks
            if marked[group.places].any()
        ]
    return names, groups if names[1:] else [replace(g, label=g.label[0]) for g in groups]
