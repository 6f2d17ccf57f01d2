"""Users' text, made fit for a table cell or a figure."""

import html
import re
from collections import defaultdict
from collections.abc import Sequence
from itertools import zip_longest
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


def shorten_all(texts: Sequence[Any], width: int) -> list[str]:
    """As `shorten`, but texts that differ stay different: the part where they do is kept."""
    whole = [shorten(text, 10**6) for text in texts]
    short, sharing = [shorten(text, width) for text in whole], defaultdict(set)
    for text, own in zip(whole, short, strict=True):
        sharing[own].add(text)
    for k, text in enumerate(whole):
        if len(group := sharing[short[k]]) > 1:
            columns, head = enumerate(zip_longest(*group)), text[: width // 4]
            start = next(place for place, letters in columns if len(set(letters)) > 1)
            start = max(text.rfind(" ", 0, start) + 1, start - width // 4)
            short[k] = shorten(f"{head}...{text[start:]}", width) if start > len(head) else short[k]
    seen: dict[str, dict[str, int]] = defaultdict(dict)  # those that are still alike get numbers
    for text, own in zip(whole, short, strict=True):
        seen[own].setdefault(text, len(seen[own]) + 1)
    return [
        f"{shorten(own, width - 5)} #{seen[own][text]}" if len(seen[own]) > 1 else own
        for text, own in zip(whole, short, strict=True)
    ]


def for_ticks(texts: Sequence[Any], width: int) -> list[str]:
    return [for_figure(text, width) for text in shorten_all(texts, width)]


def for_spreadsheet(text: str) -> str:
    """An apostrophe keeps it from being run as a formula. Numbers and intervals need none."""
    is_formula = re.match(r"\s*[=+@-]|[\t\r]", text)
    return (
        "'" + text
        if is_formula and not re.fullmatch(r"[-+][-+\d.,e()* ]*( days| vs [-\d.e]+)?", text)
        else text
    )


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
