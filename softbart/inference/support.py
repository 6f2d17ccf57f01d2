"""Whether the training rows can bear what is asked of them."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from .. import _args
from ..columns.sample import Sample, thinned
from ..columns.values import as_numbers, kind_of, label
from ..design.design import Design
from ..posterior.draws import Posterior
from ..sampling.structure import Model

MAX_ROWS, MAX_LEVELS, MAX_COLUMNS = 5000, 30, 100  # that are looked at
IMPUTE = 'Fit with missing="impute".'
LEAST_GAPS = 0.05  # of a confounder's values
LEAST_BIAS = 0.5  # that its gaps may bring, in standard errors
LEAST_EXPECTED, LEAST_SHARE = 10, 0.05  # rows in an empty cell by chance; and of all rows beside it
LEAST_FOLLOWED, FURTHER = 10, 1.25  # rows of a level; and times its last one, to count as beyond it


def gaps(model: Model, training: Sample, names: Sequence[str]) -> list[str]:
    """Warn where rows that lack a confounder are not adjusted for it, and give a note on that."""
    design, family, columns = model.design, model.family, training.columns
    shares = {name: columns[name].isna().mean() for name in design.term_variables}
    if not (gappy := [name for name, share in shares.items() if share >= LEAST_GAPS][:MAX_COLUMNS]):
        return []
    some = training.take(thinned(len(training), MAX_ROWS))
    observed = family.read(some)
    y = family.target(observed).reshape(len(some), -1)
    if (
        family.is_survival and observed.ends is None
    ):  # events less those expected, were all rows alike
        ranks = pd.Series(observed.y).rank().to_numpy() / (len(some) + 1)
        y = (observed.exact + observed.exact.mean() * np.log1p(-ranks))[:, None]
    asked = {name: _as_matrix(some.columns[name]) for name in names[:MAX_COLUMNS] if name in shares}
    found: dict[str, list[str]] = {}
    for other in gappy:
        x, is_known = _as_matrix(some.columns[other]), some.columns[other].notna().to_numpy()
        for name, a in asked.items():
            rows = is_known & some.columns[name].notna().to_numpy()
            if name == other or rows.sum() < 20:
                continue
            left = (own[rows] - a[rows] @ np.linalg.lstsq(a[rows], own[rows])[0] for own in (x, y))
            with_term, with_response = _correlation(x[rows], a[rows]), _correlation(*left)
            bias = shares[other] * with_term * with_response * len(training) ** 0.5
            if bias > LEAST_BIAS and min(with_term, with_response) * rows.sum() ** 0.5 > 3:
                found.setdefault(other, []).append(name)
    if not found:
        return []
    which = ", ".join(f"{name!r} ({shares[name]:.0%})" for name in list(found)[:4])
    affected = _args.listing(dict.fromkeys(name for own in found.values() for name in own), 4)
    note = f"Rows with missing {which} are not adjusted for it, which may confound {affected}."
    _args.warn(f"{note} {IMPUTE}")
    return [note]


def _as_matrix(column: pd.Series) -> np.ndarray:
    """Ones, and its ranks or its common levels, as (row, column)."""
    if kind_of(column) == "factor":
        codes = pd.factorize(column)[0]
        own = codes[:, None] == np.argsort(-np.bincount(codes[codes >= 0]))[:5]
    else:
        own = pd.Series(as_numbers(column, "")).rank(pct=True).fillna(0.5).to_numpy()
    return np.column_stack([np.ones(len(column)), own])


def _correlation(first: np.ndarray, second: np.ndarray) -> float:
    """The largest between their columns, in size."""
    scaled = []
    for own in (first, second):
        own = own / max(np.abs(own).max(), 1e-300)
        own = own - own.mean(axis=0)
        scaled.append(own / np.maximum(np.linalg.norm(own, axis=0), 1e-6))
    return float(np.abs(scaled[0].T @ scaled[1]).max())


def _codes(column: pd.Series) -> tuple[np.ndarray, list[str]] | None:
    """Of a factor, or of a number with two values."""
    codes, levels = pd.factorize(column)
    is_usable = 2 <= len(levels) <= (MAX_LEVELS if kind_of(column) == "factor" else 2)
    return (codes, [label(level) for level in levels]) if is_usable else None


def empty_cells(design: Design, training: Sample, set_to: Mapping[str, pd.Series]) -> list[str]:
    """A note where a level is given to rows among whose like it never occurs."""
    asked = {name: own for name in set_to if (own := _codes(training.columns[name]))}
    if not asked:
        return []
    others = {
        name: own
        for name in design.term_variables[:MAX_COLUMNS]
        if (own := _codes(training.columns[name]))
    }
    found = []
    for name, (codes, levels) in list(asked.items())[:MAX_COLUMNS]:
        is_set = np.isin(levels, [label(value) for value in set_to[name].unique()])
        worst = LEAST_SHARE, ""
        for other, (second, own_levels) in others.items():
            rows, counts = (codes >= 0) & (second >= 0), np.zeros((len(levels), len(own_levels)))
            np.add.at(counts, (codes[rows], second[rows]), 1)
            expected = np.outer(counts.sum(axis=1), counts.sum(axis=0)) / max(rows.sum(), 1)
            empty = (counts == 0) & (expected >= LEAST_EXPECTED) & is_set[:, None] & (other != name)
            if (share := counts.sum(axis=0) @ empty.any(axis=0) / len(codes)) > worst[0]:
                i, j = np.argwhere(empty)[0]
                worst = share, f"{name} = {levels[i]} with {other} = {own_levels[j]}"
        found += [worst[1]] if worst[1] else []
    if not found:
        return []
    return [
        f"No training row has {'; or '.join(found[:3])}, so such rows are extrapolated. If they "
        "cannot exist, pass the others as data=."
    ]


def shortest_follow_up(
    posterior: Posterior, training: Sample, set_to: Mapping[str, pd.Series]
) -> tuple[float, str]:
    """The time past which some level that is asked about is extrapolated, and that level."""
    observed, found = posterior.family.read(training), (np.inf, "")
    for name, values in set_to.items():
        if name not in training.columns or not (own := _codes(training.columns[name])):
            continue
        wanted = {label(value) for value in values.unique()}
        for code, level in enumerate(own[1]):
            times, exact = (
                x[own[0] == code] for x in (observed.latest, np.isfinite(observed.bounds[1]))
            )
            # A curve that ends in an event has reached zero, and stays there.
            is_open = len(times) >= LEAST_FOLLOWED and not exact[times == times.max()].all()
            if level in wanted and is_open:
                found = min(found, (float(times.max()), f"{name} = {level}"))
    return found
