"""Runs each vignette, and writes a Markdown page with its real output and figures.

python tools/render_vignettes.py FOLDER [NAME ...]
"""

import argparse
import ast
import contextlib
import io
import re
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd
from matplotlib.figure import Figure

SOURCES = Path(__file__).resolve().parent.parent / "vignettes"


def cells(script: Path) -> Iterator[tuple[bool, str]]:
    """Whether each cell of a percent-format script is Markdown, and its text."""
    _, *parts = re.split(r"^# %%(.*)\n", script.read_text("utf-8"), flags=re.MULTILINE)
    for marker, text in zip(parts[::2], parts[1::2], strict=True):
        is_markdown = "[markdown]" in marker
        yield is_markdown, (re.sub(r"(?m)^# ?", "", text) if is_markdown else text).strip()


def run(code: str, scope: dict) -> str:
    """What a notebook would show: printed text, warnings, and the last expression."""
    tree, output = ast.parse(code), io.StringIO()
    last = tree.body.pop() if isinstance(tree.body[-1], ast.Expr) else None
    with contextlib.redirect_stdout(output), warnings.catch_warnings(record=True) as caught:
        exec(compile(tree, "<cell>", "exec"), scope)
        value = last and eval(compile(ast.Expression(last.value), "<cell>", "eval"), scope)
        if value is not None and not isinstance(value, Figure):
            print(repr(value))
    shown = "".join(f"{warning.category.__name__}: {warning.message}\n" for warning in caught)
    return "\n".join(line.rstrip() for line in (shown + output.getvalue()).splitlines())


def render(script: Path, folder: Path) -> None:
    scope, page, n_figures = {"__name__": "__main__"}, [], 0
    for is_markdown, text in cells(script):
        if is_markdown:
            page.append(text)
            continue
        page.append(f"```python\n{text}\n```")
        if output := run(text, scope):
            page.append(f"```text\n{output}\n```")
        for number in plt.get_fignums():
            n_figures += 1
            name = f"{script.stem}_{n_figures}.png"
            plt.figure(number).savefig(folder / name, dpi=90)
            page.append(f"![Figure {n_figures}]({name})")
        plt.close("all")
    page.append(
        f"This page is made by `make docs` from [its script](../../vignettes/{script.name})."
    )
    (folder / f"{script.stem}.md").write_text("\n\n".join(page) + "\n", "utf-8")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("names", nargs="*", default=["[0-9]"], help="beginnings of file names")
    args = parser.parse_args()
    folder = args.folder.resolve()
    folder.mkdir(parents=True, exist_ok=True)
    plt.switch_backend("Agg")
    pd.set_option("display.width", 100, "display.max_columns", 20)
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        for script in sorted(path for name in args.names for path in SOURCES.glob(f"{name}*.py")):
            print(script.name, flush=True)
            render(script, folder)


if __name__ == "__main__":
    main()
