"""Putting the densities of fits on one scale, when their responses are written differently."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .. import _args
from ..columns.values import as_numbers, kind_of
from ..fitted import Fitted
from ..posterior.density import at_rows, pointwise


class Scale(NamedTuple):
    score: Callable[[slice], np.ndarray] | None = None  # of a block of rows, if not their density
    jacobian: np.ndarray | float = 0.0


def on_one_scale(fits: Mapping[Any, Fitted]) -> list[Scale]:
    first, *others = fits.values()
    if all(_is_same_response(first, other) for other in others):
        return [Scale()] * len(fits)
    responses = [fit.posterior.design.response for fit in fits.values()]
    shared = [v for v in responses[0].variables if all(v in r.variables for r in responses)]
    if not shared:
        raise ValueError(
            f"The fits have different responses: {_args.listing(r.name for r in responses)}. "
            "Write a transform in the formula, as in log(y) ~ ., so that it can be accounted for."
        )
    for name, fit in fits.items():
        for variable in shared:
            ours, theirs = (
                f.sample.weighted.columns[variable].astype(object) for f in (first, fit)
            )
            if not ours.equals(theirs):
                raise ValueError(
                    f"{next(iter(fits))!r} and {name!r} were fitted to different rows: their "
                    f"{variable!r} differ. Fit both to the same rows, in the same order."
                )
    column = first.sample.weighted.columns[shared[0]]
    y = (
        as_numbers(column, shared[0])
        if kind_of(column) == "number"
        else np.full(len(column), np.nan)
    )
    is_whole = bool((y == np.round(y)).all())
    for fit, response in zip(fits.values(), responses, strict=True):
        family = fit.posterior.family
        is_plain = response.is_bare or not (family.is_discrete or response.parts)
        if not is_plain or np.isnan(y).any() or (family.is_discrete and not is_whole):
            raise ValueError(
                f"The {family.name} fit of {response.name!r} does not describe the same quantity "
                "as the other fits, so their densities cannot be compared."
            )
    # Among whole numbers that are far from zero, a density is as good as the chance of a rounding.
    is_rounded = is_whole and (
        np.abs(y).min() <= 1 or any(f.posterior.family.is_discrete for f in fits.values())
    )
    atoms = {atom for fit in fits.values() for atom in fit.posterior.family.atoms}
    return [_scale(fit, shared[0], y, is_rounded, atoms) for fit in fits.values()]


def _is_same_response(one: Fitted, other: Fitted) -> bool:
    """However it is spelled, and whichever order its levels have."""
    families = one.posterior.family, other.posterior.family
    if len({family.is_discrete or family.atoms for family in families}) > 1:
        return False
    seen = []
    for fit, family in zip((one, other), families, strict=True):
        observed = family.read(fit.sample.weighted)
        trials = observed.size if family.is_discrete else np.ones(len(observed.y))
        y = pd.factorize(observed.y)[0] if family.is_classes and trials.max() == 1 else observed.y
        more = (0 * y if own is None else own for own in (observed.entry, observed.cause))
        if family.is_censored:  # a time is positive, whether or not its bound says so
            y = observed.latest
        seen.append(
            np.array([y, trials, np.isinf(observed.bounds[1]), observed.exact, *more], float)
        )
    if families[0].is_classes != families[1].is_classes:
        return False
    return np.allclose(seen[0], seen[1], rtol=1e-12, atol=0)


def _scale(fit: Fitted, variable: str, y: np.ndarray, is_rounded: bool, atoms: set[float]) -> Scale:
    posterior, sample, family = fit.posterior, fit.sample.weighted, fit.posterior.family
    response = posterior.design.response
    if family.is_discrete:
        return Scale()

    def moved(by: np.ndarray | float) -> np.ndarray:
        """NaN where the transform does not exist."""
        values = response.where_defined(
            sample.columns | {variable: pd.Series(y + by, sample.index)}
        )
        return np.where(np.isfinite(values), values, np.nan)

    step = 1e-7 * np.where(y == 0, np.abs(y).mean(), np.abs(y))
    slopes, wider = ((moved(h) - moved(0)) / h for h in (step, 10 * step))
    slopes = np.where(np.isnan(slopes), (moved(0) - moved(-step)) / step, slopes)
    if not ((slopes > 0).all() or (slopes < 0).all()):
        raise ValueError(
            f"{response.name!r} is no smooth, one-to-one transform of {variable!r}, so its fit "
            f"says less about the response than the others do, and cannot be compared with them."
        )
    jacobian = np.log(np.abs(slopes))
    # Where another fit has a mass at an end of the range, this one is given all beyond that end.
    is_end = np.isin(y, list(atoms - set(family.atoms))) & (not is_rounded)
    jacobian[is_end | (np.isin(y, family.atoms) & (not is_rounded))] = 0
    if not is_rounded:
        if (
            steep := ~(np.abs(wider / slopes - 1) < 0.05)
            & ~np.isnan(wider)
            & ~np.isin(y, list(atoms))
        ).any():
            raise ValueError(
                f"{response.name!r} has no slope where {variable} is {y[steep][0]:g}, so its "
                f"density cannot be put on that scale. Use a transform that has one, such as log1p."
            )
        if not is_end.any():
            return Scale(None, 0.0 if response.is_bare else jacobian)
    # Where a transform ends, as a root does at zero, all that lies past the end counts.
    far = np.sign(slopes[0]) * np.inf
    below, above = (
        np.nan_to_num(moved(by), nan=by * far, posinf=np.inf, neginf=-np.inf) for by in (-0.5, 0.5)
    )
    if not is_rounded:
        below, above = moved(0), np.where(y == 0, -far, far)
    low, high = np.sort([below, above], axis=0)
    pairs = zip(posterior.parts, sample.completions, strict=False)
    described = [at_rows(*pair, "all") for pair in pairs]
    density = pointwise(posterior, sample, given="all")

    def score(part: slice) -> np.ndarray:
        each = (own(part) for own in described)
        chance = posterior.pooled(
            [family.cdf(high[part], at) - family.cdf(low[part], at) for at in each]
        )
        # Far out in a tail, the difference is lost in rounding.
        own = density(part) + jacobian[part]
        found = np.where(chance > 1e-12, np.log(np.maximum(chance, 1e-12)), np.minimum(own, -27.6))
        return np.where(is_rounded | is_end[part], found, own)

    return Scale(score)
