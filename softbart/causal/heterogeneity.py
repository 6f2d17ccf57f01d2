"""Whether a treatment's effect differs between rows, judged on rows that the fit has not seen.

The model is fitted again without each fold. Its predicted effects rank that fold's rows, whose own
outcomes then say whether the ranking means anything.
"""

import textwrap
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from .. import _args, _r_names
from ..columns.sample import Sample, in_bins, is_constant_within
from ..plots import figures
from ..posterior import side_fits
from ..posterior.draws import Posterior
from ..posterior.new_rows import NewRows
from ..posterior.quantities import quantity
from ..posterior.side_fits import SideFits, Stop
from ..sampling.problem import Problem
from ..sampling.record import Record
from ..tables.labels import for_figure
from . import overlap
from .model import CausalModel

if TYPE_CHECKING:
    from matplotlib.figure import Figure

N_FOLDS, LEAST_ROWS = 5, 10  # in each arm of each ranked group
LEAST_CHANCE = 0.02
# Each pair of folds meets twice, as ranker and as judge, which can double the statistic's variance.
SHARED_FOLDS = 2.0
SHARED_BY_GROUPS = 1.5  # only a part of a group's variance comes from its place in the ranking


@_r_names.on_methods
class Heterogeneity:
    """Whether, and for whom, the effect differs. From `heterogeneity`.

    Attributes
    ----------
    p_value : float
        For the hypothesis that the effect on the mean is the same for all.
    frame : DataFrame
        A row for each `group`, from the lowest predicted effects to the highest: its `rows`, the
        effect that was `predicted` for them, and the `estimate` from their own outcomes, with the
        confidence interval `lower` and `upper`.
    profile : DataFrame
        Each term's mean in each group, with the terms that differ most first.
    """

    def __init__(
        self, p_value: float, frame: pd.DataFrame, profile: pd.DataFrame, name: str
    ) -> None:
        self.p_value, self.frame, self.profile, self._name = p_value, frame, profile, name

    def plot(self, ax: Any = None) -> "Figure":
        """Each group's effect with its interval, beside the average."""
        ax, frame = figures.axes(ax), self.frame
        average = np.average(frame["estimate"], weights=frame["rows"])
        ax.axhline(0, color="black", linewidth=0.8)
        ax.axhline(average, color=figures.GREY, linestyle=":", label="all rows")
        ax.vlines(frame["group"], frame["lower"], frame["upper"], color=figures.BLUE)
        ax.plot(frame["group"], frame["estimate"], "s", color=figures.BLUE)
        ax.set(
            xticks=frame["group"], xlabel="Group, from the lowest predicted effect to the highest"
        )
        ax.set_ylabel(for_figure(self._name, 55))
        ax.set_title(f"The same effect for all: p = {self.p_value:.2g}", loc="left", size="medium")
        ax.legend(frameon=False)
        return figures.figure(ax)

    def __repr__(self) -> str:
        text = (
            f"{self._name}. Is it the same for all? p = {self.p_value:.2g}. Groups are ranked by "
            "fits that did not see their rows."
        )
        table = self.frame.to_string(index=False, float_format="{:.4g}".format)
        return f"{textwrap.fill(text, 78)}\n{table}"


@dataclass(frozen=True)
class _Study:
    model: CausalModel
    sample: Sample
    held_out: np.ndarray  # (fold, row): how many of the row's cases
    cases: np.ndarray
    arms: list[Any]  # the control's value, and that of the arm in question
    record: Record


def _predicted(study: _Study, fold: int, stop: Stop) -> np.ndarray:
    """The means of the fold's rows in the two arms, from a short fit of the other rows."""
    model, sample, held = study.model, study.sample, study.held_out[fold]
    left, weights = study.cases - held, sample.weights
    if weights is not None and model.family.weights_are == "cases":
        weights = left
    training = Sample(sample.columns, weights).take(left > 0)
    problem, whole = Problem.build(model, training, study.record.units), study.record.schedule
    schedule = side_fits.schedule(whole.n_burn, whole.seed + 2 + fold)
    wanted = quantity(side_fits.sample(problem, schedule, stop), "mean")
    rows, found = sample.take(held > 0), []
    for value in study.arms:
        columns = rows.columns | {model.treatment: pd.Series(value, rows.index)}
        found.append(wanted.mean(NewRows.of_sample(model, Sample(columns, rows.weights)).rows))
    return np.array(found)


def assess(
    posterior: Posterior,
    sample: Sample,
    values: list[Any],
    arm: int,
    n_groups: int,
    alpha: float,
    n_jobs: int,
    progress: bool | str,
) -> Heterogeneity:
    model, family = posterior.model, posterior.family
    assert isinstance(model, CausalModel)
    if family.levels_of("mean") or family.is_censored:
        raise ValueError(
            "heterogeneity needs one observed number for each row, which this response "
            "is not. Compare subgroups with effects(by=), or fit a yes-or-no version of it."
        )
    if model.design.sampling.weights:
        raise ValueError(
            "heterogeneity does not take survey weights. Compare subgroups with effects(by=)."
        )
    rows, n_groups = model.assignment(sample), _args.integer("n_groups", n_groups, 2, 20)
    if (least := min(rows.cases[rows.arm == k].sum() for k in (0, arm))) < LEAST_ROWS * n_groups:
        raise ValueError(
            f"{n_groups} groups need {LEAST_ROWS * n_groups} rows in each arm, and one has "
            f"{least:g}."
        )
    unit = _units(model, sample, rows)
    held_out = _folds(rows, unit, posterior.record.schedule.seed)
    study = _Study(model, sample, held_out, rows.cases, [values[0], values[arm]], posterior.record)
    with SideFits(study, n_jobs, progress, N_FOLDS, "fit") as fits:
        means = [own / family.scale for own in fits.map(_predicted, [(k,) for k in range(N_FOLDS)])]
    fold, row = np.nonzero(held_out)
    used = np.isin(rows.arm[row], (0, arm))
    fold, row, (untreated, treated) = fold[used], row[used], np.hstack(means)[:, used]
    cases, y = held_out[fold, row], family.target(family.read(sample))[row] / family.scale
    z, effect = rows.arm[row] == arm, treated - untreated
    chance = rows.chances[row, arm] / rows.chances[row][:, [0, arm]].sum(axis=1)
    cluster = None if unit is None else unit[row]

    lifted, group = np.zeros(len(row)), np.zeros(len(row), int)
    for k in range(N_FOLDS):  # a fold's level says more of the other folds than of its own rows
        if (own := fold == k).any():
            lifted[own] = effect[own] - np.average(effect[own], weights=cases[own])
            order = np.flatnonzero(own)[np.argsort(effect[own], kind="stable")]
            group[order] = _ranked(effect[order], cases[order], n_groups)
    # The outcome less its mean, on the treatment less its mean, alone and times the prediction.
    X = (z - chance) * np.array([np.ones(len(row)), lifted / (lifted.std() or 1)])
    slope, error = _regression(X, y - untreated - chance * effect, cases, cluster)
    p_value = float(ndtr(-slope[1] / error[1] / np.sqrt(SHARED_FOLDS))) if error[1] else 1.0

    chance = chance.clip(LEAST_CHANCE, 1 - LEAST_CHANCE)
    pull = np.where(z, (y - treated) / chance, (untreated - y) / (1 - chance))
    members = 1.0 * (group == np.unique(group)[:, None])
    estimate, error = (
        own * family.scale for own in _regression(members, effect + pull, cases, cluster)
    )
    reach, sizes = (
        ndtri(1 - _args.level(alpha) / 2) * np.sqrt(SHARED_BY_GROUPS) * error,
        members @ cases,
    )
    frame = pd.DataFrame(
        {
            "group": 1 + np.arange(len(members)), "rows": np.round(sizes).astype(int),
            "predicted": members @ (cases * effect) / sizes * family.scale,
            "estimate": estimate, "lower": estimate - reach, "upper": estimate + reach,
        }
    )  # fmt: skip
    pair = f"{rows.arms[arm]} vs {rows.arms[0]}"
    name = f"Effect of {rows.treatment}, {pair}, on {family.describe('mean')}"
    return Heterogeneity(p_value, frame, _profile(model, sample, row, members * cases), name)


def _units(model: CausalModel, sample: Sample, rows: overlap.Assignment) -> np.ndarray | None:
    """Each row's cluster, or its group if whole groups were given one arm."""
    if model.design.sampling.cluster:
        return model.design.sampling.clusters(sample)
    found = [own.codes for own in model.design.encode(sample.columns, warn=False).random]
    whole = [codes for codes in found if is_constant_within(rows.arm, codes)]
    return min(whole, key=np.max, default=None)


def _folds(rows: overlap.Assignment, unit: np.ndarray | None, seed: int) -> np.ndarray:
    rng, cases = np.random.default_rng([seed, 4]), rows.cases
    if unit is None and cases.max() > 1 and (cases == np.round(cases)).all():
        return rng.multinomial(cases.astype(np.int64), [1 / N_FOLDS] * N_FOLDS).T.astype(float)
    _, first, number = np.unique(np.arange(len(cases)) if unit is None else unit, True, True)
    order = np.lexsort((rng.random(len(first)), rows.arm[first]))  # each fold gets every arm
    return cases * (np.argsort(order)[number] % N_FOLDS == np.arange(N_FOLDS)[:, None])


def _ranked(effects: np.ndarray, cases: np.ndarray, n_groups: int) -> np.ndarray:
    """Equal effects share a group: a table's rows are told apart only by their outcomes."""
    group = np.zeros(len(effects), int)
    for number, places in enumerate(in_bins(effects, cases, n_groups)):
        group[places] = number
    return group


def _regression(
    X: np.ndarray, y: np.ndarray, cases: np.ndarray, cluster: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray]:
    """Least squares, with robust standard errors."""
    bread = np.linalg.pinv((X * cases) @ X.T)
    slopes = bread @ (X * cases) @ y
    leverage = np.einsum("jr,jk,kr->r", X, bread, X).clip(max=0.9)
    pulls = bread @ X * ((y - slopes @ X) / (1 - leverage))
    if cluster is None:
        return slopes, np.sqrt(pulls**2 @ cases)
    sums, count = np.array([np.bincount(cluster, own * cases) for own in pulls]), len(set(cluster))
    return slopes, np.sqrt((sums**2).sum(axis=1) * count / max(count - 2, 1))


def _profile(
    model: CausalModel, sample: Sample, row: np.ndarray, weights: np.ndarray
) -> pd.DataFrame:
    values = pd.DataFrame(overlap.confounders(model.design, sample)).iloc[row]
    counted = weights @ values.notna().to_numpy()
    means = (weights @ values.fillna(0).to_numpy()) / np.where(counted > 0, counted, np.nan)
    frame = pd.DataFrame(means.T, values.columns, 1 + np.arange(len(weights)))
    gaps = (frame.max(axis=1) - frame.min(axis=1)) / values.std().replace(0, 1)
    return (
        frame.loc[gaps.sort_values(ascending=False).index]
        .rename_axis("term")
        .rename_axis("group", axis=1)
    )
