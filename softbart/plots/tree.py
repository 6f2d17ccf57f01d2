"""The figure of one sampled tree."""

from typing import TYPE_CHECKING, Any

from .. import _args
from ..posterior.draws import Posterior
from ..tables.labels import for_figure, shorten
from . import figures

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def draw(
    posterior: Posterior, forest: str, level: Any, tree: Any, chain: Any, draw: Any, ax: Any
) -> "Figure":
    design, levels = posterior.design, posterior.forest_levels(forest) or []
    number = -1 if level is None else levels.index(_args.choice("level", str(level), levels))
    chosen = sorted(posterior.forests(forest), key=lambda own: own.column)[number]
    trees, unit = chosen.trees, (chosen.coefficient if chosen.is_multiplied else chosen).plan.unit
    n_chains, n_draws = posterior.shape
    chain = _args.integer("chain", chain, -n_chains, n_chains - 1) % n_chains
    draw = _args.integer("draw", draw, -n_draws, n_draws - 1) % n_draws
    first, end = trees.firsts[chain * n_draws + draw :][:2]
    starts, n_trees = trees.starts[first : end + 1], int(end - first)
    if tree is None:
        tree = int((starts[1:] - starts[:-1]).argmax())
    tree = _args.integer("tree", tree, -n_trees, n_trees - 1) % n_trees
    part = slice(starts[tree], starts[tree + 1])
    nodes = zip(trees.columns[part].tolist(), trees.values[part].tolist(), strict=True)
    n_leaves = (part.stop - part.start + 1) // 2
    ax = figures.axes(ax, (min(24, max(6, 1.6 * n_leaves)), 4))
    next_leaf = iter(range(n_leaves))

    def place(depth: int) -> float:
        """Draw the next node and all below it, and return its position."""
        column, value = next(nodes)
        if column < 0:
            x, text, colour = float(next(next_leaf)), f"{value * unit:+.3g}", "#eeeeee"
        else:
            children = place(depth + 1), place(depth + 1)
            x, colour = sum(children) / 2, "#dbe9f6"
            number = design.term_of_column[column]
            term, within = design.terms[number], column - design.spans[number].start
            text = for_figure(term.encoder.rule(shorten(term.name, 22), within, value), 46)
            for child, answer in zip(children, ("yes", "no"), strict=True):
                ax.plot([x, child], [-depth, -depth - 1], color=figures.GREY, linewidth=1, zorder=1)
                middle = (x + child) / 2, -depth - 0.5
                ax.text(*middle, answer, ha="center", va="center", size=8, backgroundcolor="white")
        box = {"boxstyle": "round,pad=0.4", "facecolor": colour, "edgecolor": figures.GREY}
        ax.text(x, -depth, text, ha="center", va="center", size=9, bbox=box)
        return x

    place(0)
    bandwidth = trees.bandwidths[first + tree]
    gates = f"bandwidth {bandwidth:.3g} of the scaled range" if bandwidth else "hard gates"
    ax.set_title(f"Tree {tree}, chain {chain}, draw {draw}: {gates}", fontsize="medium")
    ax.set(xlim=(-0.6, n_leaves - 0.4), ylim=(min(ax.get_ylim()[0], 0) - 0.2, 0.3))
    ax.set_axis_off()
    return figures.figure(ax)
