"""Keeps the modules importable that public names lived in during earlier releases."""

import importlib
import sys

MOVED = {
    "_checks": "_args",
    "causal_forest": "causal.estimation",
    "results.loading": "loading",
    "results.running": "results.run_to_goal",
}


def register() -> None:
    for old, new in MOVED.items():
        module = sys.modules[f"softbart.{old}"] = importlib.import_module(f"softbart.{new}")
        parent, _, name = f"softbart.{old}".rpartition(".")
        setattr(sys.modules[parent], name, module)
