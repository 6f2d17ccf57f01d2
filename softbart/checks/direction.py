"""Whether the data contradict the direction of a monotone term."""

from itertools import combinations

import numpy as np

from ..columns.sample import in_bins
from .evidence import Evidence, Finding

N_BINS, SURE = 10, 3.6  # of the term's values; standard errors, for the worst of all their runs


def direction(seen: Evidence) -> Finding | None:
    """The curve plus the residuals, in each run of bins against the next."""
    posterior, family, design = seen.posterior, seen.family, seen.design
    rows, observed = seen.rows.take(seen.some), seen.observed.take(seen.some)
    at = posterior.at(rows)
    errors = family.residuals(observed, at)
    slopes, sds = (
        np.broadcast_to(own, errors.shape).mean(axis=0) for own in family.sensitivity(observed, at)
    )
    worst = SURE, ""
    for k, link in enumerate(posterior.mean_links):
        reach = np.nan_to_num(slopes[:, k] * link.plan.unit / sds[:, k])
        scores = np.nan_to_num(errors[..., k].mean(axis=0) / sds[:, k]) * reach
        for number in design.monotone:
            term, (values, *gaps) = (
                design.terms[number],
                design.inputs[number].lines(rows.X[:, : len(rows)]),
            )
            for part in (own for own in link.components if own.direction(term.name)):
                cases = observed.cases * (1 - np.sum(gaps, axis=0))
                weights, curve = cases * reach**2, part.mean(rows) / link.plan.unit
                each = np.array([weights, weights * curve + cases * scores, cases * scores**2])
                bins = in_bins(values, cases + 1e-9, N_BINS)
                way = part.direction(term.name)
                worst = max(
                    worst,
                    (_steepest_fall([each[:, own].sum(axis=1) for own in bins], way), term.name),
                )
    if not (name := worst[1]):
        return None
    expression = design.terms[design.term_numbers[name]].expression
    return Finding(
        f"The data contradict {name!r}: over a part of its range or all of it, the link clearly "
        f"{'falls' if expression.direction > 0 else 'rises'}. The fitted curve is flat there.",
        f"Write {expression.inside} as a plain term, and see its shape in plot_effects().",
        True,
    )


def _steepest_fall(bins: list[np.ndarray], way: int) -> float:
    """In standard errors. Each bin has its information, its weighted sum and its squared scores."""
    totals, found = np.cumsum([np.zeros(3), *bins], axis=0), 0.0
    for ends in combinations(range(len(totals)), 3):
        weights, sums, squares = np.diff(totals[list(ends)], axis=0).T
        if weights.min() > 0:
            error = np.sqrt(np.sum(np.maximum(weights, squares) / weights**2))
            found = max(found, -way * float(np.diff(sums / weights)[0]) / error)
    return found
