"""What the benchmarks share: resumable results, figures, and quiet fits."""

import argparse
import functools
import hashlib
import json
import sys
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import softbart

OUTPUT = Path(__file__).parent / "output"
FIGURES = Path(__file__).parent.parent / "docs" / "figures"

warnings.simplefilter("ignore", softbart.ConvergenceWarning)
warnings.simplefilter("ignore", softbart.DataWarning)


@functools.cache
def code_digest() -> str:
    """Of the package's source, the running script and this file."""
    package = Path(softbart.__file__).parent
    sources = [p for p in package.rglob("*") if p.suffix in (".py", ".pyx", ".pxd", ".h")]
    paths = [*sorted(sources), Path(sys.argv[0]), Path(__file__)]
    return hashlib.sha256(b"".join(path.read_bytes() for path in paths)).hexdigest()[:12]


class Results:
    """Results by key, appended to a file as they come.

    The file is named for the code that made them, so a change to the code starts afresh.
    """

    def __init__(self, name: str) -> None:
        OUTPUT.mkdir(exist_ok=True)
        self.path = OUTPUT / f"{name}-{code_digest()}.jsonl"
        lines = self.path.read_text().split("\n")[:-1] if self.path.exists() else []
        self.path.write_text("".join(line + "\n" for line in lines))  # without a torn last line
        self.done = {json.dumps(key): value for key, value in map(json.loads, lines)}

    def get(self, compute: Callable[..., dict[str, Any]], **key: Any) -> dict[str, Any]:
        """The key, with what ``compute(**key)`` gives."""
        if json.dumps(key) not in self.done:
            self.done[json.dumps(key)] = value = compute(**key)
            with self.path.open("a") as file:
                file.write(json.dumps([key, value]) + "\n")
        return key | self.done[json.dumps(key)]


def add_data_option(parser: argparse.ArgumentParser) -> None:
    text = "folders of CSV files, each with the response `y` and a column `fold`"
    parser.add_argument("--data", type=Path, nargs="+", default=[], help=text)


def read_sets(folders: list[Path]) -> dict[str, pd.DataFrame]:
    """By name, the smallest first."""
    found = {path.stem: pd.read_csv(path) for f in folders for path in sorted(f.glob("*.csv"))}
    return dict(sorted(found.items(), key=lambda item: len(item[1])))


def split(df: pd.DataFrame, fold: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The training rows and the held-out ones, without the column of folds."""
    held_out, rest = df["fold"] == fold, df.drop(columns="fold")
    return rest[~held_out], rest[held_out]


def folds_of(df: pd.DataFrame) -> range:
    """All, or with many rows the first, which holds out enough."""
    return range(df["fold"].nunique() if len(df) < 1500 else 1)


def rmse(predicted: Any, truth: Any) -> float:
    return float(np.sqrt(np.mean((np.asarray(predicted) - np.asarray(truth)) ** 2)))


def geometric_mean(values: Any) -> Any:
    return np.exp(np.log(values).mean())


def with_errors(replicates: pd.DataFrame, by: Any) -> str:
    """Each column's mean in each group, and in brackets its standard error."""
    groups, digits = replicates.groupby(by), "{:.3f}".format
    return (groups.mean().map(digits) + " (" + groups.sem().map(digits) + ")").to_string()


def save(figure: Any, name: str) -> None:
    FIGURES.mkdir(parents=True, exist_ok=True)
    figure.savefig(FIGURES / f"{name}.png", dpi=90)
