"""Student's t noise around the link, whose degrees of freedom are learned."""

from dataclasses import dataclass
from types import MappingProxyType
from typing import Self

import numpy as np
from scipy.special import betaln, ndtr, stdtr, stdtrit

from .._core.chain import Step
from .._core.link import Link
from .._core.steps.spread import StudentWeights
from ..columns.sample import Sample
from ..design.design import Design, Rows
from ..prior import Prior
from .shared import wild
from .shared.base import At, NoiseUnits, Observed, Parameters, Recorded, Setup
from .shared.location import Location


@dataclass(frozen=True)
class Student(Location):
    name = "student"
    reweighs = True
    if_not_a_mean = (
        "Under Student's t these are centres, which differ from means where there is skew."
    )
    floors = MappingProxyType({"df": (1.0, "Look for mistakes, or fit asinh() of the response.")})
    checks = (*Location.checks, "excused rows", "uneven noise", "response type", "range", "pile")

    def suited(self, design: Design, rows: Sample) -> Self:
        """Wild responses would set the scale of every prior, so they are left out of the range."""
        encoded = design.encode(rows.columns, warn=False)
        y = self.read(rows).y - encoded.offsets.sum(axis=0)
        is_wild = wild.mark(y, encoded)[0]
        return self._spanning(self.response, self.levels, y[~is_wild]) if is_wild.any() else self

    def noise_units(self, rows: Rows, observed: Observed, prior: Prior) -> NoiseUnits:
        middle, half = self.centre + rows.offsets.sum(axis=0), self.scale / 2
        is_wild = np.abs(observed.y - middle) > 1.001 * half
        return super().noise_units(
            rows, observed._replace(y=np.where(is_wild, middle, observed.y)), prior
        )

    def own_steps(self, link: Link, setup: Setup) -> dict[str, Step]:
        return {"student": StudentWeights(link)}

    def parameters(self, recorded: Recorded) -> dict[str, np.ndarray]:
        return super().parameters(recorded) | {"df": recorded.tape("student.df")[:, 0]}

    def log_density(self, observed: Observed, at: At) -> np.ndarray:
        df, scale = at.parameters["df"], self.noise(at)
        tail = (df + 1) / 2 * np.log1p(((observed.y - at.link) / scale) ** 2 / df)
        return -tail - (np.log(scale) + np.log(df) / 2 + betaln(df / 2, 0.5))

    def residuals(self, observed: Observed, at: At) -> np.ndarray:
        """A far row counts little, as it does in the fit."""
        df, errors = at.parameters["df"], observed.y - at.link
        return (errors * (df + 3) / (df + (errors / self.noise(at)) ** 2))[..., None]

    def sensitivity(self, observed: Observed, at: At) -> tuple[np.ndarray, np.ndarray]:
        df = at.parameters["df"]
        return np.ones(1), (self.noise(at) * np.sqrt((df + 3) / (df + 1)))[..., None]

    def cdf(self, y: np.ndarray, at: At) -> np.ndarray:
        return stdtr(at.parameters["df"], (y - at.link) / self.noise(at))

    def noise_quantiles(self, scores: np.ndarray, parameters: Parameters) -> np.ndarray:
        return -np.sign(scores) * stdtrit(np.median(parameters["df"]), ndtr(-np.abs(scores)))

    def random(self, rng: np.random.Generator, at: At) -> np.ndarray:
        return at.link + self.noise(at) * rng.standard_t(at.parameters["df"], at.link.shape)

    def notes(self, design: Design) -> list[str]:
        return ["The noise is sigma times Student's t with df degrees.", *super().notes(design)]
