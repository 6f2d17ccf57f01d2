"""The random effects of each group."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ... import _args
from ...columns.sample import thinned
from ...sampling.components.random_effects import RandomEffects
from ..labels import for_figure
from ..plots import figures
from ..posterior import Posterior
from ..predictions.intervals import describe

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MAX_LABELS = 40


def table(posterior: Posterior, alpha: float) -> pd.DataFrame:
    alpha, frames = _args.level(alpha), []
    if not posterior.design.random:
        raise ValueError("The model has no random effects. Add a term such as (1 | g).")
    prefixes = posterior.family.link_prefixes
    each = zip(prefixes, posterior.mean_links, strict=True)
    for prefix, component in ((p, c) for p, link in each for c in link.of_kind(RandomEffects)):
        term = component.term
        levels = [":".join(level) for level in term.levels]
        for k, (name, scale) in enumerate(zip(term.names, term.scales, strict=True)):
            found = _described(posterior, component.effects[:, :, k], alpha)
            frame = pd.DataFrame({"group": term.group_name, "level": levels, "term": prefix + name})
            frame[["mean", "sd", "lower", "upper"]] = found.T * (component.plan.unit / scale)
            frames.append(frame)
    return pd.concat(frames, ignore_index=True)


def _described(posterior: Posterior, effects: np.ndarray, alpha: float) -> np.ndarray:
    n_groups = effects.shape[1]
    return posterior.fill(lambda part: describe(effects[:, part].astype(float), alpha), n_groups)


def caterpillar(frame: pd.DataFrame, ax: Any) -> "Figure":
    """A panel for each effect. A factor's levels are in the order of its first effect."""
    parts = list(frame.groupby(["group", "term"], sort=False))
    width, most = min(3, len(parts)), max(len(part) for _, part in parts)
    height = -(-len(parts) // width)
    size = (0.8 + 3.4 * width, height * (1.2 + 0.16 * min(max(most, 10), MAX_LABELS)))
    all_axes = figures.panels(ax, len(parts), (height, width), size)
    orders = dict[str, np.ndarray]()
    for one, ((group, term), part) in zip(all_axes, parts, strict=False):
        order = orders.setdefault(group, np.argsort(part["mean"].to_numpy()))
        shown = part.iloc[order[thinned(len(order), 300)]]
        places = np.arange(len(shown))
        one.axvline(0, color="black", linewidth=0.8)
        one.hlines(places, shown["lower"], shown["upper"], color=figures.BLUE, alpha=0.5)
        one.plot(shown["mean"], places, ".", color=figures.BLUE)
        is_labelled = len(shown) <= MAX_LABELS
        labels = [for_figure(level, 20) for level in shown["level"]] * is_labelled
        one.set_yticks(places[: len(labels)], labels, size="small")
        one.set(
            xlabel=for_figure(term),
            ylabel=for_figure(group) + ("" if is_labelled else f" ({len(part):,} levels)"),
        )
    return figures.figure(all_axes[0])
