"""Tables in statsmodels' style, in which users' text stays text in every format."""

import csv
import io
import textwrap
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd
from statsmodels.iolib.summary import Summary
from statsmodels.iolib.table import SimpleTable

from .labels import for_html, for_latex, for_spreadsheet, shorten, shorten_all

WIDTH = 78


@dataclass(frozen=True)
class Table:
    rows: list[list[str]]
    header: list[str] | None
    aligns: str  # l or r for each column
    narrowest: int = 10  # of its columns, as text

    @property
    def lines(self) -> list[list[str]]:
        return [self.header, *self.rows] if self.header else self.rows

    def simple(self, escape: Callable[[str], str], title: str = "") -> SimpleTable:
        """For HTML and LaTeX."""
        rows = [[escape(cell) for cell in row] for row in self.rows]
        header = self.header and [escape(cell) for cell in self.header]
        return SimpleTable(
            rows, header, title=escape(title), data_aligns=self.aligns, ltx_fmt={"replacements": {}}
        )

    def text(self, title: str = "") -> SimpleTable:
        """Padded and shortened to exactly WIDTH columns."""
        lines = self.lines
        if self.header is None:
            widths = [17, 21, 20, 17]
        else:
            widths = [
                max(self.narrowest, *(len(line[k]) for line in lines))
                for k in range(len(self.aligns))
            ]
            spare = WIDTH - sum(widths) - len(widths) + 1
            if self.narrowest < 10:  # the columns share what the names leave
                widths[1:] = [width + min(3, max(spare, 0) // len(widths)) for width in widths[1:]]
            widths[0] = max(WIDTH - sum(width + 1 for width in widths[1:]), 8)

        def fitted(line: Sequence[str]) -> list[str]:
            cells = zip(line, widths, self.aligns, strict=True)
            return [
                f"{shorten(cell, n):{'<' if side == 'l' else '>'}{n}}" for cell, n, side in cells
            ]

        names = shorten_all([row[0] for row in self.rows], widths[0])
        table = _TextTable(
            [fitted([name, *row[1:]]) for name, row in zip(names, self.rows, strict=True)],
            self.header and fitted(self.header),
            title=shorten(title, WIDTH),
            txt_fmt={"table_dec_below": "=", "colsep": " "},
        )
        table.source, table.whole_title = self, title
        return table


class _TextTable(SimpleTable):
    """Its cells are cut and padded for text, so the other formats go back to their source."""

    source: Table
    whole_title: str

    def as_html(self, **formats: Any) -> str:
        return str(self.source.simple(for_html, self.whole_title).as_html(**formats))

    def as_csv(self, **formats: Any) -> str:
        return _csv([[self.whole_title]] * bool(self.whole_title) + self.source.lines)

    def as_latex_tabular(self, center: bool = True, **formats: Any) -> str:
        table = self.source.simple(for_latex, self.whole_title)
        for column, cell in enumerate(table[0]):
            cell.datatype = column  # a header that is aligned otherwise gets a tabular of its own
        return str(table.as_latex_tabular(center, **formats))


class Report(Summary):
    """A statsmodels ``Summary`` that escapes its text."""

    def __init__(self, title: str, parts: list[Table], notes: list[str]) -> None:
        super().__init__()
        self._title, self._parts, self._notes = title, parts, notes
        self.tables = [part.text("" if k else title) for k, part in enumerate(parts)]
        self._numbered = [f"[{k}] {note}" for k, note in enumerate(notes, 1)]
        if notes:
            wrapped = (textwrap.fill(n, WIDTH, subsequent_indent="    ") for n in self._numbered)
            self.add_extra_txt(["Notes:", *wrapped])

    def as_html(self) -> str:
        notes = "<br/>".join(["<br/>Notes:", *map(for_html, self._numbered)])
        return "\n".join(table.as_html() for table in self.tables) + notes * bool(self._notes)

    def as_latex(self) -> str:
        notes = " \\newline\n".join(["\n\nNotes:", *map(for_latex, self._numbered)])
        tables = "\n".join(table.as_latex_tabular() for table in self.tables)
        return tables + notes * bool(self._notes)

    def as_csv(self) -> str:
        lines = [line for part in self._parts for line in part.lines]
        return _csv([[self._title], *lines, *([note] for note in self._numbered)])

    def __repr__(self) -> str:
        return self.as_text()


def _csv(lines: Sequence[Sequence[str]]) -> str:
    out = io.StringIO()
    csv.writer(out, lineterminator="\n").writerows(map(for_spreadsheet, line) for line in lines)
    return out.getvalue()


def number(value: float) -> str:
    if value == 0 or 0.001 <= abs(value) < 1e5:
        return f"{value:.4f}" if abs(value) < 100 else f"{value:.2f}"
    return f"{value:.3e}"


def estimates(frame: pd.DataFrame, alpha: float, heading: str = "mean", stub: str = "") -> Table:
    """From a frame of mean, s.d., lower and upper, and perhaps the share of zeros."""
    names = [
        ", ".join(map(str, name)) if isinstance(name, tuple) else str(name) for name in frame.index
    ]
    rows = [
        [name, *map(number, values)] for name, values in zip(names, frame.to_numpy(), strict=True)
    ]
    header = [stub, heading, "sd", f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]", "P(zero)"]
    return Table(rows, header[: 1 + frame.shape[1]], "l" + "r" * frame.shape[1])
