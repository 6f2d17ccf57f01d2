"""Whether the kept draws still drift. R-hat can miss that, if all chains drift together."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..families.shared.base import At, Observed
from ..posterior.draws import Posterior

LEAST_DRAWS = 6  # in each third of the chains together
LEAST, SURE = 0.1, 3.0  # of a row's log likelihood, which is a tenth off the noise; standard errors
LONGER = 2  # times the sweeps so far, for the remedy


def measure(posterior: Posterior, observed: Observed, at: At) -> float:
    """How far a row's log likelihood rises from the first third of the chains to the last.

    It is zero unless that is clear both within the chains and between them.
    """
    (n_chains, n_draws), cases = posterior.shape, observed.cases
    if (third := n_draws // 3) < 2 or n_chains * third < LEAST_DRAWS:
        return 0.0
    with np.errstate(all="ignore"):
        each = (posterior.family.log_density(observed, at) @ cases / cases.sum()).reshape(
            n_chains, -1
        )
        first, last = each[:, :third], each[:, -third:]
        rises = last.mean(axis=1) - first.mean(axis=1)
        within = np.mean(first.var(axis=1, ddof=1) + last.var(axis=1, ddof=1)) / third
        error = np.sqrt(max(within, rises.var()) / n_chains)
    return float(rises.mean()) if rises.mean() > SURE * error else 0.0


def complaint(facts: Mapping[str, Any], posterior: Posterior) -> tuple[str, str] | None:
    """The finding and its remedy."""
    if not (rise := facts.get("drift", 0.0)) > LEAST:
        return None
    n_burn = float(f"{max(LONGER * posterior.record.schedule.n_sweeps, 2000):.1g}")
    return (
        f"The chains had not settled: a row's log likelihood still rises by {rise:.2f} over the "
        "kept draws, so the fit is not yet as good as it will be.",
        f"Fit again with n_burn={n_burn:.0f}.",
    )
