"""The average effect of a treatment, and how well the treated and the controls overlap."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ... import _args
from ...columns.sample import Sample
from ...design.design import Design, Rows
from ..labels import for_figure
from ..plots import figures
from ..predictions.population import Population
from ..predictions.quantities import Quantity
from . import effects

if TYPE_CHECKING:
    from matplotlib.figure import Figure

NAMES = {"all": "ATE", "treated": "ATT", "control": "ATC"}


def require_causal(design: Design) -> int:
    if design.propensity is None:
        raise ValueError("This needs a fit from softbart.causal(formula, data, treatment=...).")
    return design.propensity


def propensity(design: Design, sample: Sample) -> pd.Series:
    return (
        design.terms[require_causal(design)]
        .expression.evaluate(sample.columns)
        .rename("propensity")
    )


def is_treated(design: Design, rows: Rows) -> np.ndarray:
    return rows.z[0] > design.varying[0].lowest + 0.5


def average_effect(wanted: Quantity, population: Population, on: str) -> effects.MarginalEffects:
    design, name = population.design, NAMES[_args.choice("on", on, NAMES)]
    require_causal(design)
    variable = replace(population.variable(design.varying[0].term.name), is_factor=True)
    draws, labels = [], []
    for group in population.groups:
        chosen = (on == "all") | (is_treated(design, group.rows) == (on == "treated"))
        if chosen.any():
            draws.append(effects.of_group(wanted, group.take(chosen), [variable]))
            labels.append(group.label)
    if not draws:
        raise ValueError(f"The data has no {on} row to average over.")
    axes = {"effect": [name]} | ({"level": labels} if population.by else {})
    title = population.titled(f"Average effect of {variable.name} on {wanted.name}")
    return effects.MarginalEffects(
        *effects.labelled(np.stack(draws, axis=2), axes, wanted), title, "effect"
    )


def plot_overlap(design: Design, sample: Sample, ax: Any) -> "Figure":
    scores = propensity(design, sample).to_numpy()
    treated, ax = is_treated(design, design.encode(sample.columns, warn=False)), figures.axes(ax)
    edges = np.linspace(0, 1, 41)
    for rows, sign, name, colour in (
        (treated, 1, "treated", figures.BLUE),
        (~treated, -1, "controls", figures.GREY),
    ):
        counts = np.histogram(scores[rows], edges)[0]
        ax.stairs(
            sign * counts,
            edges,
            fill=True,
            color=colour,
            alpha=0.8,
            label=f"{name} ({rows.sum():,})",
        )
    ax.axhline(0, color="black", linewidth=0.8)
    ax.yaxis.set_major_formatter(lambda value, _: f"{abs(value):g}")
    ax.set(
        xlim=(0, 1),
        xlabel=f"Estimated propensity of {for_figure(design.varying[0].term.name)}",
        ylabel="Rows",
    )
    ax.legend(frameon=False)
    return figures.figure(ax)
