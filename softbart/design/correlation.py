"""Which rows' noise is correlated: along a series in time, or among a subject's visits."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .. import _args
from ..columns.frames import unknown_column
from ..columns.sample import Sample
from ..columns.values import as_numbers, distinct, kind_of, label
from ..formula.expressions import Expression
from .encoders import Factor
from .terms import Term

MAX_VISITS = 30
SPELLINGS = {
    "ar1": "ar1",
    "corar1": "ar1",
    "corcar1": "ar1",
    "unstructured": "unstructured",
    "us": "unstructured",
}
FORMS = '"ar1(time)", "ar1(time | group)" or "unstructured(visit | group)"'
_NAME = r"\s*(`[^`]+`|[^`|]+?)\s*"
_FORM = re.compile(rf"\s*(\w+)\(\s*(?:form\s*=\s*)?~?{_NAME}(?:\|{_NAME})?\)\s*")


class Asked(NamedTuple):
    kind: str
    time: str
    group: str | None

    @classmethod
    def read(cls, text: Any, columns: Collection[str]) -> "Asked | None":
        if text is None:
            return None
        found = _FORM.fullmatch(text) if isinstance(text, str) and len(text) < 1000 else None
        kind = SPELLINGS.get(found[1].casefold()) if found else None
        if not (found and kind) or (kind == "unstructured" and not found[3]):
            raise ValueError(f"correlation must be {FORMS}, not {text!r}.")
        time, group = (name and name.strip("`") for name in (found[2], found[3]))
        if time == "1" and time not in columns:
            raise ValueError(
                "correlation needs a column of times. For the rows' order, add one of 0, 1, 2, ..."
            )
        for name in filter(None, (time, group)):
            if name not in columns:
                raise unknown_column(name, columns)
        if time == group:
            raise ValueError(f"In correlation={text!r}, the time and the group are one column.")
        return cls(kind, time, group)

    @property
    def columns(self) -> list[str]:
        return [self.time, *filter(None, [self.group])]


class Layout(NamedTuple):
    """Where the training rows lie."""

    groups: np.ndarray  # of each row, from 0
    times: np.ndarray  # of each row: in steps, or the number of its visit

    @property
    def order(self) -> np.ndarray:
        return np.lexsort((self.times, self.groups))

    @property
    def gaps(self) -> np.ndarray:
        """Along `order`, to the row before. A group's first row has 0."""
        order = self.order
        gaps = np.diff(self.times[order], prepend=0) * (
            np.diff(self.groups[order], prepend=-1) == 0
        )
        return np.where(np.abs(gaps - np.round(gaps)) < 1e-5 * gaps, np.round(gaps), gaps)

    @property
    def is_first(self) -> np.ndarray:
        """For each row, whether it is its group's earliest."""
        return np.isin(np.arange(len(self.groups)), self.order[self.gaps == 0])


@dataclass(frozen=True)
class Correlation:
    asked: Asked
    step: float  # of a series: the usual gap, in the column's units or in days
    is_date: bool
    visits: list[str]  # or else none

    @classmethod
    def learn(cls, asked: Asked, rows: Sample) -> "Correlation":
        for name in asked.columns:
            if (absent := rows.columns[name].isna()).any():
                raise ValueError(
                    f"{name!r} is missing in row {rows.index[absent.argmax()]}, and correlation= "
                    "needs it in every row that has a response."
                )
        times = rows.columns[asked.time]
        visits = [label(visit) for visit in distinct(times)] if asked.kind == "unstructured" else []
        if asked.kind == "unstructured" and not 2 <= len(visits) <= MAX_VISITS:
            raise ValueError(
                f"{asked.time!r} has {len(visits):,} values, and an unstructured correlation "
                f"takes 2 to {MAX_VISITS} visits. For times, use ar1()."
            )
        is_date = kind_of(times) not in ("number", "factor")
        layout = cls(asked, 1.0, is_date, visits).layout(rows)
        _refuse_ties(asked, layout, rows)
        if not len(gaps := layout.gaps[layout.gaps > 0]):
            raise ValueError(
                f"No group of {asked.group!r} has two rows, so nothing shows a correlation."
            )
        if visits:
            _refuse_few_subjects(asked, layout, visits)
        counts, usual = gaps / gaps.min(), np.quantile(gaps, 0.5, method="lower")
        is_lattice = np.allclose(counts, np.round(counts), 1e-5, 0) and usual <= 4 * gaps.min()
        return cls(
            asked, 1.0 if visits else float(gaps.min() if is_lattice else usual), is_date, visits
        )

    def layout(self, rows: Sample) -> Layout:
        (_, time, group), columns = self.asked, rows.columns
        groups = pd.factorize(columns[group])[0] if group else np.zeros(len(rows), int)
        if self.visits:
            return Layout(groups, self.visit_terms[0].read(columns).values)
        times = _as_times(columns[time], time)
        return Layout(groups, (times - times.min()) / self.step)

    @property
    def visit_terms(self) -> list[Term]:
        """The term whose levels each have a noise s.d., if there is one."""
        visit = Expression(self.asked.time, [self.asked.time], {}, bare=True)
        return [Term(visit, Factor(self.visits, False, False))] if self.visits else []

    @property
    def is_per_unit(self) -> bool:
        """Whether rho is for one unit of time. In seconds or years, that would be 1 or 0."""
        return not self.is_date and 1 / 30 <= self.step <= 30

    @property
    def note(self) -> str:
        _, time, group = self.asked
        if self.visits:
            return (
                f"Within each {group}, the noise has its own s.d. at each {time}, and its own "
                "correlation for each pair. sigma is the root of their mean variance."
            )
        apart = "one unit" if self.is_per_unit else f"{self.step:.4g}"
        if self.is_date:
            apart = str(pd.Timedelta(days=self.step).round("us")).removesuffix(" 00:00:00")
        within = f" within each {group}" if group else ""
        return f"The noise is AR(1) along {time}{within}. rho is its correlation {apart} apart."

    def to_dict(self) -> dict[str, Any]:
        return vars(self) | {"asked": list(self.asked)}

    @classmethod
    def from_dict(cls, saved: Mapping[str, Any]) -> "Correlation":
        kind, time, group = saved["asked"]
        asked, visits = (
            Asked(str(kind), str(time), group and str(group)),
            list(map(str, saved["visits"])),
        )
        return cls(asked, _args.positive("step", saved["step"]), bool(saved["is_date"]), visits)


def _as_times(column: pd.Series, name: str) -> np.ndarray:
    if isinstance(column.dtype, pd.CategoricalDtype) and column.cat.ordered:
        return column.cat.codes.to_numpy(float)
    if "date" in kind_of(column):  # from the first, or days since 1970 would round short gaps
        column = column - column.min()
    try:
        return as_numbers(column, name)
    except ValueError as error:
        raise ValueError(
            f"{error} The times of ar1() are numbers, dates or an ordered factor."
        ) from None


def _refuse_ties(asked: Asked, layout: Layout, rows: Sample) -> None:
    order = layout.order
    is_tied = (np.diff(layout.groups[order]) == 0) & (np.diff(layout.times[order]) == 0)
    if is_tied.any():
        first, second = order[is_tied.argmax() :][:2]
        where = " and ".join(
            f"{name} = {label(rows.columns[name].iloc[first])}" for name in asked.columns
        )
        remedy = "Average them, or give the groups finer labels."
        if not asked.group:
            remedy = f"If they belong to several series, name those: ar1({asked.time} | group)."
        raise ValueError(
            f"Rows {rows.index[first]} and {rows.index[second]} both have {where}, and a "
            f"correlation takes one row at each time. {remedy}"
        )


def _refuse_few_subjects(asked: Asked, layout: Layout, visits: list[str]) -> None:
    if (count := layout.groups.max() + 1) <= len(visits):
        raise ValueError(
            f"An unstructured correlation of {len(visits)} visits needs more groups than that, and "
            f"{asked.group!r} has {count}. Use ar1({asked.time} | {asked.group})."
        )
