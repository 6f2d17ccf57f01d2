"""Opening a saved model."""

import os
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from .causal.model import CausalModel
from .causal.results import CausalResults
from .formula.expressions import Expression
from .results.results import SoftBARTResults
from .sampling.structure import Model
from .storage import archive, models
from .tuning.mixture import Mixture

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
    fitted = models.load(archive.as_path(path), functions or {}, _restore)
    is_causal = isinstance(fitted.posterior.model, CausalModel)
    return CausalResults(fitted) if is_causal else SoftBARTResults(fitted)


def _restore(saved: Mapping[str, Any], functions: Mapping[str, Any]) -> Model:
    read = partial(Expression.from_dict, functions=functions)
    if "causal" in saved:
        return CausalModel.from_dict(saved, read)
    model = models.read_model(saved, read)
    if members := [models.read_settings(member) for member in saved.get("members", [])]:
        return Mixture(model.design, model.family, model.settings, members=members)
    return model
