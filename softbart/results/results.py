"""The results of a fit. Each method hands its job to the module that owns it."""

import os
import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .. import _args, _r_names, running
from ..averaging.population import Population
from ..checks import criteria, diagnostics, findings
from ..checks.precision import Goal
from ..fitted import Fitted
from ..inference import dependence, marginal, pooling, row_curves
from ..inference.averages import Averages
from ..inference.requests import Request
from ..learned import curves, importance, inclusion, ranef, selection
from ..plots import figures, predictive
from ..plots import tree as tree_plot
from ..plots.dependence import side_by_side
from ..plots.ranef import caterpillar
from ..posterior import density, over_time, predictions
from ..posterior.draws import apart
from ..posterior.intervals import described
from ..posterior.new_rows import labelled
from ..posterior.quantities import KINDS, Quantity, noise, quantity
from ..prior import Prior
from ..sampling.runner import linear_algebra
from ..storage import models
from ..tables.paper_table import CheckTable, SafeFrame
from .coefficients import CoefficientTable
from .dependence import PartialDependence
from .estimates import Estimates
from .explanation import Explanation
from .marginal import MarginalEffects
from .prediction import PredictionResults
from .selection import Selection
from .survival import SurvivalCurves

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from statsmodels.iolib.summary import Summary

__all__ = ["SoftBARTResults"]

NOT_CAUSAL = "This needs a fit from softbart.causal(formula, data, treatment=...)."


@_r_names.on_methods
class SoftBARTResults:
    """A fitted soft BART model, from `fit` or `load`.

    Everything is in the data's own units, and intervals are equal-tailed credible intervals.
    Wherever `new` is optional, it defaults to the training rows. `n_jobs` defaults to the fit's.
    With ``random=False``, all random effects are zero, and the grouping columns are not needed.

    Examples
    --------
    >>> df = softbart.datasets.friedman(n=200, p=8, seed=1)
    >>> res = softbart.fit("y ~ .", data=df, seed=1)
    >>> res.selected()
    ['x1', 'x2', 'x3', 'x4', 'x5']
    >>> res.get_prediction(df.head(3)).summary_frame().shape
    (3, 6)
    >>> list(res.partial_dependence("x3").frame)
    ['x3', 'mean', 'lower', 'upper']
    """

    def __init__(self, fitted: Fitted) -> None:
        self._fitted, self._posterior = fitted, fitted.posterior
        self._design = fitted.posterior.design

    def __repr__(self) -> str:
        chains, draws = self._posterior.shape
        return (
            f"<SoftBARTResults: {self.family} model of {self._design.response.name} on "
            f"{self.nobs:,} rows, {chains} x {draws:,} draws; see summary()>"
        )

    # What was fitted

    @property
    def formula(self) -> str:
        """The formula."""
        return self._design.formula

    @property
    def family(self) -> str:
        """The family's name."""
        return self._posterior.family.name

    @property
    def event(self) -> str | None:
        """The level of a binary response whose probability is modelled."""
        return self._posterior.family.event

    @property
    def prior(self) -> Prior:
        """The prior."""
        return self._posterior.settings.prior

    @property
    def n_trees(self) -> int:
        """The number of trees in each forest."""
        return self._posterior.settings.n_trees

    @property
    def seed(self) -> int:
        """The seed that repeats the fit, also if none was given."""
        return self._posterior.record.schedule.seed

    @property
    def notes(self) -> list[str]:
        """What was done to the data, as in the summary."""
        return list(self._design.notes)

    @property
    def nobs(self) -> int:
        """The number of rows that were kept."""
        return self._fitted.nobs

    # Estimates

    def summary(self, alpha: float = 0.05, max_terms: int = 10) -> "Summary":
        """The model, its convergence, coefficients and leading terms, as text, HTML or LaTeX."""
        from ..tables.summary import summarise

        return summarise(self._posterior, self._fitted.facts(), alpha, max_terms)

    @property
    def params(self) -> pd.Series:
        """The posterior mean of the family's parameters, such as sigma, and of each coefficient."""
        return described(self._posterior.parameters, 0.05)["mean"].rename(None)

    @property
    def bse(self) -> pd.Series:
        """The posterior s.d. of each of `params`."""
        return described(self._posterior.parameters, 0.05)["sd"].rename(None)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """The credible interval of each of `params`, in columns 0 and 1 as in statsmodels."""
        return SafeFrame(described(self._posterior.parameters, alpha)[[0, 1]])

    @property
    def draws(self) -> dict[str, np.ndarray]:
        """Arrays of shape (chain, draw), by name.

        They are `params`, `sigma_mu` (in scaled units), `concentration` (under a sparse prior),
        the mean `bandwidth` and `n_leaves` of the trees, and `loglike`. A varying coefficient's
        forest adds the suffix ``_varying``.
        """
        return self._fitted.scalars

    @property
    def fittedvalues(self) -> pd.Series:
        """The posterior mean at the training rows; as `predict` gives it."""
        return self._fitted.means

    @property
    def resid(self) -> pd.Series:
        """The response less `fittedvalues`."""
        return self._fitted.residuals

    @property
    def rsquared(self) -> float:
        """The in-sample share of variance explained; for classes, Efron's."""
        return float(self._fitted.facts("loglike")["rsquared"])

    # Predictions

    def predict(
        self,
        new: Any = None,
        kind: str = "mean",
        *,
        n_jobs: int | None = None,
        random: bool = True,
        q: Any = None,
    ) -> Any:
        """The posterior mean for each row of `new`, with its index.

        It is the event's probability for two classes, a frame of probabilities for several, and
        the median for survival times. ``kind="link"`` gives the scale on which the trees add up.
        After a response such as ``log(y)``, ``kind="original"`` gives the mean of y itself.
        With `zeros`, ``kind="zero"`` gives the chance of a zero, and "positive" the mean of the
        rest. With ``random=False`` all random effects are zero, as for a typical group.

        ``kind="quantile"`` gives the values below which a new observation falls with the chances
        `q`. For a list of them it has a column for each. The default is the median.
        """
        wanted, rows = self._fitted.view(random).predicted(kind, new, q=q)
        return labelled(wanted.mean(rows.rows, n_jobs), rows.index, wanted.levels)

    def get_prediction(
        self,
        new: Any = None,
        kind: str = "mean",
        *,
        weights: Any = None,
        n_jobs: int | None = None,
        random: bool = True,
        q: Any = None,
    ) -> PredictionResults:
        """Predictions with intervals; call ``.summary_frame()`` on the result.

        `weights` (a column's name or an array) sets the noise of new observations. It defaults to
        the column that the fit used. `kind`, `random` and `q` are as in `predict`.
        """
        wanted, rows = self._fitted.view(random).predicted(kind, new, weights, True, q)
        return PredictionResults(wanted, rows, n_jobs)

    def predict_draws(
        self,
        new: Any = None,
        kind: str = "mean",
        *,
        weights: Any = None,
        seed: int | None = None,
        n_jobs: int | None = None,
        random: bool = True,
        q: Any = None,
    ) -> np.ndarray:
        """Posterior draws as an array of shape (chain, draw, row), and a last axis for any levels.

        `kind` is as in `predict`, or "response" for new observations. Their noise comes
        from `seed` or else from the fit's seed. A new class is the number of its level, and
        new successes are a share of the trials. `random` is as in `predict`.
        """
        fit = self._fitted.view(random)
        if (
            _args.choice("kind", kind, (*KINDS, "quantile", "response")) != "response"
            or q is not None
        ):
            return predictions.draws(*fit.predicted(kind, new, weights, q=q), n_jobs)
        rows, seed = fit.new(new, weights, noisy=True), self.seed if seed is None else seed
        return predictions.simulated(fit.posterior, rows, seed, n_jobs)

    def coefficient(self, new: Any = None, kind: str | None = None) -> PredictionResults:
        """Each row's varying coefficient, on the link scale; call ``.summary_frame()`` on it.

        After `causal` it is each row's effect on the mean, such as a difference of probabilities,
        unless `kind` is "link" or "original".
        """
        _args.choice("kind", kind or "link", ["link"])
        wanted = quantity(self._posterior, "link", "varying")
        return PredictionResults(wanted, self._fitted.new(new, forest="varying"))

    def noise(self, new: Any = None, *, weights: Any = None) -> PredictionResults:
        """Each row's noise s.d.; call ``.summary_frame()`` on it.

        For Student's t it is the scale, as sigma is. `weights` are as in `get_prediction`.
        """
        wanted, rows = noise(self._posterior), self._fitted.new(new, weights, True, "scale")
        return PredictionResults(wanted, rows.mind_weights())

    def survival(
        self,
        new: Any = None,
        times: Any = None,
        alpha: float = 0.05,
        *,
        random: bool = True,
    ) -> SurvivalCurves:
        """Each row's survival curve with its credible band, for a fit of ``Surv(time, status)``.

        `times` defaults to 50 points up to the longest time in training. `random` is as in
        `predict`.
        """
        fit = self._fitted.view(random)
        over_time.family_of(fit.posterior, "survival()")
        rows = fit.new(new)
        alpha, ends = _args.level(alpha), fit.follow_up.ends(rows.rows)
        return SurvivalCurves(row_curves.curves(fit.posterior, rows, times, ends), alpha)

    def log_predictive(
        self,
        new: Any = None,
        *,
        weights: Any = None,
        random: bool = True,
    ) -> pd.Series:
        """The log posterior predictive density of each row's response, which `new` must hold.

        The mean over held-out rows scores a model. A row of several cases gets the sum over them.
        `weights` and `random` are as in
        `get_prediction`.
        """
        fit = self._fitted.view(random)
        rows = fit.with_response(new, weights)
        each = density.log_predictive(fit.posterior, rows, new is not None)
        return pd.Series(each * fit.posterior.family.read(rows).cases, rows.index)

    # What the model learned

    def inclusion(self, forest: str = "main", by: str = "term") -> pd.DataFrame:
        """How much each term is used, the leading ones first. A factor is one term.

        `probability` is the share of draws that split on it; or with a smooth part, in which it
        clearly matters. `mean_splits` is its mean number of branches,
        and `share` its part of all branches. ``forest="varying"`` describes the varying
        coefficient's forest, ``forest="scale"`` that of the noise,
        and ``by="group"`` the prior's groups.
        """
        return SafeFrame(inclusion.ranked(inclusion.inclusion(self._posterior, forest, by)))

    def selected(self, threshold: float = 0.5, forest: str = "main") -> list[str]:
        """The terms whose inclusion probability is above `threshold`, in the formula's order."""
        return inclusion.selected(self._posterior, threshold, forest)

    def importance(
        self, alpha: float = 0.05, *, forest: str = "main", data: Any = None
    ) -> pd.DataFrame:
        """How much each term matters, the leading first, with a `mean`, `lower` and `upper`.

        It is the s.d. of the part of f that involves the term, in the units of the link: the root
        of half the mean squared change in f when the term's values are swapped between rows.
        With `zeros` it is in the log of the whole mean, and `forest` may be "zeros" or "positive".
        Correlated terms share their importance. `forest` and `data` are as in `partial_dependence`.
        """
        return SafeFrame(
            importance.table(self._posterior, self._fitted.background(data), alpha, forest)
        )

    def interactions(self, forest: str = "main", *, data: Any = None) -> pd.DataFrame:
        """Pairs of terms that share a path in a tree, the strongest first.

        `strength` is the share of f's variance that is the pair's pure interaction. `probability`
        is the share of draws in which they share a path, which additive terms often do, and
        `mean_count` the mean number of such pairs of branches. Other pairs are left out.
        """
        has_rows = data is not None or self._fitted.stored_sample is not None
        rows = self._fitted.background(data) if has_rows else None
        return SafeFrame(importance.interactions(self._posterior, rows, forest))

    def select(
        self, alpha: float = 0.05, *, n_jobs: int | None = None, progress: bool | str = "auto"
    ) -> Selection:
        """The terms that tell something about the response which the other terms do not.

        The chance of selecting any term that does not is about `alpha` or less. Of two terms that
        are nearly the same, neither is selected. Each leading term costs a short fit without it,
        on the active joblib backend.
        """
        self._refuse_for_refits("select()", "For a test of each term, use coef_table().")
        sample, n_jobs = self._fitted.sample.weighted, self._posterior.jobs(n_jobs)
        alpha = _args.level(alpha)
        with linear_algebra(1):  # the threads go to the terms
            return Selection(selection.p_values(self._posterior, sample, n_jobs, progress), alpha)

    def _refuse_for_refits(self, what: str, remedy: str) -> None:
        if self._design.n_imputations > 1:
            raise ValueError(
                f"{what} does not go with imputed values, which have seen the response that it "
                f"tests. {remedy}"
            )
        if self._design.correlation:
            raise ValueError(
                f"{what} does not go with correlation=. {remedy} Or fit with cluster= instead."
            )

    def explain(self, new: Any = None, *, data: Any = None, level: Any = None) -> Explanation:
        """Exact interventional Shapley values of each term, for each row, on the link scale.

        `data` are the background rows, by default the training rows. A multinomial model needs the
        `level` to explain.
        """
        return Explanation(*self._fitted.explained(new, data, level))

    def partial_dependence(
        self,
        name: str | Sequence[str],
        grid: Any = None,
        alpha: float = 0.05,
        *,
        kind: str = "mean",
        ice: bool | int = False,
        data: Any = None,
        forest: str = "main",
        by: Any = None,
        weights: Any = None,
        random: bool = True,
    ) -> PartialDependence:
        """The mean prediction over the rows, as one variable or a pair is set to each grid value.

        Parameters
        ----------
        name : str, or a pair of str
            Columns of the data. The grid is in their units, also if the formula transforms them.
        grid : int or list, optional
            A number of points or the values; for two variables also a pair or a dict of those.
            The default is all levels, or 50 points (20 each for two) evenly spaced in rank.
        alpha : float
        kind : {"mean", "link", "original"}
            As in `predict`.
        ice : bool or int
            Also compute the curves of 100 single rows, or of this many.
        data : DataFrame, optional
            The rows to average over, in place of the training rows.
        forest : {"main", "varying", "scale"}
            Describe the prediction, the varying coefficient, or the noise s.d.
        by : str or array, optional
            A column, or a label for each row: average within each of its values.
        weights : str or array, optional
            Survey weights for the average. They say whom a row stands for, and leave the fit
            alone, whereas the fit's weights say how much a row tells.
        random : bool
            With random effects, keep each row's own, which describes just these groups. False sets
            them to zero, for a typical group. For the population of groups, use `effects` or
            `margins`.
        """
        alpha, each = (
            _args.level(alpha),
            self._fitted.view(random).each(
                lambda fit: dependence.partial_dependence(
                    *fit.averaged(kind, data, by, weights, forest), name, grid, ice
                )
            ),
        )
        return PartialDependence(pooling.dependence(self._posterior, each), alpha)

    def coef_table(
        self, variables: Any = None, exp: bool = False, alpha: float = 0.05
    ) -> CoefficientTable:
        """A coefficient for each term, as a GLM's summary gives, without its assumptions.

        Where the GLM is right, it is the GLM's coefficient. Where it is not, it is the term's
        average slope with the other terms held fixed, and `p_bend` says whether that is enough.
        The scale is that of differences, log odds (under probit too), log rates, log hazards or
        log times. A number's is per unit, and a level's is against the first.

        Parameters
        ----------
        variables : str or list of str, optional
            Terms, or columns for all the terms that use them. By default every term, or after
            `causal` the treatment.
        exp : bool
            Give odds, rate, hazard or time ratios.
        alpha : float

        Examples
        --------
        >>> df = softbart.datasets.friedman(n=200, p=5, seed=1)
        >>> res = softbart.fit("y ~ .", data=df, seed=1)
        >>> table = res.coef_table(["x3", "x4"]).frame
        >>> (table["p_bend"] < 0.001).tolist()  # x3 is a parabola, and x4 a line
        [True, False]
        """
        exp, alpha, posterior = _args.flag("exp", exp), _args.level(alpha), self._posterior
        rows = self._fitted.coefficients(variables)
        return CoefficientTable(rows, rows.as_averages(posterior, exp), alpha)

    def effects(
        self,
        variables: Any = None,
        *,
        compare: str = "difference",
        kind: str = "mean",
        data: Any = None,
        by: Any = None,
        at: Any = None,
        weights: Any = None,
        on: str = "all",
        groups: str = "population",
        times: Any = None,
        corrected: bool = True,
        alpha: float = 0.05,
        q: Any = None,
    ) -> Estimates:
        """How the average response changes with each variable: the table for a paper.

        Every row is predicted before and after the change, both are averaged, and the two averages
        are compared.

        Parameters
        ----------
        variables : str, list of str or dict, optional
            By default every term, or after `causal` the treatment. Each level is set against the
            first, and a number goes from its first quartile to its third. In a dict, a number is a
            step from each row's own value, two values are from and to, and ``"pairwise"`` is all
            pairs of levels.
        compare : {"difference", "ratio", "odds ratio"}
        kind : str
            "mean", "link", "original", "zero" or "positive", as in `predict`. A survival model also
            has "survival", "rmst" (restricted mean survival), "hazard" and "incidence", at the
            `times`. "quantile" takes the quantiles `q` of all rows together, in place of the mean.
        data : DataFrame, optional
            The rows to average over, in place of the training rows.
        by : str, list of str or array, optional
            Columns, or a label for each row: average within each subgroup.
        at : dict, optional
            Values at which to hold variables in every row, such as ``{"age": [30, 60]}``.
            ``"mean"`` or ``"median"`` holds every numeric variable there.
        weights : str or array, optional
            Survey weights for the average. They say whom a row stands for.
        on : {"all", "treated", "control"}
            After `causal`, the rows to average over.
        groups : {"population", "sample", "typical"}
            With random effects: integrate them out, keep each row's own, or set them to zero.
        times : float or list, optional
            By default one round time near the end of the follow-up, and in `margins` a whole curve.
        corrected : bool
            The prior shrinks effects toward zero, which suits predictions but not an average. The
            correction undoes that from the residuals. False gives the plain posterior.
        alpha : float
        q : float or list, optional
            With ``kind="quantile"``. The default is the median.

        Examples
        --------
        >>> df = softbart.datasets.friedman(n=200, p=5, seed=1)
        >>> res = softbart.fit("y ~ .", data=df, seed=1)
        >>> res.effects({"x4": [0.2, 0.8]}).table(digits=0)
        Effect         Difference (95% CrI)
        x4, 0.8 vs 0.2             6 (..., ...)
        """

        def ask(fit: Fitted) -> Averages:
            wanted = fit.wanted(kind, times, False, q)
            request = self._request(fit, wanted, kind, data, by, weights, on, groups, corrected)
            return request.effects(variables, compare, at, self._fitted.quartiles)

        return Estimates(alpha=_args.level(alpha), averages=self._fitted.pooled(ask))

    def margins(
        self,
        at: Any = None,
        *,
        kind: str = "mean",
        data: Any = None,
        by: Any = None,
        weights: Any = None,
        on: str = "all",
        groups: str = "population",
        times: Any = None,
        corrected: bool = True,
        alpha: float = 0.05,
        q: Any = None,
    ) -> Estimates:
        """The adjusted means that `effects` compares. Alone, the overall mean or prevalence.

        The arguments are as in `effects`. `at` may also be a name or a list of names, which stands
        for their levels or quartiles.
        """

        def ask(fit: Fitted) -> Averages:
            wanted = fit.wanted(kind, times, True, q)
            request = self._request(fit, wanted, kind, data, by, weights, on, groups, corrected)
            return request.margins(at)

        return Estimates(alpha=_args.level(alpha), averages=self._fitted.pooled(ask))

    def _request(
        self, fit: Fitted, wanted: Quantity, kind: str, data: Any, by: Any, weights: Any, on: str,
        groups: str, corrected: bool,
    ) -> Request:  # fmt: skip
        wanted, rows = fit.averaged(kind, data, by, weights, over=groups, wanted=wanted)
        is_timed = wanted.axes and fit.posterior.family.is_survival
        end = fit.follow_up.ends(rows.whole.rows).min() if is_timed else np.inf
        return Request(wanted, self._on(on, rows), groups, corrected, fit.stored_sample, end)

    def _on(self, on: str, population: Population) -> Population:
        if _args.choice("on", on, ("all", "treated", "control")) != "all":
            raise ValueError(
                f'on="{on}" needs a treatment. {NOT_CAUSAL} Or pass the rows as data=.'
            )
        return population

    def get_margeff(
        self,
        variables: Any = None,
        *,
        kind: str = "mean",
        data: Any = None,
        by: Any = None,
        at: Any = None,
        weights: Any = None,
        random: bool = True,
    ) -> MarginalEffects:
        """Average slopes, as in statsmodels, of all variables or of those listed.

        A numeric variable gets its mean slope (per day, for dates and durations). For a linear term
        that is the derivative. In the trees it is a centred difference of a quarter of the s.d.
        each way, or on a skewed variable a step that suits each row's spot. A factor gets each
        level's contrast with the first. Steps and levels are the fit's, whatever `data` holds.

        Parameters
        ----------
        variables : str, list of str or dict, optional
            A dict gives steps or values, as in `effects`.
        kind, data, by, weights, random
            As in `partial_dependence`.
        at : dict, optional
            Values at which to hold variables in every row, such as ``{"age": [30, 60]}``.
            ``"mean"`` or ``"median"`` holds every numeric variable there.
        """

        def ask(fit: Fitted) -> Averages:
            return marginal.marginal_effects(*fit.averaged(kind, data, by, weights), variables, at)

        return MarginalEffects(self._fitted.view(random).pooled(ask))

    def ranef(self, alpha: float = 0.05) -> pd.DataFrame:
        """The random effects: `group`, `level`, `term`, `mean`, `sd`, `lower` and `upper`."""
        return SafeFrame(ranef.table(self._posterior, alpha))

    def _needs_a_treatment(self, *_: Any, **__: Any) -> Any:
        """Only the results of `causal` have this."""
        raise ValueError(NOT_CAUSAL)

    treatment_effect = balance = heterogeneity = plot_overlap = _needs_a_treatment
    propensity: Any = property(_needs_a_treatment)

    # Checking the fit

    @property
    def precision(self) -> float:
        """The Monte Carlo error of the posterior mean of f, in posterior s.d., for the median row.

        At 0.1, fits with other seeds scatter by a tenth of a posterior s.d. See `refine`.
        """
        return float(self._fitted.fact("precision"))

    def check(self) -> pd.DataFrame:
        """A row for each check of the fit: whether it is `ok`, its `finding`, and the `remedy`.

        One that does not apply to the model says so, and is printed as n/a.
        """
        return CheckTable(
            findings.table(self._posterior, self._fitted.facts("precision", "findings"))
        )

    def diagnostics(self) -> pd.DataFrame:
        """`r_hat`, `ess_bulk` and `ess_tail` of the scalars that vary, and of f at 20 rows."""
        return diagnostics.table(
            apart(self.draws, self._fitted.at_rows if self._fitted.stored_sample else {})
        )

    def loo(self) -> criteria.LOO:
        """Approximate leave-one-out cross-validation, by PSIS."""
        return criteria.loo(self._posterior, self._fitted.sample.weighted, self.draws)

    def to_arviz(self) -> Any:
        """`draws`, the pointwise log likelihood and the response, in ArviZ's container."""
        return criteria.to_arviz(self._posterior, self._fitted.sample.weighted, self.draws)

    # Figures

    def plot_trace(self, names: Any = None, ax: Any = None) -> "Figure":
        """Each chain's path for the named `draws`, or all that vary. `ax` takes one per Axes."""
        return figures.trace(self.draws, names, ax)

    def plot_inclusion(
        self, ax: Any = None, *, max_terms: int = 20, forest: str = "main"
    ) -> "Figure":
        """The inclusion probabilities of the leading terms."""
        return figures.inclusion(self.inclusion(forest), max_terms, ax)

    def plot_importance(
        self,
        ax: Any = None,
        *,
        max_terms: int = 20,
        alpha: float = 0.05,
        forest: str = "main",
        data: Any = None,
    ) -> "Figure":
        """The `importance` of the leading terms, with intervals."""
        name = quantity(self._posterior, "link", forest).name
        table = self.importance(alpha, forest=forest, data=data)
        return figures.intervals(
            table, max_terms, f"Importance: s.d. of {name} due to the term", ax
        )

    def plot_effects(
        self,
        variables: Any = None,
        ax: Any = None,
        *,
        max_terms: int = 6,
        kind: str = "mean",
        alpha: float = 0.05,
        data: Any = None,
    ) -> "Figure":
        """The partial dependence on the leading variables, or those listed, on a common y axis."""
        alpha, whole = _args.level(alpha), self._fitted
        with warnings.catch_warnings(action="ignore"):  # the curves give them
            rows = whole.population(data).whole
        names = curves.leading(self._posterior, rows, variables, max_terms)

        def ask(fit: Fitted) -> list[dependence.Dependence]:
            wanted, rows = fit.averaged(kind, data)
            return [curves.curve(wanted, rows, name) for name in names]

        each = zip(*whole.each(ask), strict=True)
        return side_by_side(ax, [pooling.dependence(self._posterior, own) for own in each], alpha)

    def plot_fit(self, ax: Any = None, *, alpha: float = 0.05) -> "Figure":
        """Observed against fitted values and the residuals, or the classes' calibration."""
        fit = self._fitted.parts[0]
        return predictive.against_fitted(fit.posterior, fit.sample.weighted, _args.level(alpha), ax)

    def plot_ppc(self, ax: Any = None, *, n_samples: int = 50, by: Any = None) -> "Figure":
        """The distribution of the response, beside that of data sets simulated from the fit.

        For survival times it is the Kaplan-Meier curve beside the fit's. `by` is a column, or a
        label for each row, and draws each of its subgroups.
        """
        fit = self._fitted.parts[0]
        return predictive.draw(fit.posterior, fit.population(None, by), n_samples, ax)

    def plot_ranef(self, ax: Any = None, *, alpha: float = 0.05) -> "Figure":
        """A caterpillar plot of each random effect."""
        return caterpillar(self.ranef(alpha), ax)

    def plot_tree(
        self,
        tree: int | None = None,
        *,
        chain: int = 0,
        draw: int = -1,
        forest: str = "main",
        ax: Any = None,
        level: str | None = None,
    ) -> "Figure":
        """One sampled tree, by default the largest of the draw, with cuts in original units.

        A multinomial model has trees for each `level`. The default is the last.
        """
        return tree_plot.draw(self._posterior, forest, level, tree, chain, draw, ax)

    # Continuing and saving

    def extend(
        self, n_draws: int, *, n_jobs: int | None = None, progress: bool | str = "auto"
    ) -> "SoftBARTResults":
        """New results with `n_draws` more draws in every chain: the same as one longer run."""
        n_draws = _args.integer("n_draws", n_draws, 1)
        return running.carry_on(self._fitted, type(self), n_jobs, progress, n_draws)

    def refine(
        self,
        precision: float = 0.1,
        max_chains: int = 64,
        *,
        n_jobs: int | None = None,
        progress: bool | str = "auto",
    ) -> "SoftBARTResults":
        """New results, with chains added until `precision` is reached or there are `max_chains`.

        It also goes on until each coefficient's error is at most 0.2. As chains are added each
        keeps fewer draws, so that predicting stays quick. The result depends on the seed alone.
        """
        goal = Goal(precision, max_chains)
        return running.carry_on(self._fitted, type(self), n_jobs, progress, goal=goal)

    def save(self, path: str | os.PathLike[str], remove_data: bool = False) -> None:
        """Write one file that `softbart.load` reads. It holds arrays and JSON, and no code.

        With `remove_data` the training rows are left out. The model still predicts, but cannot be
        extended. The file still reveals each predictor's distinct values and levels.
        """
        models.save(path, self._fitted, remove_data)
