"""What the checks of a model against its data look at."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..columns.sample import Sample, thinned
from ..design.scaling import mean_and_sd
from ..posterior.draws import Posterior
from ..posterior.new_rows import NewRows

N_DRAWS = 100  # enough for a mean and a rough variance, at a small share of the fit's cost
MAX_ROWS = 5000  # for checks that do not look for single rows


class Finding(NamedTuple):
    text: str
    remedy: str
    is_serious: bool = False  # whether it changes the answer much
    rows: str = ""  # their labels, which a file without data leaves out


class Evidence:
    """The response and the fit of each row, in units in which their squares are safe."""

    def __init__(self, posterior: Posterior, sample: Sample) -> None:
        self.whole, self.posterior, self.sample = posterior, posterior.at_most(N_DRAWS), sample
        self.family, self.design = posterior.family, posterior.design
        self.rows = NewRows.of_sample(posterior.model, sample).rows
        self.observed = self.family.training(sample)
        self.unit = self.family.scale if self.family.is_identity else 1.0

        def block(part: slice) -> np.ndarray:
            means = self.family.fitted(self.posterior.at(self.rows.take(part))) / self.unit
            mean, sd = mean_and_sd(means, 0)
            return np.array([mean, sd**2])

        self.mean, self.variance = self.posterior.fill(block, len(sample))
        self.y = self.family.target(self.observed) / self.unit
        self.some = thinned(len(sample), MAX_ROWS)

    def labels(self, places: np.ndarray) -> str:
        """Of the first few of these rows."""
        return ", ".join(map(str, self.sample.index[places[:5]])) + ", ..." * (len(places) > 5)

    @cached_property
    def columns(self) -> dict[str, pd.Series]:
        """The predictors, and the user's columns that the model leaves out."""
        own = {name: self.sample.columns[name] for name in self.design.variables}
        return own | self.sample.others

    @cached_property
    def errors(self) -> np.ndarray:
        """Residuals, evened out by the weights."""
        fitted, parameters = self.mean * self.unit, self.posterior.own_parameters
        return self.family.errors(self.observed, fitted, parameters) / self.unit

    @cached_property
    def pearson(self) -> np.ndarray:
        """For the first link: each row's squared Pearson residual, and its leverage. Or NaN."""

        def block(part: slice) -> np.ndarray:
            at, observed = self.posterior.at(self.rows.take(part)), self.observed.take(part)
            mean, sd = mean_and_sd(self.family.residuals(observed, at)[..., 0], 0)
            noise = np.sqrt(np.mean(self.family.sensitivity(observed, at)[1][..., 0] ** 2, axis=0))
            noise[noise * np.maximum(observed.size, 1) < 0.03] = np.nan
            return (np.array([mean, sd]) / noise) ** 2

        return self.posterior.fill(block, len(self.y))

    @cached_property
    def scores(self) -> np.ndarray:
        """Each row's residual for the last link, in its own s.d., with wild ones reined in."""

        def block(part: slice) -> np.ndarray:
            at, observed = self.posterior.at(self.rows.take(part)), self.observed.take(part)
            errors = self.family.residuals(observed, at)[..., -1].mean(axis=0)
            if self.family.is_survival and not self.family.has_noise:  # its s.d. tells the outcome
                return errors[None]
            sd = self.family.sensitivity(observed, at)[1][..., -1].mean(axis=0)
            return np.nan_to_num(errors / sd)[None]

        scores = self.posterior.fill(block, len(self.y))[0]
        return np.clip(scores, *np.quantile(scores, [0.01, 0.99]))

    @cached_property
    def column_shares(self) -> np.ndarray:
        """Of all branches, for each column of the trees."""
        counts = np.zeros(len(self.rows.X))
        for role in self.design.forests:
            for forest in self.posterior.forests(role):
                counts += np.bincount(forest.trees.branches()[1], minlength=len(counts))
        return counts / max(counts.sum(), 1)

    @cached_property
    def simulated(self) -> np.ndarray:
        """New responses as (draw, row), for `some` rows."""
        at = self.posterior.at(self.rows.take(self.some))
        return self.family.random(np.random.default_rng(0), at)
