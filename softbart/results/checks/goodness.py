"""How well a model fits its training rows."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ...columns.sample import Sample, thinned
from ..effects import averaging
from ..effects.population import Population
from ..effects.scenarios import Scenario
from ..plots import figures
from ..posterior import Posterior
from ..predictions.new_rows import NewRows
from ..predictions.prediction import PredictionResults
from ..predictions.quantities import quantity

if TYPE_CHECKING:
    from matplotlib.figure import Figure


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


def plot(posterior: Posterior, sample: Sample, alpha: float, ax: Any) -> "Figure":
    family, mean = posterior.family, quantity(posterior, "mean")
    if not family.is_classes:
        sample = sample.take(thinned(len(sample), figures.MAX_POINTS))
    observed, new = family.read(sample), NewRows.of_sample(posterior.model, sample)
    y, trials = family.target(observed), observed.size * observed.cases
    if family.is_classes:
        return figures.calibration(
            y, mean.mean(new.rows), trials, mean.name, mean.levels, alpha, ax
        )
    table = PredictionResults(mean, new)._table(alpha, False)
    return figures.fit(y, table, observed.exact == 1, mean.name, not family.is_identity, alpha, ax)
