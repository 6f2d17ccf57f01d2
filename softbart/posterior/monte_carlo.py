"""The Monte Carlo error of posterior means.

It comes from the spread of the chains' means. Chains are independent, so that stays honest when
they sit in different modes, which effective sizes computed within chains do not.
"""

import math

import numpy as np
from scipy.special import chdtri

from .. import _args
from ..design.scaling import mean_and_sd

LIMIT = 0.2  # of the error in posterior s.d., above which another seed would give another answer
FINE = 0.1  # the error that refining aims for
LONE_CHAIN_PARTS = 4
MORE_IMPUTATIONS = "Raise n_imputations, or pass more completed frames."


def errors(draws: np.ndarray, kinds: np.ndarray | None = None) -> np.ndarray:
    """The error of each mean in posterior s.d., from draws (chain, draw, quantity). NaN if unknown.

    It is as likely to be too high as too low, also with few chains. Chains of different `kinds`
    are meant to differ, so only the differences within kinds are error.
    """
    if len(draws) == 1:  # its parts stand in for chains, but cannot show a mode that it missed
        length = draws.shape[1] // LONE_CHAIN_PARTS
        draws = draws[0, : length * LONE_CHAIN_PARTS]
        draws = draws.reshape(LONE_CHAIN_PARTS, length, draws.shape[1])
    n_chains, n_draws, size = draws.shape
    if n_draws < 2:
        return np.full(size, np.nan)
    kinds = _usable(kinds, n_chains)
    sd, means = mean_and_sd(draws.reshape(n_chains * n_draws, size), 0)[1], draws.mean(axis=1)
    for kind in set(kinds):
        means[kinds == kind] -= means[kinds == kind].mean(axis=0)
    between = mean_and_sd(means, 0)[1] / np.sqrt(chdtri(n_chains - len(set(kinds)), 0.5))
    return np.divide(between, sd, out=np.where(np.isnan(sd), np.nan, 0), where=sd > 0)


def _usable(kinds: np.ndarray | None, n_chains: int) -> np.ndarray:
    is_usable = kinds is not None and len(kinds) == n_chains > len(set(kinds))
    return np.asarray(kinds) if is_usable else np.zeros(n_chains, int)


def statement(found: np.ndarray) -> str:
    """A sentence for a caption."""
    if np.isnan(found).all():
        return "The Monte Carlo error is not known."
    size = "at most " * (np.size(found) > 1) + f"{np.nanmax(found):.2f}"
    return f"The Monte Carlo error is {size} posterior s.d."


def mind(
    found: np.ndarray, kinds: np.ndarray, what: str, is_each_read: bool, n_imputations: int = 1
) -> None:
    """Warn if another seed would change the largest of these estimates, or else the median one.

    A few chains tell an error only roughly, so it must also be surely above what is fine.
    """
    known = found[~np.isnan(found)]
    if not len(known):
        return
    n_chains = len(kinds) if len(kinds) > 1 else LONE_CHAIN_PARTS
    free = n_chains - len(set(_usable(kinds, n_chains)))
    error, chance = (known.max(), 0.02 / len(known)) if is_each_read else (np.median(known), 0.02)
    if error > max(LIMIT, FINE * math.sqrt(chdtri(free, chance) / chdtri(free, 0.5))):
        enough = min(1000, 4 * math.ceil(len(kinds) * (error / FINE) ** 2 / 4))
        remedy = (
            f"About {enough} imputations would bring that to {FINE}. {MORE_IMPUTATIONS}"
            if n_imputations > 1
            else f"About {enough} chains would bring that to {FINE}. Fit with n_chains={enough}, "
            "or call refine() with a low enough precision."
        )
        _args.warn(
            f"The answer depends on the seed: Monte Carlo error moves {what} by about {error:.2f} "
            f"posterior s.d. {remedy}",
            _args.ConvergenceWarning,
        )
