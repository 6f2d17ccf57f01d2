"""The Monte Carlo error of a fit, and how many chains would bring it down.

The error comes from the spread of the chains' means. Chains are independent, so that stays honest
when they sit in different modes, which effective sizes computed within chains do not.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import chdtri

from ... import _args
from ...columns.sample import Sample, thinned
from ...design.scaling import mean_and_sd
from ..posterior import Posterior
from . import goodness

N_ROWS = 200  # at which f is looked at
LIMIT = 0.2  # of the error, above which a fit warns
LONE_CHAIN_PARTS = 4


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


def errors(draws: np.ndarray, in_pairs: bool = False) -> np.ndarray:
    """The error of each mean in posterior s.d., from draws (chain, draw, quantity). NaN if unknown.

    It is as likely to be too high as too low, also with few chains. An ensemble's chains come
    `in_pairs`: its members are meant to differ, so only the differences within pairs are error.
    """
    if len(draws) == 1:  # its parts stand in for chains, but cannot show a mode that it missed
        length = draws.shape[1] // LONE_CHAIN_PARTS
        draws = draws[0, : length * LONE_CHAIN_PARTS].reshape(
            LONE_CHAIN_PARTS, length, draws.shape[2]
        )
    n_chains, n_draws, size = draws.shape
    if n_draws < 2:
        return np.full(size, np.nan)
    sd = mean_and_sd(draws.reshape(n_chains * n_draws, size), 0)[1]
    between = mean_and_sd(draws.mean(axis=1), 0)[1] / np.sqrt(chdtri(n_chains - 1, 0.5))
    if in_pairs and n_chains % 2 == 0:
        gaps = np.diff(draws.mean(axis=1).reshape(-1, 2, size), axis=1)[:, 0]
        between = mean_and_sd(np.vstack([gaps, -gaps]), 0)[1] / np.sqrt(4 * chdtri(len(gaps), 0.5))
    return np.divide(between, sd, out=np.zeros(size), where=sd > 0)


def measure(posterior: Posterior, sample: Sample) -> dict[str, Any]:
    """The error for the median row, and the coefficient with the largest."""
    rows = posterior.design.encode(sample.take(thinned(len(sample), N_ROWS)).columns, warn=False)
    f = posterior.fill(lambda part: posterior.link(rows.take(part)), len(rows))
    in_pairs = len(posterior.model.chain_kinds) > 1
    found = {"precision": float(np.median(errors(f.reshape(*posterior.shape, -1), in_pairs)))}
    coefficients = posterior.coefficients | goodness.averages(posterior, sample)
    if not coefficients:
        return found | {"worst": "", "worst_error": 0.0}
    each = errors(np.stack(list(coefficients.values()), -1).reshape(*posterior.shape, -1), in_pairs)
    return found | {"worst": list(coefficients)[each.argmax()], "worst_error": float(each.max())}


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


def duration(seconds: float) -> str:
    for unit, length in (("hours", 3600), ("minutes", 60)):
        if seconds >= 1.5 * length:
            return f"{seconds / length:.0f} {unit}"
    return f"{max(2.0, seconds):.0f} seconds"
