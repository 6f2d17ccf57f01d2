"""Right-censored times whose log is normal: an accelerated failure time model."""

import ast
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri_exp

from .._core.chain import Step
from .._core.link import Link
from .._core.steps.latent import Censored
from ..columns.sample import Sample, thinned
from ..columns.values import as_numbers, kind_of
from ..design.design import Design
from ..formula.expressions import Expression
from .shared import quantiles, reading
from .shared.base import At, Observed, Parameters, Setup
from .shared.location import Location

MAX_PAIRED = 2000  # rows, for the concordance


@dataclass(frozen=True)
class AFT(Location):
    censored_code: int = 0  # the event's is one more
    longest: float = 0.0  # of the training times; 0 in older files, which lack it

    name, link_name = "aft", "log"
    weights_are = ""
    reweighs = is_survival = True
    checks = ("duplicates", "groups", "small levels", "wild times", "uneven noise")

    @classmethod
    def suits(cls, response: Expression, rows: Sample) -> bool:
        return response.outer_function == "Surv"

    @classmethod
    def learn(cls, response: Expression, rows: Sample, offset: np.ndarray) -> Self:
        if not cls.suits(response, rows) or len(response.parts) > 2:
            raise ValueError(
                f"The aft family needs the response Surv(time, status), not {response.name!r}. It "
                "takes right censoring, and no entry times or intervals."
            )
        # As in R, the status is 1 and 2 if its largest value is 2.
        code = int(np.nanmax(_status(response, rows)) == 2)
        observed = cls(response, None, 0.0, 1.0, code).read(rows)
        if not observed.exact.any():
            raise ValueError(
                f"{response.name!r} has no events: every row, from row {rows.index[0]} on, is "
                "censored. The status is 1 or TRUE for an event."
            )
        return replace(
            cls._spanning(response, None, np.log(observed.y) - offset),
            censored_code=code,
            longest=float(observed.y.max()),
        )

    def read(self, rows: Sample) -> Observed:
        part, code = self.response.parts[0], self.censored_code
        times = part.evaluate(rows.columns)
        if "date" in kind_of(times):
            raise ValueError(f"{part.name!r} holds dates. For times, subtract each row's start.")
        y, status = as_numbers(times, part.name), _status(self.response, rows)
        reading.require(y > 0, y, rows, f"The times in {part.name!r} must be positive")
        rule = f"The status must be 0/1, FALSE/TRUE or 1/2, here with {code + 1} for an event"
        advice = (
            "For other codes, write Surv(time, status == code). That counts the other codes as "
            "censored, which overstates the risk if they are competing events."
        )
        reading.require(np.isin(status - code, [0, 1]), status, rows, f"{rule}. {advice}")
        observed = self._observed(np.where(np.isnan(status), np.nan, y), rows)
        return observed._replace(exact=(status == code + 1).astype(float))

    def _scaled(self, observed: Observed, shift: np.ndarray) -> np.ndarray:
        return super()._scaled(observed._replace(y=np.log(observed.y)), shift)

    def own_steps(self, link: Link, setup: Setup, y: np.ndarray) -> dict[str, Step]:
        return {"censored": Censored(link, y, setup.observed.exact)}

    def mean(self, link: np.ndarray, parameters: Parameters) -> np.ndarray:
        return np.exp(np.clip(link, -700, 700))

    def log_density(self, observed: Observed, at: At) -> np.ndarray:
        sd, logs = self.noise(at), np.log(observed.y)
        scores = (logs - at.link) / sd
        density = -0.5 * scores**2 - (np.log(sd) + 0.5 * np.log(2 * np.pi)) - logs
        censored = observed.exact == 0
        density[:, censored] = log_ndtr(-scores[:, censored])
        return density

    def cdf(self, y: np.ndarray, at: At) -> np.ndarray:
        with np.errstate(divide="ignore"):
            return ndtr((np.log(np.maximum(y, 0)) - at.link) / self.noise(at))

    def random(self, rng: np.random.Generator, at: At) -> np.ndarray:
        return self.mean(at.link + self.noise(at) * rng.standard_normal(at.link.shape), {})

    def quantile(self, at: At, probability: float) -> np.ndarray:
        return self.mean(quantiles.of_normals(at.link, self.noise(at), probability), {})

    def errors(self, observed: Observed, fitted: np.ndarray, parameters: Parameters) -> np.ndarray:
        """Of the log times. A censored one is drawn from what it may be."""
        errors, sigma = np.log(observed.y / fitted), parameters["sigma"].mean()
        beyond = log_ndtr(-errors / sigma) - np.random.default_rng(0).exponential(size=len(errors))
        return np.where(observed.exact, errors, -sigma * ndtri_exp(beyond))

    def describe(self, kind: str) -> str:
        return "log of " * (kind == "link") + f"median {self.response.parts[0].name}"

    def score(self, observed: Observed, fitted: np.ndarray) -> tuple[str, float]:
        """Harrell's concordance."""
        some = thinned(len(fitted), MAX_PAIRED)
        y, exact, fitted = observed.y[some], observed.exact[some] == 1, fitted[some]
        earlier = exact[:, None] & ((y[:, None] < y) | ((y[:, None] == y) & ~exact))
        agreement = (np.sign(fitted - fitted[:, None])[earlier] + 1) / 2
        return "Concordance", float(agreement.mean()) if len(agreement) else 0.5

    def _beyond(self, observed: Observed, at: At) -> tuple[np.ndarray, np.ndarray]:
        """Each time's standard score, and the mean score of the times beyond it."""
        scores = (np.log(observed.y) - at.link) / self.noise(at)
        return scores, np.exp(-(scores**2) / 2 - log_ndtr(-scores)) / np.sqrt(2 * np.pi)

    def residuals(self, observed: Observed, at: At) -> np.ndarray:
        return (np.where(observed.exact, *self._beyond(observed, at)) * self.noise(at))[..., None]

    def sensitivity(self, observed: Observed, at: At) -> tuple[np.ndarray, np.ndarray]:
        scores, beyond = self._beyond(observed, at)
        slope = np.where(observed.exact, 1, np.clip(beyond * (beyond - scores), 0, 1))
        return slope[..., None], (np.sqrt(slope) * self.noise(at))[..., None]

    def response_mean(self, at: At) -> np.ndarray:
        return self.mean(at.link + self.noise(at) ** 2 / 2, {})

    def counts(self, observed: Observed) -> list[str]:
        n, parts = int(observed.exact.sum()), self.response.parts
        how = ""
        if len(parts) > 1:
            is_code = isinstance(parts[1].tree, ast.Name)
            how = f" ({parts[1].name}{f' = {self.censored_code + 1}' * is_code})"
        return [f"There are {n:,} events{how}, and {len(observed.y) - n:,} rows are censored."]

    def notes(self, design: Design) -> list[str]:
        return [
            "Log times are normal, with s.d. sigma. predict() gives the median time.",
            *super().notes(design),
        ]


def _status(response: Expression, rows: Sample) -> np.ndarray:
    if len(response.parts) == 1:
        return np.ones(len(rows))
    part = response.parts[1]
    try:
        return as_numbers(part.evaluate(rows.columns), part.name)
    except ValueError as error:
        raise ValueError(
            f"{error} Name the event, as in Surv(time, {part.name} == 'dead')."
        ) from None
