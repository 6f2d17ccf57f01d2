"""A progress bar that shows in terminals and notebooks, and stays out of logs."""

import os
import sys
import warnings
from typing import Any

from .. import _args


def check(progress: Any) -> None:
    if not (isinstance(progress, str) and progress == "auto"):
        _args.flag('progress, unless it is "auto",', progress)


def bar(progress: bool | str, total: int, unit: str, initial: int = 0) -> Any:
    check(progress)
    if progress == "auto":
        is_watched = _in_notebook() or (hasattr(sys.stderr, "isatty") and sys.stderr.isatty())
        progress = is_watched and not os.environ.get("TQDM_DISABLE")
    with warnings.catch_warnings(action="ignore"):  # that ipywidgets is absent; text will do
        from tqdm.auto import tqdm
    is_shown = progress and initial < total
    return tqdm(
        total=total, initial=initial, unit=unit, disable=not is_shown, leave=False, smoothing=0.05
    )


def _in_notebook() -> bool:
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    return hasattr(shell, "kernel")
