"""The observed response beside simulated ones."""

from typing import TYPE_CHECKING, Any

import numpy as np

from ... import _args
from ...columns.sample import Sample, thinned
from ..labels import for_figure
from ..posterior import Posterior
from ..predictions.new_rows import NewRows
from . import figures

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MAX_ROWS, MAX_BARS = 10_000, 40


def draw(posterior: Posterior, sample: Sample, n_samples: int, ax: Any) -> "Figure":
    posterior = posterior.at_most(_args.integer("n_samples", n_samples, 1, 1000))
    family, sample = posterior.family, sample.take(thinned(len(sample), MAX_ROWS))
    observed, rows = family.read(sample), NewRows.of_sample(posterior.model, sample).rows
    simulated = family.random(np.random.default_rng(0), posterior.at(rows))
    ax = figures.axes(ax)
    ax.set_xlabel(for_figure(family.response.name))
    is_whole = family.is_discrete and (observed.y == np.round(observed.y)).all()
    if not observed.exact.all():
        _survival(ax, observed.y, observed.exact, simulated)
    elif is_whole and np.quantile(observed.y, 0.99) < MAX_BARS:
        _bars(ax, observed.y, simulated, observed.cases, family.levels)
    else:
        _histograms(ax, observed.y, simulated, observed.cases)
    ax.legend(frameon=False)
    return figures.figure(ax)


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
        names = [for_figure(level, 20) for level in levels]
        ax.set_xticks(values, names, **figures.slanted(names))
    ax.set_ylabel("Share of rows")


def _survival(ax: "Axes", y: np.ndarray, exact: np.ndarray, simulated: np.ndarray) -> None:
    order = np.lexsort((-exact, y))
    surviving = np.cumprod(1 - exact[order] / np.arange(len(y), 0, -1))
    times = np.linspace(0, y.max(), 100)
    _simulations(ax, times, np.array([(simulated > time).mean(axis=1) for time in times]).T)
    steps = np.append(0, y[order]), np.append(1, surviving)
    ax.step(*steps, where="post", color="black", linewidth=2, label="observed (Kaplan-Meier)")
    ax.set(xlabel="Time", ylabel="Share surviving", ylim=(0, 1.02))
