"""Errors for unknown arguments, which know the names that R's BART packages use."""

import inspect
from collections.abc import Callable, Iterable
from dataclasses import fields
from typing import Any

from . import _checks
from .prior import Prior

_OURS = {
    "n_trees": "num_tree num_trees ntree n.trees",
    "n_burn": "num_burn nskip n.burn",
    "n_draws": "num_save ndpost n.samples",
    "thin": "num_thin keepevery n.thin",
    "n_chains": "nchain n.chains",
    "n_jobs": "nthread n.threads",
    "eta": "temperature",
    "linear": "linear_formula",
    "varying": "linear_var_name",
    "progress": "verbose",
    "prior=Prior(...)": "hypers",
    "n_burn, n_draws and thin": "opts",
    "prior=Prior(gamma=...)": "base",
    "prior=Prior(beta=...)": "power",
    "prior=Prior(sigma_mu_scale=...)": "k",
    "prior=Prior(sigma_scale=...)": "sigest sigma_hat",
    "predict(new) on the results": "test_data X_test x.test",
}
_FROM_R = {theirs: ours for ours, names in _OURS.items() for theirs in names.split()}
_FROM_R |= {field.name: f"prior=Prior({field.name}=...)" for field in fields(Prior)}


def refuse(
    arguments: Iterable[str], function: Callable[..., Any], also: Iterable[str] = ()
) -> None:
    """Raise for the first of the arguments that `function` did not expect."""
    for name in arguments:
        known = [*inspect.signature(function).parameters, *also]
        hint = f" In softbart, use {_FROM_R[name]}." if name in _FROM_R else ""
        raise TypeError(
            f"{function.__name__}() got an unexpected keyword argument {name!r}."
            + (hint or _checks.suggestion(name, known))
        )
