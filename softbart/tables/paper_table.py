"""Frames whose text stays text in every format."""

from collections.abc import Callable
from typing import Any

import pandas as pd

from ..checks.findings import NOT_APPLICABLE
from .labels import for_html, for_latex, for_markdown, for_spreadsheet, shorten_all

MAX_SHOWN = 60


class SafeFrame(pd.DataFrame):
    """A pandas DataFrame whose exports escape its text."""

    @property
    def _constructor(self) -> type:
        return type(self)

    def _shown(self) -> pd.DataFrame:
        return pd.DataFrame(self)

    def _escaped(
        self, escape: Callable[[str], str], frame: pd.DataFrame | None = None
    ) -> pd.DataFrame:
        def cell(value: Any) -> Any:
            return escape(value) if isinstance(value, str) else value

        frame = self._shown() if frame is None else frame
        frame = frame.apply(lambda own: own if own.dtype.kind in "biufM" else own.map(cell))
        return frame.rename(index=cell, columns=cell)

    def _options(self, given: dict[str, Any]) -> dict[str, Any]:
        return given

    def to_markdown(self, *arguments: Any, **options: Any) -> Any:
        return self._escaped(for_markdown).to_markdown(*arguments, **self._options(options))

    def to_latex(self, *arguments: Any, **options: Any) -> Any:
        frame = self._escaped(for_latex if options.pop("escape", None) is not False else str)
        return frame.to_latex(*arguments, escape=False, **self._options(options))

    def to_html(self, *arguments: Any, **options: Any) -> Any:
        frame = self._escaped(for_html if options.pop("escape", True) else str)
        return frame.to_html(*arguments, escape=False, **self._options(options))

    def to_csv(self, *arguments: Any, **options: Any) -> Any:
        frame = self._escaped(for_spreadsheet, pd.DataFrame(self))
        return frame.to_csv(*arguments, **self._options(options))

    def to_excel(self, *arguments: Any, **options: Any) -> Any:
        frame = self._escaped(for_spreadsheet, pd.DataFrame(self))
        return frame.to_excel(*arguments, **self._options(options))

    def _repr_html_(self) -> str:
        return str(self.to_html(max_rows=MAX_SHOWN, border=0))

    def __repr__(self) -> str:
        return repr(self._shown())


class CheckTable(SafeFrame):
    """A check that does not apply has found nothing, and so is `ok`. It is shown as n/a."""

    def _shown(self) -> pd.DataFrame:
        frame = pd.DataFrame(self)
        if {"ok", "finding"} <= set(frame.columns):
            return frame.assign(
                ok=frame["ok"].astype(object).mask(frame["finding"] == NOT_APPLICABLE, "n/a")
            )
        return frame


class PaperTable(SafeFrame):
    """A frame of text, whose exports by default leave out its index."""

    def _options(self, given: dict[str, Any]) -> dict[str, Any]:
        return {"index": not pd.api.types.is_integer_dtype(self.index)} | given

    def to_markdown(self, *arguments: Any, **options: Any) -> Any:
        return super().to_markdown(*arguments, **{"disable_numparse": True} | options)

    def __repr__(self) -> str:
        texts = [
            t
            for own in (self.columns, self.index, self.to_numpy().flat)
            for t in own
            if isinstance(t, str)
        ]
        short = dict(zip(texts, shorten_all(texts, 60), strict=True))
        frame = self._escaped(lambda text: short.get(text, text))
        if not (len(frame) and frame.columns.is_unique):
            return repr(frame)
        first = frame.columns[0]  # labels read best from the left
        width = max(len(str(text)) for text in (first, *frame[first]))
        frame[first] = frame[first].astype(str).str.ljust(width)
        frame = frame.rename(columns={first: str(first).ljust(width)})
        return str(frame.to_string(max_rows=MAX_SHOWN, **self._options({})))
