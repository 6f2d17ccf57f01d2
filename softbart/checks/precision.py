"""The Monte Carlo error of a fit, and how many chains would bring it down."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import _args
from ..columns.sample import Sample, thinned
from ..design.scaling import mean_and_sd
from ..posterior.draws import Posterior
from ..posterior.monte_carlo import LIMIT, MORE_IMPUTATIONS, errors
from ..posterior.new_rows import NewRows
from . import drift, goodness

N_ROWS, N_DRAWS = 400, 100  # at which the fit is looked at
N_PRECISE = 96  # of those rows, at which all draws are
# A fit warns if the error of its fitted values passes LIMIT in the s.d. of a new observation, where
# plain predictions show it, or this in their own posterior s.d. Intervals warn for themselves.
GROSS = 0.5


@dataclass(frozen=True)
class Goal:
    precision: float = 0.1
    max_chains: int = 64

    def __post_init__(self) -> None:
        _args.real("precision", self.precision, 0, 1, "(]")
        _args.integer("max_chains", self.max_chains, 1, 1000)

    def chains_for(self, n_chains: int, found: Mapping[str, Any]) -> int:
        """How many chains would meet the goal, or as many as are allowed."""
        ratios = [
            found["precision"] / self.precision,
            found["worst_error"] / max(LIMIT, self.precision),
        ]
        if not (worst := max(np.nan_to_num(ratios))) > 1:
            return n_chains
        wanted = 4 * math.ceil(1.1 * n_chains * worst**2 / 4)
        return max(n_chains, min(wanted, self.max_chains))


def measure(posterior: Posterior, sample: Sample) -> dict[str, Any]:
    """The error for the median row, and the coefficient with the largest."""
    some = sample.take(thinned(len(sample), N_ROWS))
    rows, family = NewRows.of_sample(posterior.model, some).rows, posterior.family
    fewer = rows.take(thinned(len(rows), N_PRECISE))
    f = posterior.link(fewer)
    found = {
        "precision": float(np.median(errors(f.reshape(*posterior.shape, -1), posterior.kinds)))
    }
    rough = posterior.at_most(N_DRAWS)
    at = rough.at(rows)
    few = at.take(thinned(len(rows), N_PRECISE))
    means, new = family.fitted(few), family.random(np.random.default_rng(0), few)
    with np.errstate(all="ignore"):
        spread = (
            np.sqrt(means.mean(0) * (1 - means.mean(0)))
            if means.ndim == 3
            else mean_and_sd(new, 0)[1]
        )
        shares = np.nan_to_num(np.minimum(mean_and_sd(means, 0)[1] / spread, 1) * (spread > 0))
    found["visible_error"] = found["precision"] * float(np.median(shares))
    found["drift"] = drift.measure(rough, family.read(some), at)
    coefficients = posterior.coefficients | goodness.averages(posterior, sample)
    if not coefficients:
        return found | {"worst": "", "worst_error": 0.0}
    each = errors(
        np.stack(list(coefficients.values()), -1).reshape(*posterior.shape, -1), posterior.kinds
    )
    return found | {"worst": list(coefficients)[each.argmax()], "worst_error": float(each.max())}


def is_serious(found: Mapping[str, Any]) -> bool:
    """Whether the summary or plain predictions would change with another seed."""
    visible = found.get("visible_error", found["precision"])
    return bool(found["precision"] > GROSS or visible > LIMIT or found["worst_error"] > LIMIT)


def complaint(found: Mapping[str, Any], limit: float = LIMIT) -> str:
    """What an error above the limit means for the answer, or nothing."""
    parts = []
    if found["precision"] > limit:
        parts.append(f"fitted values by about {found['precision']:.2f}")
    if found["worst_error"] > max(LIMIT, limit):
        parts.append(f"the coefficient {found['worst']!r} by about {found['worst_error']:.2f}")
    if not parts:
        return ""
    return (
        f"The answer depends on the seed: Monte Carlo error moves {' and '.join(parts)} posterior "
        "s.d., and the ends of intervals with it."
    )


def remedy(posterior: Posterior) -> str:
    return MORE_IMPUTATIONS if posterior.design.n_imputations > 1 else "Call refine()."


def duration(seconds: float) -> str:
    for unit, length in (("hours", 3600), ("minutes", 60)):
        if seconds >= 1.5 * length:
            return f"{seconds / length:.0f} {unit}"
    return f"{max(2.0, seconds):.0f} seconds"
