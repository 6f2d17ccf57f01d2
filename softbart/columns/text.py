"""Text columns that are not the factors they appear to be."""

import re
import unicodedata
from collections.abc import Sequence
from typing import Any

import pandas as pd

from .. import _args

MAX_CODES = 12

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
_INVISIBLE = "[\0\xad\u200b-\u200f\u202a-\u202e\u2060\ufeff]"
_TIDYING = (
    f".astype(object).str.normalize('NFKC').str.replace({_INVISIBLE!a}, '', regex=True)"
    ".str.split().str.join(' ').str.casefold().str.replace(r'(?<=[a-z])[.]$', '', regex=True)"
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
    as_factor = f"or write C({_args.quoted(name)}) to treat it as a factor"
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


def warn_of_labelled_numbers(name: str, levels: Sequence[Any]) -> None:
    """Stata's and SPSS's readers make a category of a column in which any value has a label."""
    texts = [level for level in levels if isinstance(level, str)]
    words = [level for level in texts if not re.fullmatch(r"[-+]?\d+(\.\d*)?", level)]
    n_numbers = len(levels) - len(words)
    if words and n_numbers >= max(len(words), 2 if len(texts) < len(levels) else 10):
        _args.warn(
            f"Column {name!r} holds numbers, of which some carry a label, such as {words[0]!r}. It "
            f"is used as a factor of {len(levels):,} levels. To get the numbers, read the file "
            "with convert_categoricals=False, and set codes for missing values to NaN. To keep the "
            "factor, wrap its name in C()."
        )


def _look(level: str) -> str:
    """What is left of a name for the eye."""
    words = re.sub(_INVISIBLE, "", unicodedata.normalize("NFKC", level)).split()
    return re.sub(r"(?<=[a-z])[.]$", "", " ".join(words).casefold())


def warn_of_odd_levels(name: str, levels: Sequence[str]) -> None:
    seen: dict[str, str] = {}
    for level in levels:
        if (twin := seen.setdefault(_look(level), level)) != level:
            _args.warn(
                f"Column {name!r} has levels that differ only in case or spaces, or in Unicode "
                f"form or a full stop, such as {twin!a} and {level!a}. They are kept apart. To "
                "merge them, use " + _TIDYING
            )
            return
    if "" in seen:
        _args.warn(
            f"Column {name!r} has a blank level, which is how Stata and SAS store missing text. "
            f"If it means that, use .replace({seen['']!a}, None). Otherwise give it a name."
        )


def mind_reference(name: str, labels: pd.Series, reference: str) -> None:
    """Warn if every contrast is against a stray cell, or a mark for a missing value."""
    count, n_levels = int((labels == reference).sum()), labels.nunique()
    is_mark = reference.strip().casefold() in _NO_VALUE - {"", "none", "missing"}
    if n_levels > 2 and (is_mark or (count == 1 and len(labels) >= 20 * n_levels)):
        quoted = _args.quoted(name)
        _args.warn(
            f"The levels of {name!r} are set against {reference!r}, which has {count:,} "
            f"row{'s' if count != 1 else ''}. If it stands for a missing value, replace it with "
            f"None. To choose another reference, write relevel({quoted}, ref=...) in the formula."
        )


def twin_among(unseen: Sequence[str], levels: Sequence[str]) -> str:
    """A sentence, if an unseen level looks like a known one."""
    known = {_letters(level): level for level in levels}
    numbers = {key: level for key, level in known.items() if key.isdecimal()}
    by_digits = {re.sub(r"\D", "", key).lstrip("0"): level for key, level in known.items()}
    for level in unseen:
        key = _letters(level)
        digits = re.sub(r"\D", "", key).lstrip("0")
        # A prefix on one side only, as in "s308" and 308.
        twin = known.get(key) or (by_digits if key.isdecimal() else numbers).get(digits or "none")
        if twin:
            return f" But {level!a} looks like the known {twin!a}."
    return ""


def _letters(level: str) -> str:
    """Without spaces and separators, and without a number's leading or trailing zeros."""
    look = re.sub(r"(?<=\d)\.0+$", "", _look(level))
    return re.sub(r"(?<![\d.])0+(?=\d)", "", re.sub(r"(?<=[^\W\d])[-_ ]+|[_ ]+(?=\D)", "", look))


def are_codes(values: Sequence[str], n_rows: int) -> bool:
    """Whether text is a few whole numbers that each stand for a level, as periods or sites do."""
    is_few = len(values) <= min(MAX_CODES, n_rows / 3)
    return is_few and all(re.fullmatch(r"[0-9]{1,9}", value) for value in values)
