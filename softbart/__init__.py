"""Soft Bayesian additive regression trees (Linero and Yang, 2018).

Start with ``softbart.fit("y ~ .", data=df)``.
"""

import importlib
from typing import Any

from . import _moved, datasets
from ._args import ConvergenceWarning, DataWarning
from ._version import __version__
from .causal import causal
from .design.survey import Survey
from .loading import load
from .model import SoftBART, fit
from .prior import Prior
from .results.comparing import compare
from .results.results import SoftBARTResults
from .running import FitInterrupted
from .sampling.forest import Forest
from .storage.archive import ModelFileError
from .tuning.outcome import TuningResults
from .tuning.search import tune

__all__ = [
    "ConvergenceWarning",
    "DataWarning",
    "FitInterrupted",
    "Forest",
    "ModelFileError",
    "Prior",
    "SoftBART",
    "SoftBARTResults",
    "Survey",
    "TuningResults",
    "__version__",
    "causal",
    "compare",
    "datasets",
    "fit",
    "load",
    "tune",
]

_moved.register()


def __getattr__(name: str) -> Any:
    if name == "estimators":  # on demand, because it loads scikit-learn
        return importlib.import_module(".estimators", __name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
