"""Reading a response that is written as Surv(): its bounds, its status and any causes."""

import ast
import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ... import _args
from ...columns.sample import Sample, thinned
from ...columns.values import as_numbers, distinct, kind_of, label
from ...design.encoders import Factor
from ...formula.expressions import Expression
from . import reading
from .base import Family, Observed

MAX_PAIRED = 2000  # rows, for the concordance
MAX_CAUSES = 10
CENSORED = re.compile(r"censor\w*|cens|alive|none|no event|event.?free|0", re.IGNORECASE)
LIKE_CENSORED = re.compile(
    r"cens|alive|living|surviv|follow|lost|\bno(ne|t)?\b|free|ongoing|still|active|risk|wait|^\W*\d",
    re.IGNORECASE,
)
# Not cens or censor, which in many textbooks' data are 1 for an event.
CENSORING_FLAG = re.compile(
    r"(\w+_)?cnsr|(is|right)?[_.]?censored|censoring|(is|still)?[_.]?alive|surviv(ed|or)",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Censoring(Family):
    """With competing risks, `levels` has the name of censoring and then those of the causes."""

    censored_code: int = 0  # the event's is one more

    is_censored = True

    @property
    def causes(self) -> list[str] | None:
        return self.levels[1:] if self.levels else None

    @property
    def time_name(self) -> str:
        if self.response.censoring == "interval2":
            names = " and ".join(part.name for part in self.response.parts)
            return "time" if self.is_survival else f"value between {names}"
        return self.response.parts[len(self.response.parts) == 3].name

    @classmethod
    def coding(cls, response: Expression, rows: Sample) -> dict[str, Any]:
        """Its `levels` and `censored_code`."""
        if response.censoring != "right" and len(response.parts) != 2:
            raise ValueError(
                f"{response.name!r} must be like Surv(y, observed, type='left') or "
                "Surv(lower, upper, type='interval2')."
            )
        if response.censoring == "interval2":
            return {"levels": None}
        if levels := causes_of(response, rows):
            return {"levels": levels}
        # As in R, the status is 1 and 2 if its largest value is 2.
        return {"levels": None, "censored_code": int(np.nanmax(_status(response, rows)) == 2)}

    def read(self, rows: Sample) -> Observed:
        if self.response.censoring == "interval2":
            return self._between(*self._ends(rows), rows)
        times = self.response.parts[:-1] or self.response.parts
        *entry, y = (_times(part, rows) for part in times)
        status, code = self._status(rows), self.censored_code
        self.check_times(y, entry[0] if entry else None, rows)
        y = np.where(np.isnan(status + sum(entry)), np.nan, y)
        if self.response.censoring == "left":
            return self._between(np.where(status > code, y, -np.inf), y, rows)
        if not self.is_survival:
            return self._between(y, np.where(status > code, y, np.inf), rows)
        return self._observed(y, rows)._replace(
            exact=1.0 * (status > code),
            entry=entry[0] if entry else None,
            cause=np.maximum(np.nan_to_num(status) - 1, 0).astype(int) if self.levels else None,
        )

    def _ends(self, rows: Sample) -> tuple[np.ndarray, np.ndarray]:
        """As in R, an open end is missing or infinite. So is a time of zero at the lower end."""
        (low, high), names = (
            (_times(own, rows, True) for own in self.response.parts),
            [own.name for own in self.response.parts],
        )
        is_missing = np.isnan(low) & np.isnan(high)
        low, high = np.where(np.isnan(low), -np.inf, low), np.where(np.isnan(high), np.inf, high)
        if (
            wrong := ((low > high) | (np.isinf(low) & (low == high))) & reading.counted(rows)
        ).any():
            at, others = wrong.argmax(), wrong.sum() - 1
            raise ValueError(
                f"The bounds are reversed in row {rows.index[at]}"
                + (f" (and {others:,} more)" if others else "")
                + f": {names[0]} is {low[at]:g}, and {names[1]} is {high[at]:g}. The lower one "
                "comes first, and an open end is NA."
            )
        if self.is_survival:
            self.check_times(high, None, rows)
            low = np.where(low == 0, -np.inf, low)
            self.check_times(np.where(np.isinf(low), 1, low), None, rows)
        return np.where(is_missing, np.nan, low), np.where(is_missing, np.nan, high)

    def _between(self, low: np.ndarray, high: np.ndarray, rows: Sample) -> Observed:
        one, other = np.where(np.isinf(low), high, low), np.where(np.isinf(high), low, high)
        is_open = np.isinf(one)  # at both ends, so that the row tells nothing
        known = one[np.isfinite(one)]
        y = np.where(is_open, 0, one) / 2 + np.where(is_open, 0, other) / 2
        y[is_open] = np.median(known) if len(known) else 1.0
        ends = np.column_stack([low, high])
        return self._observed(y, rows)._replace(exact=1.0 * (low == high), ends=ends)

    def _status(self, rows: Sample) -> np.ndarray:
        part, code = self.response.parts[-1], self.censored_code
        if self.levels:
            found = Factor(self.levels, False, False).read(part.evaluate(rows.columns), part.name)
            if found.unseen:
                raise ValueError(f"{part.name!r} has new causes: {_args.listing(found.unseen)}.")
            return np.where(found.missing, np.nan, found.values)
        status = _status(self.response, rows)
        rule = f"The status must be 0/1, FALSE/TRUE or 1/2, here with {code + 1} for an event"
        advice = (
            f"If the codes are competing risks, with the lowest for censoring, write "
            f"factor({part.name}) in its place. To count just one code as the event, and the "
            f"others as censored, write {part.name} == code."
        )
        reading.require(np.isin(status - code, [0, 1]), status, rows, rule, advice)
        return status

    def check_times(self, y: np.ndarray, entry: np.ndarray | None, rows: Sample) -> None:
        """Raise if the family cannot take them."""

    def check_events(self, observed: Observed, rows: Sample) -> None:
        if self.response.censoring == "interval2":
            for side, own in zip(("lower", "upper"), observed.bounds, strict=True):
                if np.isinf(own).all():
                    raise ValueError(
                        f"No row of {self.response.name!r} has its {side} bound, so nothing can "
                        "be estimated."
                    )
            return
        if not observed.exact.any():
            raise ValueError(
                f"{self.response.name!r} has no events: every row, from row {rows.index[0]} on, is "
                "censored. The status is 1 or TRUE for an event."
            )
        self._doubt_the_status(observed)
        for cause, count in zip(self.causes or [], self._events(observed), strict=False):
            if not count:
                raise ValueError(
                    f"The cause {cause!r} has no events in any of the rows {rows.index[0]} to "
                    f"{rows.index[-1]}. Drop its level, with .cat.remove_unused_categories()."
                )

    def _doubt_the_status(self, observed: Observed) -> None:
        """Warn where censoring and events may have changed places."""
        part, is_last = self.response.parts[-1], observed.y == observed.y.max()
        if len(self.response.parts) == 1:
            return
        is_column, code = isinstance(part.tree, ast.Name), self.censored_code
        other_way = f"If it marks the censored rows, write {part.name} == {code} in its place."
        if self.levels:
            if not LIKE_CENSORED.search(self.levels[0]):
                _args.warn(
                    f"The first level of {part.name!r}, {self.levels[0]!r}, is taken for "
                    f"censoring, as in R, and {_args.listing(self.levels[1:])} for events. To "
                    f"choose another, write relevel({part.name}, ref=...). To silence this, "
                    "call it 'censored'."
                )
        elif observed.exact.all():
            if not is_column:
                _args.warn(
                    f"{part.name} makes every row an event, and none censored. Check it against "
                    "the column's values. If there is no censoring, leave the status out."
                )
        elif is_column and CENSORING_FLAG.fullmatch(part.name):
            _args.warn(
                f"{part.name} = {code + 1} is taken for an event, though its name suggests the "
                f"opposite. {other_way} If not, write {part.name} == {code + 1}."
            )
        elif (
            is_column
            and observed.ends is None
            and observed.exact[is_last].all()
            and is_last.sum() >= max(10, len(is_last) / 10)
        ):
            _args.warn(
                f"All {is_last.sum():,} rows at the last time, {observed.y.max():g}, are events, "
                f"where the end of a study would censor them: {part.name} = {code + 1} is taken "
                f"for an event. {other_way} If not, write {part.name} == {code + 1}."
            )

    def events(self, observed: Observed) -> np.ndarray:
        """As (row, cause)."""
        cause = np.zeros(len(observed.y), int) if observed.cause is None else observed.cause
        return observed.exact[:, None] * (cause[:, None] == np.arange(len(self.links)))

    def _events(self, observed: Observed) -> np.ndarray:
        return observed.cases @ self.events(observed)

    def score(self, observed: Observed, fitted: np.ndarray) -> tuple[str, float]:
        """Harrell's concordance."""
        some = thinned(len(fitted), MAX_PAIRED)
        observed, fitted = observed.take(some), fitted[some]
        y, (low, high) = observed.y, observed.bounds
        earlier = (high[:, None] < low) | ((high[:, None] == low) & (low < high))
        if observed.entry is not None:
            earlier &= observed.entry < y[:, None]
        agreement = (np.sign(fitted - fitted[:, None])[earlier] + 1) / 2
        weights = np.outer(observed.cases, observed.cases)[earlier]
        return "Concordance", float(np.average(agreement, weights=weights)) if len(weights) else 0.5

    def counts(self, observed: Observed) -> list[str]:
        if observed.ends is not None:
            (has_low, has_high), exact = np.isfinite(observed.bounds), observed.exact > 0
            kinds = {
                "exact": exact,
                "censored on the left": ~has_low & has_high,
                "censored on the right": ~has_high,
                "between two bounds": has_low & has_high & ~exact,
            }
            each = (f"{own.sum():,} are {name}" for name, own in kinds.items() if own.any())
            return [f"Of the responses, {', '.join(each)}."]
        events, parts, how = self._events(observed), self.response.parts, ""
        if self.causes:
            how = ", ".join(f"{n:,.0f} {name}" for n, name in zip(events, self.causes, strict=True))
        elif len(parts) > 1:
            how = parts[-1].name + f" = {self.censored_code + 1}" * isinstance(
                parts[-1].tree, ast.Name
            )
        censored = f"{observed.cases.sum() - events.sum():,.0f} rows are censored"
        censored += f" ({parts[-1].name} = {self.levels[0]})" if self.levels else ""
        return [f"There are {events.sum():,.0f} events{f' ({how})' * bool(how)}, and {censored}."]


def causes_of(response: Expression, rows: Sample) -> list[str] | None:
    """Censoring and then the causes, if the status is a factor of three or more levels."""
    if (
        response.outer_function != "Surv"
        or len(response.parts) < 2
        or response.censoring != "right"
    ):
        return None
    part = response.parts[-1]
    values = part.evaluate(rows.columns)
    if kind_of(values) != "factor":
        return None
    is_category = isinstance(values.dtype, pd.CategoricalDtype)
    levels = list(map(label, values.cat.categories if is_category else distinct(values)))
    named = [level for level in levels if CENSORED.fullmatch(level)]
    if len(levels) < 3 or not (is_category or len(named) == 1):
        return None
    if len(levels) > MAX_CAUSES + 1:
        raise ValueError(
            f"{part.name!r} has {len(levels):,} levels, and may have {MAX_CAUSES} causes."
        )
    if is_category and named and levels[0] not in named:
        raise ValueError(
            f"The first level of {part.name!r} stands for censoring, as in R, and it is "
            f"{levels[0]!r}. Write relevel({part.name}, ref={named[0]!r}) in its place."
        )
    return levels if is_category else sorted(levels, key=named[0].__ne__)


def _times(part: Expression, rows: Sample, may_be_open: bool = False) -> np.ndarray:
    times = part.evaluate(rows.columns)
    if "date" in kind_of(times):
        raise ValueError(f"{part.name!r} holds dates. For times, subtract each row's start.")
    if may_be_open and times.dtype.kind == "f":
        return times.to_numpy(float)
    return as_numbers(times, part.name)


def _status(response: Expression, rows: Sample) -> np.ndarray:
    if len(response.parts) == 1:
        return np.ones(len(rows))
    part = response.parts[-1]
    try:
        return as_numbers(part.evaluate(rows.columns), part.name)
    except ValueError as error:
        raise ValueError(
            f"{error} Name the event, as in Surv(time, {part.name} == 'dead'). For competing "
            f"risks, make it a Categorical whose first level is censoring."
        ) from None
