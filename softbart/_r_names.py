"""Errors for unknown arguments, which know the names that R's BART packages use."""

import functools
import inspect
from collections.abc import Callable, Iterable, Mapping
from dataclasses import fields
from typing import Any, TypeVar

from . import _args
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
    "zeros": "ziformula hu zi",
    "cluster": "id clusters vcov cov_type",
    "correlation": "corstr cor cov_struct autocor",
    "survey=softbart.Survey(...)": "design ids strata",
    'missing="drop"': "na.action na_action",
    "offset(z) in the formula": "offset exposure",
    "data=df[...]": "subset",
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


_ON_METHODS = {
    "newdata": "new= (or data=, for the rows to average over)",
    **dict.fromkeys(("X_test", "x.test", "test_data", "exog"), "new="),
    "type": 'kind="mean" or kind="link"',
    **dict.fromkeys(("level", "conf_level", "conf.level", "prob"), "alpha=, which is 1 - level"),
    **dict.fromkeys(("interval", "se.fit", "se_fit"), "get_prediction(new).summary_frame()"),
    **dict.fromkeys(("re.form", "re_form", "re_formula"), "random=False"),
    **dict.fromkeys(("var_str", "xind", "pred.var"), "name="),
    "comparison": "compare=",
    "levs": "grid=",
    "wts": "weights=",
    "file": "path=",
    "nsim": 'predict_draws(new, kind="response"), which has one for each draw',
}

T = TypeVar("T", bound=type)


def on_methods(cls: T) -> T:
    """Make a class's public methods answer R's argument names with ours."""

    def checked(method: Callable[..., Any]) -> Callable[..., Any]:
        known = inspect.signature(method).parameters

        @functools.wraps(method)
        def call(*arguments: Any, **named: Any) -> Any:
            refuse([name for name in named if name not in known], method, ours=_ON_METHODS)
            return method(*arguments, **named)

        return call

    for name, method in list(vars(cls).items()):
        if inspect.isfunction(method) and not method.__name__.startswith("_"):
            setattr(cls, name, checked(method))
    return cls


def refuse(
    arguments: Iterable[str],
    function: Callable[..., Any],
    also: Iterable[str] = (),
    ours: Mapping[str, str] = _FROM_R,
) -> None:
    """Raise for the first of the arguments that `function` did not expect."""
    for name in arguments:
        parameters = inspect.signature(function).parameters.values()
        known = [*(one.name for one in parameters if one.kind != one.VAR_KEYWORD), *also]
        hint = f" In softbart, use {ours[name]}." if name in ours else ""
        raise TypeError(
            f"{function.__name__}() got an unexpected keyword argument {name!r}."
            + (hint or _args.suggestion(name, known))
        )
