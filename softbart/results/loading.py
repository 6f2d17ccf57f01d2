"""Opening a saved model."""

import os
from collections.abc import Callable, Mapping
from typing import Any

from .results import SoftBARTResults
from .storage import archive, models

__all__ = ["load"]


def load(
    path: str | os.PathLike[str], functions: Mapping[str, Callable[..., Any]] | None = None
) -> SoftBARTResults:
    """Read a model that `SoftBARTResults.save` wrote. No code in the file is run.

    Parameters
    ----------
    path : str or Path
    functions : dict, optional
        Your own functions that the formula calls, by name.

    Raises
    ------
    ModelFileError
        If the file is damaged, is from a newer version, or needs a function that was not given.

    Examples
    --------
    >>> df = softbart.datasets.friedman(n=100, p=5, seed=1)
    >>> softbart.fit("y ~ .", data=df, seed=1).save("model.softbart")
    >>> softbart.load("model.softbart").nobs
    100
    """
    if not isinstance(functions, Mapping | None):
        raise TypeError('functions must be a dict, such as {"f": f}.')
    return SoftBARTResults(models.load(archive.as_path(path), functions or {}))
