"""Whether the data can tell a variable from the model's other terms."""

from collections.abc import Sequence

import numpy as np

from .. import _args
from ..columns.sample import thinned
from ..design.design import Rows
from .features import Features

MAX_ROWS = 2000
NOTED, WARNED = 0.9, 0.95  # shares of a variable's variance that the others explain


def notes(features: Features, rows: Rows, names: Sequence[str]) -> list[str]:
    """Name those that lines and curves in the other terms nearly determine."""
    if not names:
        return []
    design, rows = features.design, rows.take(thinned(len(rows), MAX_ROWS))
    additive, owners = features.additive(rows)
    columns = np.vstack([additive, rows.linear[: len(design.linear_names)], rows.varying])
    columns = columns - columns.mean(axis=1, keepdims=True)
    columns /= np.maximum(np.linalg.norm(columns, axis=1, keepdims=True), 1e-9)
    terms = [design.terms[number] for number in design.term_of_column[owners]]
    terms += [own.term for own in design.linear + design.varying for _ in own.names]
    is_line = np.ones(len(terms), bool)
    is_line[len(features.columns) : len(additive)] = False
    gaps = [
        span.stop - 1
        for term, span in zip(design.terms, design.spans, strict=True)
        if term.encoder.has_missing
    ]
    is_asked = is_line.copy()  # no contrast is about being missing
    is_asked[: len(owners)] &= ~np.isin(owners, gaps)
    is_usable = np.array([not term.expression.is_supplied for term in terms], bool)
    is_usable &= is_line | (4 * len(terms) < len(rows))
    gram, found, worst = columns @ columns.T, [], 0.0
    for name in names:
        is_own = np.array([name in term.expression.variables for term in terms], bool)
        own, others = (
            np.flatnonzero(is_own & is_asked & is_usable),
            np.flatnonzero(~is_own & is_usable),
        )
        if not (len(own) and 0 < len(others) < len(rows) / 2):
            continue
        cross = gram[np.ix_(others, own)]
        slopes = np.linalg.solve(gram[np.ix_(others, others)] + 1e-6 * np.eye(len(others)), cross)
        left = (1 - (slopes * cross).sum(axis=0)) * len(rows) / (len(rows) - len(others))
        if (explained := 1 - left.min()) > NOTED:
            partner = terms[others[np.abs(cross[:, left.argmin()]).argmax()]].name
            found.append(f"{name!r} ({min(explained, 1):.0%}, most like {partner!r})")
            worst = max(worst, explained)
    if not found:
        return []
    shown = ", ".join(found[:5]) + f" and {len(found) - 5} more" * (len(found) > 5)
    note = (
        f"The data can hardly tell a contrast in {shown} from the other terms, which explain that "
        "share of its variance. Its interval is wide, and leans on the model."
    )
    if worst > WARNED:
        _args.warn(
            f"{note} If two terms measure one thing, keep one of them. If the other is a "
            f"confounder, it must stay."
        )
    return [note]
