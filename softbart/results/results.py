"""The results of a fit. Each method hands its job to the module that owns it."""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .. import _checks
from ..design import frames
from ..design.design import Design
from ..design.sample import Sample
from ..prior import Prior
from ..sampling.chain import Trace
from ..sampling.problem import Problem
from ..sampling.runner import Stopped, run_chains
from ..sampling.settings import Schedule
from . import (
    archive,
    criteria,
    dependence,
    diagnostics,
    effects,
    goodness,
    inclusion,
    plots,
    prediction,
    storage,
    tree_plot,
)
from .intervals import describe
from .posterior import Posterior
from .prediction import NewRows, PredictionResults

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from statsmodels.iolib.summary import Summary

__all__ = ["FitInterrupted", "SoftBARTResults", "load"]


class SoftBARTResults:
    """A fitted soft BART model, from `fit` or `load`.

    Everything is in the data's own units, and intervals are equal-tailed credible intervals.
    Wherever `new` is optional, it defaults to the training rows.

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

    def __init__(
        self, posterior: Posterior, sample: Sample | None, facts: dict[str, Any] | None = None
    ) -> None:
        self._posterior, self._design, self._stored_sample = posterior, posterior.design, sample
        if facts is not None:
            self._facts = facts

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
        """Either "gaussian" or "probit"."""
        return self._design.response.family

    @property
    def event(self) -> str | None:
        """The level of a binary response whose probability is modelled."""
        levels = self._design.response.levels
        return levels[1] if levels else None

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
        return self._posterior.schedule.seed

    @property
    def notes(self) -> list[str]:
        """What was done to the data, as in the summary."""
        return list(self._design.notes)

    @property
    def nobs(self) -> int:
        """The number of rows that were kept."""
        return len(self._stored_sample) if self._stored_sample else self._facts["nobs"]

    @property
    def _sample(self) -> Sample:
        if self._stored_sample is None:
            raise ValueError(
                "This needs the training rows, and the model was saved with remove_data=True. "
                "Pass rows of your own where the method takes them, or save with the data."
            )
        return self._stored_sample

    @cached_property
    def _at_rows(self) -> dict[str, np.ndarray]:
        return diagnostics.at_rows(self._posterior, self._sample.weighted)

    @cached_property
    def _facts(self) -> dict[str, Any]:
        """What the summary needs from the training rows, which a file may leave out."""
        return (
            goodness.facts(self._posterior, self._sample, self._fitted)
            | diagnostics.r_hats(self._posterior, self._at_rows)
            | {"ess_f": diagnostics.median(self._at_rows, "ess_bulk")}
        )

    # Estimates

    def summary(self, alpha: float = 0.05, max_terms: int = 10) -> "Summary":
        """The model, its fit, convergence and leading terms, as text, HTML or LaTeX."""
        from .summary import summarise

        parameters = dict(self._posterior.parameters)
        if self._design.varying:
            name = f"{self._design.varying[0].names[0]} (average effect)"
            parameters[name] = self._facts["average_coefficient"]
        return summarise(
            self._posterior,
            self._facts,
            _described(parameters, alpha),
            {forest: self.inclusion(forest) for forest in self._posterior.forests},
            alpha,
            _checks.integer("max_terms", max_terms, 1),
        )

    @property
    def params(self) -> pd.Series:
        """The posterior mean of sigma (not for probit) and of each linear coefficient."""
        return _described(self._posterior.parameters, 0.05)["mean"].rename(None)

    @property
    def bse(self) -> pd.Series:
        """The posterior s.d. of each of `params`."""
        return _described(self._posterior.parameters, 0.05)["sd"].rename(None)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """The credible interval of each of `params`, in columns 0 and 1 as in statsmodels."""
        return _described(self._posterior.parameters, alpha)[[0, 1]]

    @property
    def draws(self) -> dict[str, np.ndarray]:
        """Arrays of shape (chain, draw), by name.

        They are `params`, `sigma_mu` (in scaled units), `concentration` (under a sparse prior),
        the mean `bandwidth` and `n_leaves` of the trees, and `loglike`. A varying coefficient's
        forest adds the suffix ``_varying``.
        """
        sample = self._stored_sample
        return diagnostics.scalars(
            self._posterior, goodness.counts(sample) if sample else self._facts
        )

    @cached_property
    def _fitted(self) -> np.ndarray:
        return prediction.mean(self._posterior, self._new(None).rows, "mean")

    @property
    def fittedvalues(self) -> pd.Series:
        """The posterior mean at the training rows; for a probit model, the probability."""
        return pd.Series(self._fitted.copy(), self._sample.index)

    @property
    def resid(self) -> pd.Series:
        """The response less `fittedvalues`."""
        return self._design.response.read(self._sample.columns) - self.fittedvalues

    @property
    def rsquared(self) -> float:
        """The in-sample share of variance explained; for a probit model, Efron's."""
        return float(self._facts["rsquared"])

    # Predictions

    def _new(
        self, new: Any, weights: Any = None, noisy: bool = False, design: Design | None = None
    ) -> NewRows:
        design = design or self._design
        if weights is not None and design.response.is_binary:
            raise ValueError("A probit model takes no weights.")
        if new is None:
            return NewRows.of_sample(design, self._sample, weights)
        return NewRows.read(design, prediction.read_frame(design, new), weights, noisy)

    def predict(self, new: Any = None, kind: str = "mean", *, n_jobs: int = -1) -> pd.Series:
        """The posterior mean for each row of `new`, with its index.

        For a probit model that is the event's probability, or with ``kind="link"`` its probit.
        """
        _checks.choice("kind", kind, ("mean", "link"))
        rows = self._new(new)
        return pd.Series(prediction.mean(self._posterior, rows.rows, kind, n_jobs), rows.index)

    def get_prediction(
        self, new: Any = None, kind: str = "mean", *, weights: Any = None, n_jobs: int = -1
    ) -> PredictionResults:
        """Predictions with intervals; call ``.summary_frame()`` on the result.

        `weights` (a column's name or an array) sets the noise of new observations. It defaults to
        the column that the fit used.
        """
        _checks.choice("kind", kind, ("mean", "link"))
        return PredictionResults(self._posterior, self._new(new, weights, True), kind, n_jobs)

    def predict_draws(
        self,
        new: Any = None,
        kind: str = "mean",
        *,
        weights: Any = None,
        seed: int | None = None,
        n_jobs: int = -1,
    ) -> np.ndarray:
        """Posterior draws as an array of shape (chain, draw, row).

        `kind` is "mean", "link", or "response" for new observations with their noise, which comes
        from `seed` or else from the fit's seed.
        """
        _checks.choice("kind", kind, ("mean", "link", "response"))
        rows = self._new(new, weights, kind == "response")
        seed = self.seed if seed is None else seed
        return prediction.draws(self._posterior, rows, kind, seed, n_jobs)

    def coefficient(self, new: Any = None) -> PredictionResults:
        """Each row's varying coefficient, on the link scale; call ``.summary_frame()`` on it."""
        self._forest("varying")
        rows = self._new(new, design=self._design.trees_only())
        return PredictionResults(self._posterior, rows, "coefficient")

    # What the model learned

    def _forest(self, forest: str) -> str:
        if _checks.choice("forest", forest, ("main", "varying")) not in self._posterior.forests:
            raise ValueError('The model has no varying coefficient. Fit it with varying="z".')
        return forest

    def _inclusion(self, forest: str, by: str = "term") -> pd.DataFrame:
        trees = self._posterior.forests[self._forest(forest)]
        merged = (
            self.prior.groups if _checks.choice("by", by, ("term", "group")) == "group" else None
        )
        return inclusion.inclusion(trees, *self._design.groups(merged), by)

    def inclusion(self, forest: str = "main", by: str = "term") -> pd.DataFrame:
        """How much each term is used, the leading ones first. A factor is one term.

        `probability` is the share of draws that split on it, `mean_splits` its mean number of
        branches, and `share` its part of all branches. ``forest="varying"`` describes the varying
        coefficient's forest, and ``by="group"`` the prior's groups.
        """
        return inclusion.ranked(self._inclusion(forest, by))

    def selected(self, threshold: float = 0.5, forest: str = "main") -> list[str]:
        """The terms whose inclusion probability is above `threshold`, in the formula's order."""
        table = self._inclusion(forest)
        return list(table.index[table["probability"] > _checks.real("threshold", threshold, 0, 1)])

    def interactions(self, forest: str = "main") -> pd.DataFrame:
        """Pairs of terms that share a path in a tree, the leading ones first.

        `probability` is the share of draws in which they do, and `mean_count` the mean number of
        such pairs of branches. Pairs that never do are left out.
        """
        trees = self._posterior.forests[self._forest(forest)]
        return inclusion.interactions(trees, *self._design.groups(None))

    def _rows_to_average(self, data: Any) -> Sample:
        if data is None:
            return self._sample.weighted
        frame = prediction.read_frame(self._design, data)
        return Sample(frames.select(frame, self._design.variables))

    def partial_dependence(
        self,
        name: str | Sequence[str],
        grid: Any = None,
        alpha: float = 0.05,
        *,
        kind: str = "mean",
        ice: bool | int = False,
        data: Any = None,
    ) -> dependence.PartialDependence:
        """The mean prediction over the rows, as one variable or a pair is set to each grid value.

        Parameters
        ----------
        name : str, or a pair of str
            Columns of the data. The grid is in their units, also if the formula transforms them.
        grid : int or list, optional
            A number of points or the values; for two variables also a pair or a dict of those.
            The default is all levels, or 50 points (20 each for two) evenly spaced in rank.
        alpha : float
        kind : {"mean", "link"}
        ice : bool or int
            Also compute the curves of 100 single rows, or of this many.
        data : DataFrame, optional
            The rows to average over, in place of the training rows.
        """
        sample = self._rows_to_average(data)
        return dependence.partial_dependence(self._posterior, sample, name, grid, alpha, kind, ice)

    def get_margeff(
        self, variables: Any = None, *, kind: str = "mean", data: Any = None
    ) -> effects.MarginalEffects:
        """Average marginal effects of all variables, or of those listed.

        A numeric variable gets its mean slope (per day, for dates and durations), from a centred
        difference of a quarter of its s.d. each way. A factor gets each level's contrast with the
        first. `kind` and `data` are as in `partial_dependence`.
        """
        return effects.marginal_effects(
            self._posterior, self._rows_to_average(data), variables, kind
        )

    # Checking the fit

    def diagnostics(self) -> pd.DataFrame:
        """`r_hat`, `ess_bulk` and `ess_tail` of the scalars that vary, and of f at 20 rows."""
        return diagnostics.table(self.draws | (self._at_rows if self._stored_sample else {}))

    def loo(self) -> criteria.LOO:
        """Approximate leave-one-out cross-validation, by PSIS."""
        return criteria.loo(self._posterior, self._sample.weighted, self.draws)

    def to_arviz(self) -> Any:
        """`draws`, the pointwise log likelihood and the response, in ArviZ's container."""
        return criteria.to_arviz(self._posterior, self._sample.weighted, self.draws)

    # Figures

    def plot_trace(self, names: Any = None, ax: Any = None) -> "Figure":
        """Each chain's path for the named `draws`, or all that vary. `ax` takes one per Axes."""
        draws = self.draws
        if names is None:
            names = [name for name, values in draws.items() if np.ptp(values) > 0][:12] or draws
        names = [names] if isinstance(names, str) else names
        return plots.trace({n: draws[_checks.choice("names", n, draws)] for n in names}, ax)

    def plot_inclusion(
        self, ax: Any = None, *, max_terms: int = 20, forest: str = "main"
    ) -> "Figure":
        """The inclusion probabilities of the leading terms."""
        return plots.inclusion(
            self.inclusion(forest), _checks.integer("max_terms", max_terms, 1), ax
        )

    def plot_fit(self, ax: Any = None, *, alpha: float = 0.05) -> "Figure":
        """Observed against fitted values and the residuals, or a probit's calibration curve."""
        return goodness.plot(self._posterior, self._sample.weighted, _checks.level(alpha), ax)

    def plot_tree(
        self,
        tree: int | None = None,
        *,
        chain: int = 0,
        draw: int = -1,
        forest: str = "main",
        ax: Any = None,
    ) -> "Figure":
        """One sampled tree, by default the largest of the draw, with cuts in original units."""
        return tree_plot.draw(self._posterior, self._forest(forest), tree, chain, draw, ax)

    # Continuing and saving

    def extend(
        self, n_draws: int, *, n_jobs: int = -1, progress: bool | str = "auto"
    ) -> "SoftBARTResults":
        """New results with `n_draws` more draws in every chain: the same as one longer run."""
        before, sample = self._posterior, self._sample
        total = before.schedule.n_draws + _checks.integer("n_draws", n_draws, 1)
        schedule = replace(before.schedule, n_draws=total)
        problem = Problem.build(self._design, sample, before.settings, before.units)
        return _sample(self._design, sample, problem, schedule, before.traces, n_jobs, progress)

    def save(self, path: str | os.PathLike[str], remove_data: bool = False) -> None:
        """Write one file that `softbart.load` reads. It holds arrays and JSON, and no code.

        With `remove_data` the training rows are left out. The model still predicts, but cannot be
        extended. The file still reveals each predictor's distinct values and levels.
        """
        sample = None if _checks.flag("remove_data", remove_data) else self._stored_sample
        storage.save(archive.as_path(path), self._posterior, sample, self._facts)


class FitInterrupted(KeyboardInterrupt):
    """Ctrl-C stopped a fit.

    Attributes
    ----------
    results : SoftBARTResults or None
        The draws so far, which `extend` continues. None if warm-up had not ended.
    """

    def __init__(self, results: SoftBARTResults | None = None) -> None:
        self.results = results
        super().__init__(
            "The fit was stopped before its first draw."
            if results is None
            else f"The fit was stopped after {results._posterior.shape[1]:,} draws in each chain. "
            "They are this exception's .results; at a prompt, use sys.last_value.results."
        )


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
    return SoftBARTResults(*storage.load(archive.as_path(path), functions or {}))


def _described(draws: Mapping[str, np.ndarray], alpha: float) -> pd.DataFrame:
    alpha = _checks.level(alpha)
    rows = [describe(values[:, None], alpha)[:, 0] for values in draws.values()]
    return pd.DataFrame(rows, list(draws), ["mean", "sd", 0, 1], dtype=float)


def _sample(
    design: Design,
    sample: Sample,
    problem: Problem,
    schedule: Schedule,
    starts: Sequence[Trace],
    n_jobs: int,
    progress: bool | str,
    save: Callable[[list[Trace]], None] | None = None,
) -> SoftBARTResults:
    """Run the chains, and warn if they disagree."""

    def results(traces: Sequence[Trace]) -> SoftBARTResults | None:
        n_draws = min([trace.n_draws(schedule) for trace in traces] or [0])
        if not n_draws:
            return None
        reached = replace(schedule, n_draws=min(n_draws, schedule.n_draws))
        posterior = Posterior(design, problem.settings, reached, problem.units, traces)
        return SoftBARTResults(posterior, sample)

    schedule.check_memory(problem.settings.n_trees * (1 + len(design.varying)))
    traces = starts
    try:
        traces = run_chains(problem, schedule, starts, n_jobs=n_jobs, progress=progress, save=save)
        finished = results(traces)
        assert finished is not None
        complaint = diagnostics.complaint(
            diagnostics.r_hats(finished._posterior, finished._at_rows)
        )
    except KeyboardInterrupt as interrupt:
        traces = interrupt.traces if isinstance(interrupt, Stopped) else traces
        if save and traces:
            save(list(traces))
        raise FitInterrupted(results(traces)) from None
    if complaint:
        _checks.warn(complaint, _checks.ConvergenceWarning)
    return finished
