"""Whether a mean that leans on the response's assumed shape agrees with the data's own."""

import numpy as np

from ..columns.values import as_numbers
from ..formula.expressions import Expression
from ..formula.transforms import Inverse
from .evidence import Evidence, Finding

LEAST_GAP, SURE = 0.1, 3.0  # as a share of the mean, and in its standard errors


def overall_mean(seen: Evidence) -> Finding | None:
    """Of a beta fit, or of the column that a Gaussian response is a transform of."""
    cases, name = seen.observed.cases[seen.some], seen.design.response.name
    if seen.family.is_identity:
        if not (inverse := inverse_of(seen.design.response)):
            return None
        at, name = seen.posterior.at(seen.rows.take(seen.some)), inverse.variable
        y = as_numbers(seen.sample.columns[name], name)[seen.some]
        fitted = np.median(inverse.mean(at.link, seen.family.noise(at)), axis=0)
    else:
        y, fitted = seen.y[seen.some], seen.mean[seen.some]
    real, modelled = (np.average(own, weights=cases) for own in (y, fitted))
    error = np.sqrt(np.average((y - real) ** 2, weights=cases) / cases.sum())
    room = abs(real) if seen.family.is_identity else min(real, 1 - real)
    if not abs(modelled - real) > max(LEAST_GAP * room, SURE * error):
        return None
    text = f"The model's mean of {name!r} is {modelled:.3g}, where the observed mean is {real:.3g}."
    if seen.family.is_identity:
        zeros = ' and zeros="."' if y.min() == 0 else ""
        why = 'The noise is not normal on the transformed scale, so kind="original" is wrong.'
        remedy = (
            f'Fit {name} itself, with family="gamma"{zeros}.'
            if y.min() >= 0
            else f"Fit {name} itself."
        )
        return Finding(f"{text} {why}", remedy)
    inner = y[(y > 0) & (y < 1)]
    ends = [end for end in (inner.min(), inner.max()) if np.count_nonzero(inner == end) > 2]
    if nudged := [end for end in ends if min(end, 1 - end) < 0.02]:
        remedy = (
            f"If values of {nudged[0]:.7g} stand for exactly {round(nudged[0])}, set them to that."
        )
    elif y.max() < 0.01:
        remedy = 'For proportions so small, pass family="gamma".'
    else:
        remedy = 'Its shape is no beta\'s. For the mean alone, pass family="gaussian".'
    return Finding(text, remedy, True)


def inverse_of(response: Expression) -> Inverse | None:
    """If it is a transform whose mean depends on the noise."""
    try:
        inverse = None if response.is_bare else Inverse.of(response)
    except ValueError:
        return None
    return None if inverse is None or inverse.is_affine else inverse
