"""Keeps the modules importable that public names lived in during earlier releases."""

import importlib
import sys
from types import ModuleType

MOVED = {
    "_checks": "_args",
    "causal_forest": "causal.estimation",
    "results.checks.criteria": "checks.criteria",
    "results.effects.estimates": "results.estimates",
    "results.loading": "loading",
    "results.predictions.prediction": "results.prediction",
    "results.predictions.survival": "results.survival",
    "results.run_to_goal": "running",
    "results.running": "running",
    "results.storage.archive": "storage.archive",
    "results.summaries.dependence": "results.dependence",
    "results.summaries.effects": "results.marginal",
    "results.summaries.selection": "results.selection",
    "results.summaries.shapley": "results.explanation",
}


def register() -> None:
    for old, new in MOVED.items():
        _put(f"softbart.{old}", importlib.import_module(f"softbart.{new}"))


def _put(path: str, module: ModuleType) -> None:
    parent, _, name = path.rpartition(".")
    if parent not in sys.modules:
        _put(parent, ModuleType(parent))
    sys.modules[path] = module
    setattr(sys.modules[parent], name, module)
