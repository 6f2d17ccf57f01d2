"""What the benchmarks share: resumable results, figures, and quiet fits."""

import json
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

import softbart

OUTPUT = Path(__file__).parent / "output"
FIGURES = Path(__file__).parent.parent / "docs" / "figures"

warnings.simplefilter("ignore", softbart.ConvergenceWarning)
warnings.simplefilter("ignore", softbart.DataWarning)


class Results:
    """Results by key, appended to a file as they come. Delete the file to start again."""

    def __init__(self, name: str) -> None:
        OUTPUT.mkdir(exist_ok=True)
        self.path = OUTPUT / f"{name}.jsonl"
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


def rmse(predicted: Any, truth: Any) -> float:
    return float(np.sqrt(np.mean((np.asarray(predicted) - np.asarray(truth)) ** 2)))


def geometric_mean(values: Any) -> Any:
    return np.exp(np.log(values).mean())


def save(figure: Any, name: str) -> None:
    FIGURES.mkdir(parents=True, exist_ok=True)
    figure.savefig(FIGURES / f"{name}.png", dpi=90)
