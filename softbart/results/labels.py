"""Users' text, made fit for a table cell or a figure."""

from typing import Any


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


def for_legend(text: Any) -> str:
    """A legend drops labels that start with an underscore."""
    return " " + for_figure(text, 24)
