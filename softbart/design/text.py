"""Text columns that are not the factors they appear to be."""

import re
from collections.abc import Sequence

from .. import _checks

_MONEY = r"(?:[A-Z]{0,2}[$€£¥₹]|USD|EUR|GBP|CHF)"
_DIGITS = r"(?:\d[\d,.'’ \u00a0\u202f]*|[.,]\d+)(?:[eE][-+]?\d+)?"
_NUMBER = re.compile(rf"['(<>]? ?[-+−–]?{_MONEY}?\s?[-+−]?{_DIGITS}\s?(?:%|{_MONEY})?[)-]?")
_WITH_UNIT = re.compile(rf"[-+−]?{_DIGITS}\s?([^\d\s]{{1,8}})")
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_TIME = r"\d{1,2}:\d\d(?::\d\d(?:\.\d+)?)?"
_DATE = re.compile(
    rf"(?:\d{{4}}([-/.])\d\d?\1\d\d?|\d\d?([-/.])\d\d?\2(?:\d\d){{1,2}}|(?:19|20)\d\d-(?:0\d|1[012])"
    rf"|(?:\d\d?[-. ]*)?{_MONTH}[- ]?(?:\d\d?,? )?(?:\d\d){{1,2}})(?:[T ,]+{_TIME}.*)?|{_TIME}",
    re.IGNORECASE,
)
_NO_VALUE = {
    "",
    "?",
    ".",
    "-",
    "--",
    "–",
    "—",
    "na",
    "n/a",
    "n.a.",
    "nan",
    "null",
    "none",
    "missing",
}


def refuse_disguised(name: str, values: Sequence[str]) -> None:
    """Raise if the distinct values are mostly numbers or dates."""
    stripped = [value.strip() for value in values[:2000]]
    real = [text for text in stripped if text.casefold() not in _NO_VALUE]
    real = [text[:100] for text in real]
    as_factor = (
        f"or write C({name if name.isidentifier() else f'`{name}`'}) to treat it as a factor"
    )
    dates = [text for text in real if _DATE.fullmatch(text)]
    if 2 * len(dates) > len(real):
        raise ValueError(
            f"Column {name!r} holds dates or times stored as text, such as {dates[0]!r}. Convert "
            f"it with pd.to_datetime, giving the format, {as_factor}."
        )
    numbers = [text for text in real if _NUMBER.fullmatch(text)]
    units = [match for text in real if (match := _WITH_UNIT.fullmatch(text))]
    if len(units) > 10 and len({match[1] for match in units}) == 1:
        numbers += [match[0] for match in units]
    if 2 * len(numbers) > len(real):
        example, remedy = _remedy(stripped, numbers)
        raise ValueError(
            f"Column {name!r} holds numbers stored as text, {example}. Convert it, for example "
            f"{remedy}, {as_factor}."
        )


def _remedy(values: Sequence[str], numbers: Sequence[str]) -> tuple[str, str]:
    for text in numbers:
        if re.fullmatch(r"[-+]?\d{1,3}(,\d{3})+\.\d*", text):
            return f"such as {text!r}", 'with pd.read_csv(..., thousands=",")'
    for text in numbers:
        if re.fullmatch(r"[-+]?[\d.]*,\d+", text):
            options = 'decimal=","' + (' or thousands=","' if re.search(r",\d{3}$", text) else "")
            return f"such as {text!r}", f"with pd.read_csv(..., {options})"
    for text in numbers:
        if not re.fullmatch(r"[-+]?\d*\.?\d*([eE][-+]?\d+)?", text):
            return f"such as {text!r}", "by removing the symbols and calling pd.to_numeric"
    known = set(numbers)
    for text in values:
        if text not in known:
            return (
                f"with {text!r} among values such as {numbers[0]!r}",
                f"with pd.read_csv(..., na_values=[{text!r}])",
            )
    return f"such as {numbers[0]!r}", "with pd.to_numeric"


def warn_of_near_twins(name: str, levels: Sequence[str]) -> None:
    seen: dict[str, str] = {}
    for level in levels:
        twin = seen.setdefault(level.strip().strip("\0\ufeff\u200b").casefold(), level)
        if twin != level:
            _checks.warn(
                f"Column {name!r} has levels that differ only in case or spaces, such as "
                f"{twin!r} and {level!r}. They are kept apart. To merge them, use "
                ".str.strip().str.lower()."
            )
            return
