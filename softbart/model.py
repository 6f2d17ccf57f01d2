"""The model, before it is fitted."""

import os
from typing import Any

import numpy as np
import pandas as pd

from . import _args, _r_names, fitting
from .columns import frames
from .columns.sample import aligned
from .design.survey import Survey
from .options import Options
from .prior import Prior
from .results.results import SoftBARTResults

__all__ = ["SoftBART", "fit"]


class SoftBART:
    """A soft BART model of a response and a table of predictors.

    Parameters
    ----------
    endog : array or Series of shape (rows,)
        The response.
    exog : DataFrame, or array of shape (rows, columns)
        The predictors. An array's columns are named x1, x2, and so on.
    family, n_trees, prior, eta, weights, linear, varying, missing, scale, zeros, cluster, survey
        As in `fit`.
    correlation, n_imputations
        As in `fit`.

    Examples
    --------
    >>> df = softbart.datasets.friedman(n=100, p=5, seed=1)
    >>> X = df.drop(columns="y").to_numpy()
    >>> softbart.SoftBART(df["y"], X).fit(seed=1).predict(X[:2]).shape
    (2,)
    """

    def __init__(
        self,
        endog: Any,
        exog: Any,
        *,
        family: Any = "auto",
        n_trees: int = 50,
        prior: Prior | None = None,
        eta: float = 1.0,
        weights: Any = None,
        linear: str | None = None,
        varying: str | None = None,
        missing: str = "keep",
        scale: str | None = None,
        zeros: str | None = None,
        cluster: Any = None,
        survey: Survey | None = None,
        correlation: str | None = None,
        n_imputations: int = 20,
        **others: Any,
    ) -> None:
        _r_names.refuse(others, SoftBART)
        self._options = options = Options().given(locals())
        frame, name, width = _joined(endog, exog)
        spec, data = fitting.read(f"Q({name!r}) ~ .", frame, options, width)
        self._model, self._sample = fitting.prepare(spec, data, options)

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Any,
        *,
        family: Any = "auto",
        n_trees: int = 50,
        prior: Prior | None = None,
        eta: float = 1.0,
        weights: Any = None,
        linear: str | None = None,
        varying: str | None = None,
        missing: str = "keep",
        scale: str | None = None,
        zeros: str | None = None,
        cluster: Any = None,
        survey: Survey | None = None,
        correlation: str | None = None,
        n_imputations: int = 20,
        **others: Any,
    ) -> "SoftBART":
        """The model of a formula. The arguments are as in `fit`."""
        _r_names.refuse(others, cls.from_formula)
        options, model = Options().given(locals()), cls.__new__(cls)
        model._options = options
        model._model, model._sample = fitting.prepare(
            *fitting.read(formula, data, options), options
        )
        return model

    def fit(
        self,
        *,
        n_chains: int = 4,
        n_burn: int | None = None,
        n_draws: int = 500,
        thin: int | None = None,
        seed: int | None = None,
        n_jobs: int = -1,
        progress: bool | str = "auto",
        checkpoint: str | os.PathLike[str] | None = None,
        precision: float | None = None,
        max_chains: int = 64,
        **others: Any,
    ) -> SoftBARTResults:
        """Sample the posterior. The arguments are as in `softbart.fit`."""
        _r_names.refuse(others, self.fit)
        return fitting.run(
            self._model, self._sample, SoftBARTResults, self._options.given(locals())
        )


def fit(
    formula: str,
    data: Any,
    *,
    family: Any = "auto",
    n_trees: int = 50,
    prior: Prior | None = None,
    eta: float = 1.0,
    weights: Any = None,
    linear: str | None = None,
    varying: str | None = None,
    missing: str = "keep",
    n_chains: int = 4,
    n_burn: int | None = None,
    n_draws: int = 500,
    thin: int | None = None,
    seed: int | None = None,
    n_jobs: int = -1,
    progress: bool | str = "auto",
    checkpoint: str | os.PathLike[str] | None = None,
    scale: str | None = None,
    precision: float | None = None,
    max_chains: int = 64,
    zeros: str | None = None,
    cluster: Any = None,
    survey: Survey | None = None,
    correlation: str | None = None,
    n_imputations: int = 20,
    **others: Any,
) -> SoftBARTResults:
    """Fit soft Bayesian additive regression trees.

    Parameters
    ----------
    formula : str
        Such as ``"y ~ ."`` or ``"log(y) ~ . - id + offset(z)"``. ``"y ~ 1"`` has no trees, and
        gives the plain regression on `linear`. Random effects are written as in lme4, such as
        ``"y ~ . + (1 | clinic)"``.
    data : DataFrame
        pandas or Polars, or a dict of columns. It is not changed. A list of frames is taken for
        multiple imputations that were made elsewhere, and the results pool over them.
    family : str, or a statsmodels family
        "gaussian", "student", "probit", "logit" (or "binomial"), "ordinal", "multinomial",
        "poisson", "negbin", "gamma", "beta", "aft", "cox" or "hazard". The default, "auto", picks
        probit for a bool, two-level or 0/1 response, whose event is True, 1 or the second level;
        ordinal or multinomial for more levels; logit for ``cbind(successes, failures)``; aft for
        ``Surv(time, status)`` and its types "left" and "interval2", which with gaussian are the
        Tobit model; hazard for ``Surv(start, stop, status)``, competing risks or
        ``strata()``; and otherwise gaussian.
    n_trees : int
        The number of trees in each forest. The prior's `hard_ratio` may add more.
    prior : Prior, optional
        The default is the paper's.
    eta : float
        The power of the likelihood, in (0, 1].
    weights : str or array, optional
        For gaussian and student, precisions: a row's noise variance is ``sigma**2 / weight``. For
        the other families, numbers of cases; probit and aft take none. Zero ignores the row.
    linear : str, optional
        Terms that enter linearly, such as ``"z1 + z2"``. They are left out of ``.``.
    varying : str, optional
        A numeric or two-level term whose coefficient is a second forest. It is left out of ``.``.
    missing : {"keep", "impute", "drop", "raise"}
        What to do with rows that lack a predictor. "keep" models the gaps as they are, which suits
        predictions. To adjust for a confounder with gaps, use "impute", which is multiple
        imputation. Rows without a response are dropped, unless this is "raise".
    n_chains, n_burn, n_draws, thin : int
        Each chain makes ``n_burn + n_draws * thin`` sweeps and keeps `n_draws`. By default
        warm-up goes on until the chains have settled, for 650 to 2,000 sweeps, or four times that
        from 300 terms on. By default `thin` is 4, but 3 from 20,000 rows on and 2 from 200,000.
    seed : int, optional
        One seed gives the same draws whatever `n_jobs` is.
    n_jobs : int
        The number of threads; -1 is all cores. Under ``joblib.parallel_config(backend=...)``,
        chains run on that backend.
    progress : bool or "auto"
        "auto" shows a bar in terminals and notebooks only.
    checkpoint : str or Path, optional
        A file to which the chains are saved now and then. If it exists, the fit resumes from it.
    scale : str, optional
        Terms that the noise s.d. depends on, through a second, small forest: ``"x1 + x2"``, or
        ``"."`` for all predictors of the mean.
    precision : float, optional
        Add chains until the Monte Carlo error is this small, as `SoftBARTResults.refine` does.
    max_chains : int
        The limit on the chains, with `precision`.
    zeros : str, optional
        For gamma, poisson and negbin: terms that the chance of a zero depends on, such as ``"."``.
        The family then describes the positive values only, as in a hurdle model.
    cluster : str or array, optional
        The column whose values were sampled independently, such as schools or patients. The
        intervals of `effects` and `margins` then allow for any dependence within them. With
        start-stop rows it says who is one person. ``cluster(id)`` in the formula means the same.
    survey : Survey, optional
        A survey's weights, clusters and strata. These columns, and `cluster`, are left out
        of ``.``.
    correlation : str, optional
        For gaussian noise that is correlated: ``"ar1(time)"``, ``"ar1(time | group)"``, or
        ``"unstructured(visit | group)"`` as in an MMRM. The group is left out of ``.``.
    n_imputations : int
        With ``missing="impute"``. Each completed frame gets a chain, and together they keep
        ``n_chains * n_draws`` draws.

    Returns
    -------
    SoftBARTResults

    Warns
    -----
    ConvergenceWarning
        If the answer depends on the seed, or the chains had not settled.
    DataWarning
        If the model clearly does not suit the data. See `SoftBARTResults.check`.

    Raises
    ------
    FitInterrupted
        On Ctrl-C. Its `results` are the draws so far.

    Examples
    --------
    >>> df = softbart.datasets.friedman(n=200, p=8, seed=1)
    >>> res = softbart.fit("y ~ .", data=df, seed=1)
    >>> res.rsquared > 0.9
    True
    """
    _r_names.refuse(others, fit)
    options = Options().given(locals())
    model, sample = fitting.prepare(*fitting.read(formula, data, options), options)
    return fitting.run(model, sample, SoftBARTResults, options)


def _joined(endog: Any, exog: Any) -> tuple[pd.DataFrame, str, int]:
    """One frame, the response's name in it, and the number of columns if `exog` is a matrix."""
    if isinstance(endog, str):
        raise TypeError("SoftBART takes arrays. For a formula, use SoftBART.from_formula or fit.")
    if isinstance(endog, pd.DataFrame) and endog.shape[1] == 1:
        endog = endog.iloc[:, 0]
    elif isinstance(endog, np.ndarray) and endog.shape[1:] == (1,):
        endog = endog[:, 0]
    is_matrix = isinstance(exog, np.ndarray | list | tuple)
    if is_matrix:
        frame = frames.from_array(exog, "exog")
        if isinstance(endog, pd.Series) and len(endog) == len(frame):
            frame.index = endog.index
    else:
        frame = frames.as_frame(exog.to_frame() if isinstance(exog, pd.Series) else exog, "exog")
    width = frame.shape[1] * is_matrix
    name = "y" if getattr(endog, "name", None) is None else str(endog.name)
    response = aligned("endog", endog, frame.index)
    if name in frame.columns and response.equals(frames.plain(frame[name], name)):
        raise ValueError(f"exog contains the response {name!r}. Drop that column.")
    name = _args.unused(name, frame.columns)
    return pd.concat([response.rename(name), frame], axis=1), name, width
