"""Two classes, or successes among trials, on the log odds."""

import ast
import re
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from scipy.special import betainc, betaln, expit, log_expit, logit

from .. import _args
from .._core.chain import Step
from .._core.steps.likelihoods import Canonical
from ..columns import frames
from ..columns.sample import Sample
from ..columns.values import as_numbers
from ..formula.expressions import Expression
from .shared import reading
from .shared.base import At, Family, Observed, Parameters, Setup
from .shared.binary import Binary

TOTAL = re.compile(
    r"n|(n[_.]?)?(tot|total|trials?|tested|exposed|attempts)|total[_.]\w+|size|denom\w*",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Logit(Binary):
    """The response is the share of successes, and a row's size is its number of trials."""

    name = link_name = "logit"
    weights_are = "cases"
    checks = (*Binary.checks, "overdispersion")
    if_overdispersed = "Give each row a random effect: add a column of row numbers, and (1 | row)."

    @classmethod
    def suits(cls, response: Expression, rows: Sample) -> bool:
        return response.outer_function == "cbind"

    @classmethod
    def learn(cls, response: Expression, rows: Sample, offset: np.ndarray) -> Self:
        if cls.suits(response, rows) and len(response.parts) != 2:
            raise ValueError(
                f"{response.name!r} must have two columns: cbind(successes, failures)."
            )
        advice = " For counts of trials, write cbind(successes, failures) ~ ..."
        levels = (
            None
            if cls.suits(response, rows)
            else reading.two_levels(response, rows, cls.name, advice)
        )
        observed = cls(response, levels, 0.0, 1.0).read(rows)
        trials = observed.size * observed.cases
        if not 0 < observed.y @ trials < trials.sum():
            raise ValueError(f"{response.name!r} has no successes, or no failures, in any row.")
        if not levels:
            _doubt_the_failures(response, observed)
        return cls(
            response, levels, float(logit(observed.y @ trials / trials.sum()) - offset.mean()), 1.0
        )

    def read(self, rows: Sample) -> Observed:
        if self.levels:
            return super().read(rows)
        successes, failures = (
            as_numbers(p.evaluate(rows.columns), p.name) for p in self.response.parts
        )
        rule = f"{self.response.name!r} cannot have more successes than trials"
        reading.require(~(failures < 0), failures, rows, f"{rule}: failures must not be negative")
        successes = reading.counts(successes, rows, "Successes")
        trials = successes + reading.counts(failures, rows, "Failures")
        shares = self._observed(successes / np.maximum(trials, 1), rows)
        return shares._replace(size=np.maximum(np.nan_to_num(trials, nan=1), 0))

    @property
    def size_is_trials(self) -> bool:
        return not self.levels

    def case_by_case(self, observed: Observed) -> tuple[np.ndarray, Observed]:
        counts = np.round(np.array([1 - observed.y, observed.y]).T * observed.size[:, None])
        row, y = np.nonzero(counts)
        ones = np.ones(len(row))
        return row, Observed(1.0 * y, ones, counts[row, y] * observed.cases[row], ones)

    def sizes(self, frame: pd.DataFrame) -> np.ndarray:
        known = [name for name in self.response.variables if name in frame.columns]
        if self.levels or not known:
            return super().sizes(frame)
        columns = frames.select(frame, known)
        if len(known) == len(self.response.variables):
            return self.read(Sample(columns)).size
        # In cbind(k, n - k), the trials do not depend on the successes that new rows lack.
        tried = []
        for value in (0.0, 1.0):
            filled = dict.fromkeys(self.response.variables, pd.Series(value, frame.index)) | columns
            tried.append(np.sum([part.where_defined(filled) for part in self.response.parts], 0))
        if not np.allclose(tried[0], tried[1], equal_nan=True):
            return super().sizes(frame)
        return np.nan_to_num(reading.counts(tried[0], Sample(columns), "Trials"), nan=1)

    def steps(self, setup: Setup) -> dict[str, Step]:
        return setup.expanded(Canonical, 1.0, logistic=True)

    def mean(self, link: np.ndarray, parameters: Parameters) -> np.ndarray:
        return expit(link)

    def log_density(self, observed: Observed, at: At) -> np.ndarray:
        successes, n = observed.y * observed.size, observed.size
        ways = -np.log1p(n) - betaln(successes + 1, n - successes + 1)
        return ways + n * log_expit(at.link) - (n - successes) * at.link

    def sensitivity(self, observed: Observed, at: At) -> tuple[np.ndarray, np.ndarray]:
        slope = expit(at.link) * expit(-at.link) * (observed.size > 0)
        return slope[..., None], np.sqrt(slope / np.maximum(observed.size, 1))[..., None]

    def cdf(self, y: np.ndarray, at: At) -> np.ndarray:
        k = np.floor(y * np.maximum(at.size, 1) + 1e-6)
        below = betainc(np.maximum(at.size - k, 1), np.maximum(k, 0) + 1, expit(-at.link))
        return np.where(k < 0, 0, np.where(k >= at.size, 1, below))

    def random(self, rng: np.random.Generator, at: At) -> np.ndarray:
        return rng.binomial(at.size.astype(np.int64), expit(at.link)) / np.maximum(at.size, 1)

    def interval(self, at: At, alpha: float) -> np.ndarray:
        return (Binary if self.levels else Family).interval(self, at, alpha)

    def steps_per_unit(self, at: At) -> np.ndarray:
        return np.maximum(at.size, 1)

    def _mean_name(self, level: str = "level") -> str:
        return super()._mean_name() if self.levels else f"P({self.response.parts[0].name})"


def _doubt_the_failures(response: Expression, observed: Observed) -> None:
    """Warn where the second column of cbind() looks like the number of trials."""
    first, second = response.parts
    successes, failures = np.round(observed.size * [observed.y, 1 - observed.y])
    if not isinstance(second.tree, ast.Name) or (successes > failures).any():
        return
    is_fixed = len(failures) >= 6 and not np.ptp(failures) and np.ptp(successes) > 0
    # True failures that are so often matched by the successes would at times be passed.
    is_ceiling = np.count_nonzero((successes == failures) & (successes > 1)) >= 5
    if TOTAL.fullmatch(second.name) or is_fixed or is_ceiling:
        _args.warn(
            f"The second column of cbind() is taken for the failures, but {second.name!r} looks "
            f"like the number of trials. If it is, write cbind({first.name}, {second.name} - "
            f"{first.name}). If it is not, write I({second.name}) to silence this."
        )
