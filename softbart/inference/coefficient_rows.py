"""A table of coefficients as numbers, which a file can keep without the data."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import stdtr, stdtrit

from .. import _args
from ..posterior.draws import Posterior
from .averages import Averages, Axis, Caption

BENT = 0.05  # the p_bend below which a row is marked
NUMBERS = ("estimates", "errors", "free", "p_bend")


@dataclass(frozen=True)
class Coefficients:
    labels: pd.DataFrame  # of any block, `term`, `contrast`, and `why` a row has no number
    estimates: np.ndarray
    errors: np.ndarray
    free: np.ndarray  # degrees of freedom
    p_bend: np.ndarray
    draws: np.ndarray  # (draw, row)
    caption: Caption
    ratio: str  # the name of a coefficient's exponential, if that has a meaning

    def of_terms(self, names: Sequence[str]) -> "Coefficients":
        return self.take(np.flatnonzero(self.labels["term"].isin(names)))

    def take(self, rows: np.ndarray) -> "Coefficients":
        numbers = {name: getattr(self, name)[rows] for name in NUMBERS}
        labels = self.labels.iloc[rows].reset_index(drop=True)
        return replace(self, labels=labels, draws=self.draws[:, rows], **numbers)

    @property
    def p_values(self) -> np.ndarray:
        return 2 * stdtr(self.free, -np.abs(self.estimates) / np.maximum(self.errors, 1e-320))

    def ends(self, alpha: float) -> np.ndarray:
        reach = self.errors * stdtrit(self.free, 1 - alpha / 2)
        return np.array([self.estimates - reach, self.estimates + reach])

    @property
    def names(self) -> list[str]:
        """Of the rows, with their block first. A number is per unit unless it says otherwise."""
        return [
            "".join(f"{own}: " for own in block) + term + f", {contrast}" * (contrast != "per unit")
            for *block, term, contrast, _ in self.labels.to_numpy()
        ]

    @property
    def notes(self) -> list[str]:
        """On the rows that are marked, and on those without a number."""
        notes, labels = [], self.labels.assign(name=self.names)
        if (self.p_bend < BENT).any():
            most_bent = labels["term"][np.nanargmin(self.p_bend)]
            notes.append(
                "* One coefficient is not enough: the term curves, or interacts with another. See "
                f"plot_partial_dependence({most_bent!r}) and interactions()."
            )
        for why, rows in labels[labels["why"] != ""].groupby("why", sort=False):
            notes.append(f"No number for {_args.listing(rows['name'])}: {why}.")
        return notes

    def as_averages(self, posterior: Posterior, exp: bool) -> Averages:
        caption = self.caption._replace(notes=[*self.caption.notes, *self.notes])
        values = self.draws.reshape(*posterior.shape, -1).astype(float)
        axis = Axis(dict(self.labels.drop(columns="why").items()), {"Term": self.names})
        averages = Averages(
            values, [axis], "Coefficient", caption, posterior.kinds, 0.0,
            free=float(self.free.min()), n_imputations=len(posterior.parts),
        )  # fmt: skip
        if not exp:
            return averages
        if not self.ratio:
            _args.warn(
                "These coefficients are differences, so their exponentials are ratios only if the "
                "response is a natural log. Otherwise leave out exp=True, or use "
                'effects(compare="ratio").'
            )
        heading = self.ratio or "exp(coefficient)"
        caption = caption._replace(clauses=[*caption.clauses, "as a ratio"])
        return replace(
            averages, values=exponential(values), heading=heading, caption=caption, null=1.0
        )

    def to_dict(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in NUMBERS} | {
            "labels": {name: list(own) for name, own in self.labels.items()},
            "draws": ((self.draws - self.estimates) / self.errors.clip(1e-320)).astype(np.float32),
            "caption": [self.caption.subject, list(self.caption.clauses), list(self.caption.notes)],
            "ratio": self.ratio,
        }

    @classmethod
    def from_dict(cls, saved: Mapping[str, Any], n_draws: int) -> "Coefficients":
        labels = pd.DataFrame(saved["labels"]).map(str).astype(object)
        labels = labels[[*labels.columns.difference(own := ["term", "contrast", "why"]), *own]]
        estimates, errors, free, p_bend = (saved[name].reshape(len(labels)) for name in NUMBERS)
        draws = estimates + errors * saved["draws"].reshape(n_draws, len(labels))
        subject, *parts = saved["caption"]
        caption = Caption(str(subject), *(list(map(str, own)) for own in parts))
        return cls(labels, estimates, errors, free, p_bend, draws, caption, str(saved["ratio"]))


def exponential(values: np.ndarray) -> np.ndarray:
    return np.exp(np.clip(values, -700, 700))
