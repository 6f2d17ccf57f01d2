"""A column of the data as the fit knows it: its levels, or its range and spread."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .. import _args
from ..columns.frames import plain
from ..columns.sample import Sample
from ..columns.values import as_numbers, distinct, from_numbers, kind_of, label
from ..design import encoders
from ..design.design import Design
from ..formula.expressions import Expression

MAX_POINTS = 6  # a variable with no more values is drawn as points
MAX_VALUES = 250_000  # that a request may list
QUANTILES = ((0.25, 0.75), (0.1, 0.9), (0.02, 0.98), (0, 1), (0.5, 1), (0, 0.5))  # in turn


@dataclass(frozen=True, eq=False)
class Variable:
    """A column of the data, in its own units."""

    name: str
    series: pd.Series
    is_factor: bool
    cases: np.ndarray | None = None  # that each value stands for
    order: Sequence[str] = ()  # of its levels, where the model has its own
    terms: Sequence[Expression] = ()  # all that use it, if each is a function of it alone

    @classmethod
    def find(
        cls, design: Design, sample: Sample, name: Any, cases: np.ndarray | None
    ) -> "Variable":
        """`name` is a column, or a term of one column such as ``log(x)``.

        The training rows come with their `cases`. Other rows only fill in what the design does
        not hold.
        """
        name = str(name)
        if name not in design.variables:
            terms = {e.name: e.variables for e in design.expressions}
            if len(terms.get(name, ())) != 1:
                aside = [note for note in design.notes if repr(name) in note]
                hint = " " + aside[0] if aside else _args.suggestion(name, design.variables)
                raise ValueError(f"{name!r} is not a variable of the model.{hint}")
            (name,) = terms[name]
        series = sample.columns[name]
        if name in sample.gaps:  # quartiles and grids must be the same in all completed frames
            is_known = kind_of(series) != "factor" and sample.gaps[name].marked.mean() < 0.9
            first = sample.gaps[name].filled(series, 0, sample.n_completions)
            series = sample.seen(name) if is_known else first
        if cases is None:
            series = _from_encoder(design, name, series)
        own = [t.term.encoder for t in design.varying if t.term.name == name]
        order = own[0].levels if own and isinstance(own[0], encoders.Factor) else []
        is_factor = kind_of(series) == "factor" or name in design.made_factors or bool(order)
        using = [e for e in design.expressions if name in e.variables and not e.is_supplied]
        is_alone = all(e.variables == [name] and not e.is_bare for e in using)
        order = order or _order_in_formula(design, name, series)
        return cls(name, series, is_factor, cases, order, using if is_alone else ())

    @cached_property
    def numbers(self) -> np.ndarray:
        return as_numbers(self.series, self.name)

    @cached_property
    def knots(self) -> np.ndarray:
        return np.unique(self.numbers[~np.isnan(self.numbers)])

    @cached_property
    def levels(self) -> pd.Series:
        values, places = distinct(self.series), {name: k for k, name in enumerate(self.order)}
        return self.as_column(sorted(values, key=lambda value: places.get(label(value), 0)))

    @property
    def is_discrete(self) -> bool:
        return self.is_factor or len(self.knots) <= MAX_POINTS

    @cached_property
    def bulk(self) -> np.ndarray:
        """Its numbers, without those that are far out, such as a code for "unknown"."""
        values = self.numbers[~np.isnan(self.numbers)] / 16  # so that differences cannot overflow
        low, high = np.quantile(values, [0.1, 0.9], method="nearest")
        if low == high:
            return self.numbers[~np.isnan(self.numbers)]
        gaps = np.diff(knots := np.unique(values))
        # Past a gap that is wider than all that lies on the other side of it, nothing counts.
        middle = min(len(gaps) - 1, int(np.searchsorted(knots, np.median(values))))
        above = np.flatnonzero((gaps > 3 * (knots[:-1] - knots[0])) & (knots[:-1] - knots[0] > 0))
        below = np.flatnonzero((gaps > 3 * (knots[-1] - knots[1:])) & (knots[-1] - knots[1:] > 0))
        top = knots[above[above >= middle].min(initial=len(knots) - 1)]
        bottom = knots[below[below < middle].max(initial=-1) + 1]
        reach = 3 * (high - low)
        return (
            16 * values[(values >= max(bottom, low - reach)) & (values <= min(top, high + reach))]
        )

    @cached_property
    def quartiles(self) -> np.ndarray:
        """The first and the third, or if the model takes those alike a wider pair of quantiles."""
        order = np.argsort(self.numbers)[: np.count_nonzero(~np.isnan(self.numbers))]
        cases = np.ones(len(order)) if self.cases is None else self.cases[order]
        ends = np.cumsum(cases / min(cases.min(), 1))
        is_flat = False
        for shares in QUANTILES:
            # As if each value were written out once for every case.
            places = np.array(shares) * (ends[-1] - 1)
            below, above = (
                self.numbers[order][np.searchsorted(ends, at, "right").clip(max=len(ends) - 1)]
                for at in (np.floor(places), np.ceil(places))
            )
            found = below + (above / 2 - below / 2) * (2 * (places % 1))
            if found[0] < found[1] and self._tells_apart(found):
                if not is_flat or shares != QUANTILES[1]:  # which may lie just past the term's bend
                    return found
            elif found[0] < found[1]:
                is_flat = True
        return self.knots[[0, -1]]

    def _tells_apart(self, pair: np.ndarray) -> bool:
        """A term such as ``I(age > 70)`` may be the same at both."""
        columns = {self.name: self.from_numbers(pair)}
        try:
            return not self.terms or any(t.evaluate(columns).nunique() > 1 for t in self.terms)
        except ValueError:  # which the effect itself reports
            return True

    def shown(self, value: Any, digits: int = 10) -> str:
        """One of its values, for a label."""
        if self.is_factor or not isinstance(value, float | np.floating | pd.Timestamp):
            return label(value).removesuffix(" 00:00:00")
        if isinstance(value, pd.Timestamp):
            return str(value.round("s").tz_localize(None)).removesuffix(" 00:00:00")
        return f"{value:.0f}" if 10**digits <= abs(float(value)) < 1e15 else f"{value:.{digits}g}"

    def from_numbers(self, values: np.ndarray) -> pd.Series:
        zone = getattr(self.series.dtype, "tz", None)
        return pd.Series(from_numbers(values, kind_of(self.series), zone))

    def checked(self, wanted: Any, argument: str) -> pd.Series:
        """A list of values that the user gave."""
        _args.at_most(
            f"The values of {self.name!r} in {argument.split(',')[0]}", wanted, MAX_VALUES
        )
        if not pd.api.types.is_list_like(wanted) or np.ndim(wanted) != 1 or not len(wanted):
            raise ValueError(
                f"{argument} must give a list of values of {self.name!r}, not {wanted!r}."
            )
        values = self.as_column(wanted)
        if self.is_factor:
            known = {label(level): level for level in self.levels}
            for word, digit in (("False", "0"), ("True", "1")):
                known |= {a: known[b] for a, b in ((word, digit), (digit, word)) if b in known}
            if unknown := sorted(set(map(label, values.dropna())) - set(known)):
                raise ValueError(
                    f"{self.name!r} has no level {_args.listing(unknown)}. Its levels are "
                    f"{_args.listing(map(label, self.levels))}."
                )
            return self.as_column([v if pd.isna(v) else known[label(v)] for v in values])
        as_numbers(values, self.name)  # which refuses text
        return values

    def far(self, values: np.ndarray) -> np.ndarray:
        """Which numbers lie further outside the data than a longer tail explains."""
        return encoders.Numeric("number", self.knots, "rank", False).far(values)

    def as_column(self, values: Any) -> pd.Series:
        """Values of this variable that the user gave, with dates parsed."""
        kind, values = kind_of(self.series), pd.Series(list(values))
        if kind == "duration":
            return pd.to_timedelta(values)
        if kind in ("date", "zoned date"):
            values = pd.to_datetime(plain(values, self.name))
            if kind == "zoned date" and values.dt.tz is None:
                return values.dt.tz_localize(self.series.dt.tz)
        elif self.is_factor and values.isin(distinct(self.series)).all():
            return values.astype(self.series.dtype)
        return values


def _order_in_formula(design: Design, name: str, series: pd.Series) -> list[str]:
    """Of a column's values, where a term such as ``relevel(x, ref='b')`` gives them one."""
    terms = [*(own.term for own in design.linear + design.varying), *design.terms]
    for term in terms:
        if term.expression.is_factor_of_column and term.expression.variables == [name]:
            values = pd.Series(distinct(series), dtype=series.dtype)
            codes = term.read({name: values}).values
            return [label(values[k]) for k in np.lexsort((codes, codes < 0))]
    return []


def _from_encoder(design: Design, name: str, series: pd.Series) -> pd.Series:
    """The training values that a term of this column alone remembers, or else `series`."""
    terms = [
        *design.terms,
        *design.strata,
        *(linear.term for linear in design.linear + design.varying),
    ]
    own = [term for term in terms if name in term.expression.variables]
    if not own or not all(
        e.is_bare or e.is_factor_of_column or (e.direction and e.plain_arguments)
        for e in (t.expression for t in own)
    ):
        return series
    encoder = own[0].encoder
    if isinstance(encoder, encoders.Factor):
        return pd.Series(pd.Categorical(encoder.levels, encoder.levels))
    if len(encoder.knots) <= 2 < series.nunique():  # only the extremes are kept
        return series
    return pd.Series(from_numbers(encoder.knots, encoder.kind, getattr(series.dtype, "tz", None)))
