"""How well a model fits its training rows."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..averaging import means as averaging
from ..averaging.population import Population
from ..averaging.scenarios import Scenario
from ..columns.sample import Sample
from ..posterior.density import pointwise
from ..posterior.draws import Posterior
from ..posterior.new_rows import NewRows
from ..posterior.quantities import quantity


class InSample(NamedTuple):
    fitted: np.ndarray  # the posterior mean of each row
    loglike: np.ndarray  # of each draw


def in_sample(posterior: Posterior, sample: Sample) -> InSample:
    """One pass over the training rows."""
    family, observed = posterior.family, posterior.family.read(sample)
    rows = NewRows.of_sample(posterior.model, sample).rows
    counted = observed.size * observed.cases > 0

    def block(part: slice) -> tuple[np.ndarray, np.ndarray]:
        at, used = posterior.at(rows.take(part)), counted[part]
        some = observed.take(part).take(used)
        density = family.log_density(some, at if used.all() else at.take(used))
        return family.fitted(at).mean(axis=0), (density * some.cases).sum(axis=1)

    means, loglike = [], np.zeros(posterior.size)
    for _, (mean, total) in posterior.blocks(block, len(rows)):
        means.append(mean)
        loglike += total
    if posterior.design.correlation:  # the joint density is that of each row given the earlier
        each = pointwise(posterior, sample.weighted, given="earlier")
        loglike = np.asarray(
            sum(own.sum(axis=1) for _, own in posterior.blocks(each, len(sample.weighted)))
        )
    return InSample(np.concatenate(means), loglike)


def facts(posterior: Posterior, sample: Sample, found: InSample) -> dict[str, Any]:
    family = posterior.family
    observed = family.read(sample)
    weights = observed.size * observed.cases
    used = weights > 0
    observed = observed.take(used)
    fitted = found.fitted[used]
    weights = weights[used] / weights.max()
    y, weights = family.target(observed), weights * observed.exact
    if not weights.any():  # every response is known only by its bounds
        weights = observed.cases
    unit = np.ptp(y) or 1.0
    errors, spread = (y - fitted) / unit, (y - y[0]) / unit
    total = np.sum(weights @ (spread - np.average(spread, 0, weights)) ** 2)
    rsquared = float(1 - np.sum(weights @ errors**2) / total) if total else 0.0
    return {
        "nobs": len(sample),
        "loglike": found.loglike,
        "rsquared": rsquared,
        "score": list(family.score(observed, fitted) or ("R-squared", rsquared)),
        "averages": averages(posterior, sample.weighted),
    }


def pooled(posterior: Posterior, each: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    """`facts`, from those of the posterior's parts."""
    first = each[0]
    return {
        "nobs": first["nobs"],
        "loglike": posterior.pooled([own["loglike"] for own in each]),
        "rsquared": float(np.mean([own["rsquared"] for own in each])),
        "score": [first["score"][0], float(np.mean([own["score"][1] for own in each]))],
        "averages": {
            k: posterior.pooled([own["averages"][k] for own in each]) for k in first["averages"]
        },
    }


def averages(posterior: Posterior, sample: Sample) -> dict[str, np.ndarray]:
    """Draws of the varying coefficient's mean over the rows."""
    design = posterior.design
    if not design.varying:
        return {}
    wanted, names = quantity(posterior, "link", "varying"), design.varying_names
    group = Population.read(posterior, sample, None).whole
    means = averaging.averages(wanted, group, [Scenario()]).reshape(posterior.size, len(names), -1)
    labels = [f"{name} (average effect)" for name in names]
    return posterior.family.coefficients([dict(zip(labels, own, strict=True)) for own in means.T])
