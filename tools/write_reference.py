"""Writes docs/reference.md from the docstrings."""

import inspect
import re
import textwrap
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import softbart
from softbart import datasets, estimators
from softbart.results.checks.criteria import LOO
from softbart.results.predictions.prediction import PredictionResults
from softbart.results.predictions.survival import SurvivalCurves
from softbart.results.summaries.dependence import PartialDependence
from softbart.results.summaries.effects import MarginalEffects
from softbart.results.summaries.selection import Selection
from softbart.results.summaries.shapley import Explanation

PAGE = Path(__file__).resolve().parent.parent / "docs" / "reference.md"
RETURNED = [softbart.SoftBARTResults, PredictionResults, PartialDependence, MarginalEffects, LOO]
RETURNED += [
    Selection,
    Explanation,
    SurvivalCurves,
    softbart.TuningResults,
    softbart.FitInterrupted,
]


def signature(item: Any) -> str:
    parameters = inspect.signature(item).parameters.values()
    plain = [p.replace(annotation=p.empty) for p in parameters if p.name not in ("self", "others")]
    return str(inspect.Signature(plain))


def markdown(docstring: str) -> Iterator[str]:
    """A numpydoc docstring's paragraphs."""
    opening, *sections = re.split(r"(?m)^(\w+)\n-+\n", docstring.replace("``", "`"))
    yield opening.strip()
    for title, body in zip(sections[::2], sections[1::2], strict=True):
        if title == "Examples":
            yield f"```pycon\n{body.strip()}\n```"
            continue
        entries = re.findall(r"(?m)^(\S.*)\n?((?: +.*\n?)*)", body)
        yield f"{title}:"
        yield "\n".join(f"- `{name}` {' '.join(text.split())}".rstrip() for name, text in entries)


def entry(name: str, item: Any) -> Iterator[str]:
    yield f"## {name}"
    if item not in RETURNED and not (inspect.isclass(item) and issubclass(item, BaseException)):
        call = textwrap.fill(name + signature(item), 90, subsequent_indent="    ")
        yield f"```text\n{call}\n```"
    yield from markdown(inspect.cleandoc(item.__doc__))
    for member, raw in vars(item).items() if inspect.isclass(item) else ():
        is_method = inspect.isfunction(raw) or isinstance(raw, classmethod)
        if not member.startswith("_") and (is_method or isinstance(raw, property)) and raw.__doc__:
            yield f"#### `{member}{signature(getattr(item, member)) if is_method else ''}`"
            yield from markdown(inspect.cleandoc(raw.__doc__))


def page() -> str:
    first = ["fit", "causal", "tune", "compare", "load", "Prior", "SoftBART", "Forest"]
    items = {name: getattr(softbart, name) for name in first} | {c.__name__: c for c in RETURNED}
    for module in (estimators, datasets):
        prefix = module.__name__.removeprefix("softbart.")
        items |= {f"{prefix}.{name}": getattr(module, name) for name in module.__all__}
    items |= {name: getattr(softbart, name) for name in softbart.__all__ if name[0].isupper()}
    paragraphs = [
        "# Reference",
        "Made by `make docs` from the docstrings. These names are the public interface. Modules "
        "other than `softbart`, `softbart.estimators` and `softbart.datasets` are internal.",
        *(text for name, item in items.items() for text in entry(name, item)),
    ]
    return "\n\n".join(paragraphs) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), "utf-8")
