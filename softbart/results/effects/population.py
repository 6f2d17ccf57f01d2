"""The rows that a summary averages over, with their survey weights and subgroups."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ...columns import frames
from ...columns.sample import Sample, per_row, read_weights, thinned
from ...columns.values import as_numbers, distinct
from ...design.design import Design, Rows
from ..posterior import Posterior
from ..predictions.new_rows import read_frame
from .variables import Variable

MAX_GROUPS = 200


@dataclass(frozen=True)
class Group:
    label: Any
    sample: Sample
    rows: Rows
    share: np.ndarray  # of each row; they sum to 1

    def take(self, at: np.ndarray, label: Any = None) -> "Group":
        if label is None and at.all():
            return self
        label = self.label if label is None else label
        return Group(
            label, self.sample.take(at), self.rows.take(at), self.share[at] / self.share[at].sum()
        )

    def numbers(self, name: str, held: Mapping[str, pd.Series]) -> np.ndarray:
        """A variable's value in each row, or the one that it is held at."""
        values = as_numbers(held.get(name, self.sample.columns[name]), name)
        return np.broadcast_to(values, len(self.rows))


@dataclass(frozen=True)
class Population:
    design: Design
    whole: Group
    groups: list[Group]  # the subgroups, or else the whole
    by: str | None
    training: Sample | None
    lacks_weights: bool  # of precision, which the fit had
    noun: str = "rows"

    @classmethod
    def read(
        cls,
        posterior: Posterior,
        training: Sample | None,
        data: Any,
        by: Any = None,
        weights: Any = None,
    ) -> "Population":
        """The rows of `data`, or else the training rows that have weight."""
        design = posterior.design
        if data is None:
            assert training is not None
            sample, frame = training, pd.DataFrame()
            if by is not None or weights is not None:
                frame = pd.DataFrame(training.columns)
                if design.weights:
                    frame[design.weights] = training.weights
            share = posterior.family.read(training).cases * (
                training.weights is None or training.weights > 0
            )
        else:
            frame = read_frame(design, data)
            sample, share = Sample(frames.select(frame, design.variables)), np.ones(len(frame))
        for name in (by, weights):
            if data is None and isinstance(name, str) and name not in frame:
                raise ValueError(
                    f"The fit keeps only its own columns, and not {name!r}. Pass data=."
                )
        if weights is not None:
            share = read_weights(weights, frame) * (share > 0)
        rows = design.encode(sample.columns, warn=data is not None)
        lacks = False
        if design.weights is not None and posterior.family.has_noise:  # the noise depends on them
            own = sample.weights if data is None else frame.get(design.weights)
            if not (lacks := own is None):
                rows.size = read_weights(own, pd.DataFrame(index=sample.index))
        used = rows.valid & (share > 0)
        if not used.any():
            raise ValueError("The data has no row to average over.")
        share = share / share.max()
        whole = Group(None, sample, rows, share / share.sum()).take(used)
        if by is None:
            return cls(design, whole, [whole], None, training and training.weighted, lacks)
        name = by if isinstance(by, str) else str(getattr(by, "name", None) or "group")
        labels = per_row("by", by, frame)[used]
        if labels.nunique() > MAX_GROUPS or not labels.count():
            raise ValueError(
                f"by has {labels.nunique():,} values, and may have 1 to {MAX_GROUPS}. Group them, "
                "for example with pd.qcut."
            )
        groups = [whole.take((labels == value).to_numpy(), value) for value in distinct(labels)]
        if labels.isna().any():
            groups.append(whole.take(labels.isna().to_numpy(), "missing"))
        return cls(design, whole, groups, name, training and training.weighted, lacks)

    def at_most(self, n_rows: int) -> "Population":
        """Evenly spaced rows of the whole, without subgroups."""
        n = len(self.whole.rows)
        whole = self.whole.take(np.isin(np.arange(n), thinned(n, n_rows)))
        return replace(self, whole=whole, groups=[whole], by=None)

    def restricted(self, chosen: Callable[[Group], np.ndarray], what: str) -> "Population":
        """Only some rows, such as the treated. Subgroups that have none are left out."""
        if not (marked := chosen(self.whole)).any():
            raise ValueError(f"The data has no {what} row to average over.")
        groups = [group.take(at) for group in self.groups if (at := chosen(group)).any()]
        return replace(self, whole=self.whole.take(marked), groups=groups, noun=f"{what} rows")

    def titled(self, title: str) -> str:
        return f"{title}, by {self.by}" if self.by else title

    def variable(self, name: Any) -> Variable:
        return Variable.find(
            self.design, self.training or self.whole.sample, name, bool(self.training)
        )
