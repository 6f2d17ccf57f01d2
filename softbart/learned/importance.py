"""How much the fitted function depends on each term, and on each pair of terms together."""

from typing import Any

import numpy as np
import pandas as pd

from .. import _args
from .._core.kernels.arrays import padded
from ..averaging.population import Group
from ..design.design import Rows
from ..design.links import roles_within
from ..design.scaling import mean_and_sd
from ..posterior.draws import Posterior
from ..posterior.intervals import describe
from ..posterior.quantities import quantity
from ..sampling.structure import Link
from . import inclusion

N_DRAWS = 400
N_PAIRS = 2048  # of rows, which leaves an error of about 2%
N_AVERAGED, N_NODES = 512, 24  # rows over which the other terms are averaged; values of each term


def paired_rows(share: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Rows in proportion to their shares, and the same rows shuffled."""
    first = np.searchsorted(share.cumsum(), (np.arange(N_PAIRS) + 0.5) / N_PAIRS).clip(
        max=len(share) - 1
    )
    return first, np.random.default_rng(0).permutation(first)


def _links(posterior: Posterior, forest: str) -> list[Link]:
    if forest == "main":
        return posterior.mean_links
    if forest == "varying":
        return list(quantity(posterior, "link", forest).links)
    return posterior.links_with(forest)


def draws(posterior: Posterior, group: Group, forest: str = "main") -> dict[str, np.ndarray]:
    """By term, the root of half the mean squared change when its values are swapped."""
    posterior, design = posterior.at_most(N_DRAWS), posterior.design
    rows, other = (group.rows.take(at) for at in paired_rows(group.share))
    links, found = _links(posterior, forest), dict[str, np.ndarray]()
    names = [design.terms[number].name for number in design.forests.get(forest, [])]
    names += [
        t.term.name
        for t in design.linear + design.varying
        if forest in roles_within("main") and t.term.name not in names
    ]
    if forest in roles_within("main"):
        names += [design.terms[number].name for number in design.monotone]
    is_by_mean = forest == "main" and not posterior.family.links_share_a_scale
    before = np.array([link.at(rows) for link in links]) if is_by_mean else np.zeros(0)
    for name in names:
        by_link = [
            [part for c in link.components if (part := c.change(name, rows, other))]
            for link in links
        ]
        at = np.unique(
            np.concatenate([np.zeros(0, int), *(own for parts in by_link for own, _ in parts)])
        )
        totals = np.zeros((len(links), len(at), N_PAIRS))
        for total, parts in zip(totals, by_link, strict=True):
            for own, values in parts:
                total[np.searchsorted(at, own)] += values
        if is_by_mean:
            moved = before.copy()
            moved[:, at] += totals
            change = (_log_mean(posterior, moved, rows) - _log_mean(posterior, before, rows))[at]
        else:
            change = posterior.joined(forest, list(totals)).reshape(len(at), N_PAIRS * len(links))
        found[name] = np.zeros(posterior.size)
        found[name][at] = np.sqrt(np.einsum("dr,dr->d", change, change) / (2 * change.shape[1]))
        found[name] *= _unit(links[0])
    return found


def _log_mean(posterior: Posterior, links: np.ndarray, rows: Rows) -> np.ndarray:
    return np.log(
        np.maximum(posterior.family.fitted(posterior.at_values(list(links), rows)), 1e-300)
    )


def _unit(link: Link) -> float:
    """In which changes are computed, so that their squares cannot overflow."""
    return link.plan.unit


def table(posterior: Posterior, group: Group, alpha: float, forest: str = "main") -> pd.DataFrame:
    found = draws(posterior, group, forest)
    values = np.array(list(found.values())).reshape(len(found), -1 if found else 1).T
    mean, _, lower, upper = describe(values, _args.level(alpha))
    frame = pd.DataFrame(
        {"mean": mean, "lower": lower, "upper": upper}, pd.Index(list(found), name="term")
    )
    return frame.sort_values("mean", ascending=False, kind="stable")


def for_summary(posterior: Posterior, group: Group) -> dict[str, Any]:
    """For each forest, the mean importance of its terms, in their order."""
    return {
        role: np.array([own.mean() for own in draws(posterior, group, role).values()][: len(terms)])
        for role, terms in posterior.design.forests.items()
    }


def interactions(posterior: Posterior, group: Group | None, forest: str) -> pd.DataFrame:
    """The pairs that share a path, with their strength. Without rows, that is not known."""
    frame, terms = inclusion.interactions(posterior, forest), posterior.design.terms
    for component in (own for link in _links(posterior, forest) for own in link.components):
        for (first, second), share in component.together().items():
            pair = terms[first].name, terms[second].name
            frame = (
                frame
                if pair in frame.index
                else frame.reindex([*frame.index, pair], fill_value=0.0).rename_axis(
                    frame.index.names
                )
            )
            frame.loc[pair, "probability"] = max(share, frame.loc[pair, "probability"])
    strengths = (
        np.nan
        if group is None
        else _strengths(posterior.at_most(N_DRAWS), group, forest, frame.index)
    )
    return frame.assign(strength=strengths).sort_values("strength", ascending=False, kind="stable")


def _strengths(posterior: Posterior, group: Group, role: str, pairs: pd.Index) -> np.ndarray:
    """The variance of each pair's doubly centred partial dependence, over that of the function."""
    design, forests = posterior.design, posterior.forests(role)
    rows = group.rows.take(paired_rows(group.share)[1])
    some, share = rows.take(slice(N_AVERAGED)), padded(np.full(N_AVERAGED, 1 / N_AVERAGED))
    spans = {term.name: span for term, span in zip(design.terms, design.spans, strict=True)}
    names = set(pairs.get_level_values(0)) | set(pairs.get_level_values(1))
    using = {
        n: [f.splitting_on(range(spans[n].start, spans[n].stop)) for f in forests] for n in names
    }
    nodes: dict[str, tuple[np.ndarray, np.ndarray]] = {}
    grids: dict[int, np.ndarray] = {}
    found, links = np.zeros(len(pairs)), _links(posterior, role)
    for k, pair in enumerate(pairs):
        chosen = [
            np.intersect1d(*both, True) for both in zip(using[pair[0]], using[pair[1]], strict=True)
        ]
        numbers = sorted(design.term_numbers[name] for name in pair)
        is_smooth = any(tuple(numbers) in c.together() for link in links for c in link.components)
        if not (is_smooth or any(map(len, chosen))):
            continue
        nodes |= {name: _nodes(rows.X[spans[name]]) for name in pair if name not in nodes}
        (across, p), (up, q) = nodes[pair[0]], nodes[pair[1]]
        size, varied = len(p) * len(q), np.zeros(len(rows.X), bool)
        if size not in grids:
            grids[size] = padded(np.zeros((len(rows.X), size), np.float32))
        grid = grids[size]  # only the pair's columns are read
        grid[spans[pair[0]], :size] = across.repeat(len(q), 1)
        grid[spans[pair[1]], :size] = np.tile(up, len(p))
        varied[spans[pair[0]]] = varied[spans[pair[1]]] = True
        parts = [forest.trees.select(own) for forest, own in zip(forests, chosen, strict=True)]
        at = np.unique(np.concatenate([own for _, own in parts]))
        at = np.arange(posterior.size) if is_smooth else at
        surfaces = np.zeros((len(forests), len(at), size))
        for surface, (trees, own) in zip(surfaces, parts, strict=True):
            surface[np.searchsorted(at, own)] = trees.averaged(some.X, share, varied).predict(
                grid, ~varied
            )[:, :size]
        for surface, forest in zip(surfaces, forests, strict=True) if is_smooth else ():
            for component in posterior.links[forest.plan.name].components:
                surface += component.interaction(numbers, grid[:, :size], some)
        pure = posterior.joined(role, list(surfaces)).reshape(len(at), len(p), len(q), -1)
        pure -= np.einsum("dpql,p->dql", pure, p)[:, None]
        pure -= np.einsum("dpql,q->dpl", pure, q)[:, :, None]
        found[k] = np.einsum("dpql,pq->", pure**2, np.outer(p, q))
    return found / (_variance(posterior, rows, role) or 1)


def _variance(posterior: Posterior, rows: Rows, role: str) -> float:
    """Of the function over the rows, on the sampler's scale, summed over the draws and levels."""
    values: list[Any] = [
        sum(c.at(rows) for c in link.components if c.is_fixed_effect) / _unit(link)
        for link in _links(posterior, role)
    ]
    return float(np.sum(mean_and_sd(posterior.joined(role, values), 1)[1] ** 2))


def _nodes(columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A few values of a term, as (column, value), with the share of rows that each stands for."""
    keys = np.arange(1, len(columns) + 1) * 2.0 @ columns
    if len(np.unique(keys)) <= 2 * N_NODES:
        _, first, counts = np.unique(keys, return_index=True, return_counts=True)
        return columns[:, first], counts / counts.sum()
    places = ((np.arange(N_NODES) + 0.5) / N_NODES * len(keys)).astype(int)
    return columns[:, np.argsort(keys)[places]], np.full(N_NODES, 1 / N_NODES)
