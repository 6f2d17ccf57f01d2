"""The observed response beside simulated ones."""

from typing import TYPE_CHECKING, Any

import numpy as np

from .. import _args
from ..averaging.population import Population
from ..columns.sample import Sample, thinned
from ..columns.values import label
from ..design.design import Rows
from ..families.shared import pieces, tallies, turnbull
from ..families.shared.base import Observed
from ..families.shared.censoring import Censoring
from ..families.shared.survival import Survival
from ..posterior.draws import Posterior
from ..posterior.new_rows import NewRows
from ..posterior.predictions import statistics
from ..posterior.quantities import quantity
from ..tables.labels import for_figure, for_legend, for_ticks
from . import figures

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MAX_ROWS, MAX_BARS, MAX_GROUPS, N_STRETCHES = 10_000, 40, 12, 60


def draw(posterior: Posterior, population: Population, n_samples: int, ax: Any) -> "Figure":
    posterior = posterior.at_most(_args.integer("n_samples", n_samples, 1, 1000))
    family, groups = posterior.family, population.groups
    if len(groups) > MAX_GROUPS:
        raise ValueError(f"by has {len(groups)} values, and this figure takes up to {MAX_GROUPS}.")
    count = 1 if family.is_censored else len(groups)
    shape = -(-count // 3), min(count, 3)
    all_axes = figures.panels(ax, count, shape, (2.5 + 3.5 * shape[1], 1 + 3 * shape[0]))
    for k, (group, one) in enumerate(zip(groups, all_axes * (len(groups) // count), strict=False)):
        sample = group.sample.take(thinned(len(group.sample), MAX_ROWS))
        observed, rows = family.read(sample), NewRows.of_sample(posterior.model, sample).rows
        name = f"{population.by} = {label(group.label)}" if population.by else ""
        if isinstance(family, Censoring) and observed.ends is not None:
            _turnbull(one, posterior, family, observed, rows, name, f"C{k}")
            continue
        if isinstance(family, Survival):
            _survival(one, posterior, family, observed, rows, name, f"C{k}")
            continue
        simulated = family.random(np.random.default_rng(0), posterior.at(rows))
        one.set_xlabel(for_figure(family.response.name))
        one.set_title(for_figure(name), loc="left", fontsize="medium")
        is_whole = family.is_discrete and (observed.y == np.round(observed.y)).all()
        if is_whole and np.quantile(observed.y, 0.99) < MAX_BARS:
            _bars(one, observed.y, simulated, observed.cases, family.levels)
        else:
            _histograms(one, observed.y, simulated, observed.cases)
    all_axes[0].legend(frameon=False)
    return figures.figure(all_axes[0])


def _simulations(ax: "Axes", x: np.ndarray, curves: np.ndarray) -> None:
    lines = ax.plot(x, curves.T, color=figures.BLUE, alpha=0.2, linewidth=0.8)
    lines[0].set_label("simulated")


def _histograms(ax: "Axes", y: np.ndarray, simulated: np.ndarray, cases: np.ndarray) -> None:
    low, high = np.quantile(np.append(simulated[:5], np.tile(y, 5)), [0.002, 0.998])
    edges = np.linspace(low, high, int(np.clip(np.sqrt(len(y)), 8, 40)) + 1)
    shares = (
        np.array([np.histogram(v, edges, weights=cases)[0] for v in (y, *simulated)]) / cases.sum()
    )
    middles = (edges[1:] + edges[:-1]) / 2
    _simulations(ax, middles, shares[1:])
    ax.plot(middles, shares[0], color="black", linewidth=2, label="observed")
    ax.set_ylabel("Share of rows")


def _bars(
    ax: "Axes", y: np.ndarray, simulated: np.ndarray, cases: np.ndarray, levels: list[str] | None
) -> None:
    from matplotlib.ticker import MaxNLocator

    values = np.arange(len(levels) if levels else min(y.max() + 2, MAX_BARS))
    shares = np.array([(np.vstack([y, simulated]) == v) @ cases for v in values]).T / cases.sum()
    ax.bar(values, shares[0], color=figures.GREY, alpha=0.5, label="observed")
    ends = np.quantile(shares[1:], [0.05, 0.95], axis=0)
    ax.vlines(values, *ends, color=figures.BLUE, linewidth=2, label="90% of simulations")
    ax.plot(values, shares[1:].mean(axis=0), "o", color=figures.BLUE, markersize=4)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    if levels:
        names = for_ticks(levels, 20)
        ax.set_xticks(values, names, **figures.slanted(names))
    ax.set_ylabel("Share of rows")


def _survival(
    ax: "Axes", posterior: Posterior, family: Survival, observed: Observed, rows: Rows, name: str,
    colour: str,
) -> None:  # fmt: skip
    """The fit's curves come from the hazards of the rows at risk, as Kaplan-Meier's does."""
    times, place = np.unique(observed.y, return_inverse=True)
    at_risk = np.bincount(place, observed.cases)[::-1].cumsum()[::-1]
    first = 0.0 if observed.entry is None else observed.entry.min()
    if observed.entry is not None:
        entered = np.searchsorted(times, observed.entry, "right").clip(max=len(times) - 1)
        late = np.bincount(entered, observed.cases, len(times))
        at_risk = at_risk - (late.sum() - late.cumsum())
    events = np.bincount(place, observed.cases * observed.exact)
    cuts, tied = np.linspace(first, times[-1], N_STRETCHES + 1), pieces.as_fitted(observed)
    spent = observed.cases @ np.diff(tallies.time_at_risk(tied, cuts))

    def block(part: slice) -> np.ndarray:
        expected = tallies.by_stretch(family, posterior.at(rows.take(part)), tied.take(part), cuts)[
            1
        ]
        return np.einsum("drck,r->dk", expected, tied.cases[part])

    expected = np.sum([own for _, own in posterior.blocks(block, len(rows), size=256)], axis=0)
    hazards = np.pad(expected / np.maximum(spent, 1e-300) * np.diff(cuts), ((0, 0), (1, 0)))
    lines = ax.plot(
        cuts, np.exp(-hazards.cumsum(axis=1)).T, color=colour, alpha=0.15, linewidth=0.8
    )
    lines[0].set_label("" if name else "fitted")
    steps = (
        np.append(first, times),
        np.append(1, np.cumprod(1 - events / np.maximum(at_risk, 1e-300))),
    )
    text = for_legend(name, 40) if name else "observed (Kaplan-Meier)"
    ax.step(*steps, where="post", color=colour if name else "black", linewidth=2, label=text)
    ax.set_title(
        "Kaplan-Meier curves, and thin draws of the fit's" * bool(name), loc="left", size="medium"
    )
    ax.set(xlabel=for_figure(family.time_name), ylabel="Share without an event", ylim=(0, 1.02))


def _turnbull(
    ax: "Axes", posterior: Posterior, family: Censoring, observed: Observed, rows: Rows, name: str,
    colour: str,
) -> None:  # fmt: skip
    points, shares = turnbull.estimate(observed.bounds, observed.cases)
    known, at = observed.bounds[np.isfinite(observed.bounds)], posterior.at(rows)
    grid = np.linspace(0 if family.is_survival else known.min(), known.max(), N_STRETCHES + 1)
    fitted = [1 - family.cdf(np.full(len(rows), value), at).mean(axis=1) for value in grid]
    lines = ax.plot(grid, fitted, color=colour, alpha=0.15, linewidth=0.8)
    lines[0].set_label("" if name else "fitted")
    x = np.concatenate([grid[:1], points[np.isfinite(points)], grid[-1:]])
    above = 1 - np.append(0, shares)[np.searchsorted(points, x, "right")]
    text = for_legend(name, 40) if name else "observed (Turnbull)"
    ax.step(x, above, where="post", color=colour if name else "black", linewidth=2, label=text)
    ax.set_title(
        "Turnbull's curves, and thin draws of the fit's" * bool(name), loc="left", size="medium"
    )
    label = "Share without an event" if family.is_survival else "Share above"
    ax.set(xlabel=for_figure(family.time_name), ylabel=label, ylim=(0, 1.02))


def against_fitted(posterior: Posterior, sample: Sample, alpha: float, ax: Any) -> "Figure":
    family, mean = posterior.family, quantity(posterior, "mean")
    if not family.is_classes:
        sample = sample.take(thinned(len(sample), figures.MAX_POINTS))
    observed, new = family.read(sample), NewRows.of_sample(posterior.model, sample)
    y, trials = family.target(observed), observed.size * observed.cases
    if family.is_classes:
        return figures.calibration(
            y, mean.mean(new.rows), trials, mean.name, mean.levels, alpha, ax
        )
    table = statistics(mean, new, alpha, False)[1:]
    return figures.fit(y, table, observed.exact == 1, mean.name, not family.is_identity, alpha, ax)
