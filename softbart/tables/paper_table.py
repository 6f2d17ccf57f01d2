"""A frame of text that stays text in every format."""

from collections.abc import Callable
from typing import Any

import pandas as pd

from .labels import for_html, for_latex, for_markdown, shorten

MAX_SHOWN = 60


class PaperTable(pd.DataFrame):
    """A pandas DataFrame whose exports escape its text, and by default leave out its index."""

    @property
    def _constructor(self) -> type:
        return PaperTable

    def _escaped(self, escape: Callable[[str], str]) -> pd.DataFrame:
        def cell(value: Any) -> Any:
            return escape(value) if isinstance(value, str) else value

        return pd.DataFrame(self).map(cell).rename(index=cell, columns=cell)

    def _options(self, given: dict[str, Any]) -> dict[str, Any]:
        return {"index": not pd.api.types.is_integer_dtype(self.index)} | given

    def to_markdown(self, *arguments: Any, **options: Any) -> Any:
        options = {"disable_numparse": True} | self._options(options)
        return self._escaped(for_markdown).to_markdown(*arguments, **options)

    def to_latex(self, *arguments: Any, **options: Any) -> Any:
        frame = self._escaped(for_latex if options.pop("escape", None) is not False else str)
        return frame.to_latex(*arguments, escape=False, **self._options(options))

    def to_html(self, *arguments: Any, **options: Any) -> Any:
        frame = self._escaped(for_html if options.pop("escape", True) else str)
        return frame.to_html(*arguments, escape=False, **self._options(options))

    def to_csv(self, *arguments: Any, **options: Any) -> Any:
        return pd.DataFrame(self).to_csv(*arguments, **self._options(options))

    def _repr_html_(self) -> str:
        return str(self.to_html(max_rows=MAX_SHOWN, border=0))

    def __repr__(self) -> str:
        frame = self._escaped(lambda text: shorten(text, 60))
        if not (len(frame) and frame.columns.is_unique):
            return repr(frame)
        first = frame.columns[0]  # labels read best from the left
        width = max(len(str(text)) for text in (first, *frame[first]))
        frame[first] = frame[first].astype(str).str.ljust(width)
        frame = frame.rename(columns={first: str(first).ljust(width)})
        return str(frame.to_string(max_rows=MAX_SHOWN, **self._options({})))
