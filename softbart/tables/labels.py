"""Users' text, made fit for a table cell or a figure."""

import html
import re
from typing import Any

_LATEX = {
    **{ord(c): "\\" + c for c in "&%$#_{}"},
    **{ord(c): f"{{{c}}}" for c in "[]*"},  # or they would be arguments of a line break before
    ord("\\"): r"\textbackslash{}", ord("~"): r"\textasciitilde{}", ord("^"): r"\textasciicircum{}",
    ord("<"): r"\textless{}", ord(">"): r"\textgreater{}", ord("|"): r"\textbar{}",
}  # fmt: skip


def shorten(text: Any, width: int) -> str:
    """One printable line of at most `width` characters. Names often differ at the end."""
    text = "".join(c if c.isprintable() else " " for c in str(text))
    if len(text) <= width:
        return text
    tail = (width - 3) // 3
    return text[: width - 3 - tail] + "..." + text[len(text) - tail :]


def for_figure(text: Any, width: int = 40) -> str:
    """Shortened, with no dollar sign left for matplotlib to read as mathematics."""
    return shorten(text, width).replace("$", r"\$")


def for_legend(text: Any, width: int = 24) -> str:
    """A legend drops labels that start with an underscore."""
    return " " + for_figure(text, width)


def for_html(text: str) -> str:
    # Notebooks read text between dollar signs as mathematics, except across elements.
    return html.escape(shorten(text, 1000)).replace("$", "<span>$</span>")


def for_latex(text: str) -> str:
    return shorten(text, 1000).translate(_LATEX)


def for_markdown(text: str) -> str:
    """An underscore between letters is no mark-up, and stays as it is."""
    marks = r"[\\`*|\[\]<>&$~]|(?<![^\W_])_|_(?![^\W_])"
    return re.sub(marks, lambda found: "\\" + found[0], shorten(text, 1000))
