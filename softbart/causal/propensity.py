"""Each row's chance of each arm: estimated, known from the design, or the user's own."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from .. import _args
from ..columns.sample import per_row
from ..columns.values import as_numbers, label
from ..formula.expressions import Columns, Expression, Reader
from ..posterior.draws import Posterior
from ..storage import models
from .score import Score


class Given(Expression):
    """A column of the user's own propensities."""

    is_supplied = True

    def __init__(self, name: str) -> None:
        super().__init__(name, [name], {}, bare=True)

    def to_dict(self) -> dict[str, Any]:
        return {"supplied": self.name}


@dataclass(frozen=True)
class Propensity:
    scores: Sequence[Expression] = ()  # one for each arm; of two arms, only the second's
    known: Sequence[float] = ()  # for each arm, if there are no scores
    is_estimated: bool = False  # whether those are just the arms' shares of the clusters

    @property
    def terms(self) -> list[Expression]:
        """Those that the outcome's model sees. The control's follows from them."""
        return list(self.scores[len(self.scores) > 1 :])

    def at(self, columns: Columns) -> np.ndarray:
        """As (row, arm)."""
        if self.known:
            return np.tile(self.known, (len(next(iter(columns.values()))), 1))
        each = [score.evaluate(columns).to_numpy(float) for score in self.scores]
        chances = np.array(each if each[1:] else [1 - each[0], each[0]]).T
        return chances / chances.sum(axis=1, keepdims=True) if each[1:] else chances

    def to_dict(self) -> dict[str, Any]:
        saved = [
            score.posterior.model.to_dict() | models.record_to_dict(score.posterior.record, False)
            for score in self.scores
            if isinstance(score, Score)
        ]
        names = [score.name for score in self.scores]
        estimated = {"is_estimated": True} if self.is_estimated else {}
        return {"names": names, "models": saved, "known": list(self.known)} | estimated

    @classmethod
    def from_dict(cls, saved: Mapping[str, Any], read: Reader) -> "Propensity":
        names, known = list(map(str, saved["names"])), list(map(float, saved.get("known", [])))
        if not saved["models"]:
            return cls([Given(name) for name in names], known, bool(saved.get("is_estimated")))
        fits = (
            Posterior(models.read_model(m, read), models.read_record(m), 1) for m in saved["models"]
        )
        return cls([Score(*each) for each in zip(names, fits, strict=True)])


def column_names(given: Any) -> list[str]:
    """Those of the data that the argument names."""
    each = given.values() if isinstance(given, Mapping) else given
    each = each if isinstance(given, list | tuple | Mapping) else [given]
    return [name for name in each if isinstance(name, str)]


def read(
    given: Any, frame: pd.DataFrame, arms: Sequence[str], sorted_arms: Sequence[str]
) -> list[float] | list[pd.Series]:
    """A number or a column for each arm. Unlabelled ones are in the order of `sorted_arms`."""
    if isinstance(given, bool):
        raise TypeError(f"propensity must be a number, or values for each row, not {given!r}.")
    is_each = isinstance(given, list | tuple | np.ndarray) and len(given) == len(arms) != len(frame)
    if isinstance(given, pd.DataFrame) and set(map(label, given)) != set(arms):
        given = given.to_numpy() if given.index.equals(frame.index) else given
    if isinstance(given, Mapping | pd.DataFrame):
        by_arm = {label(arm): own for arm, own in given.items()}
    elif is_each or np.ndim(given) == 2:
        each = list(given) if is_each else list(np.transpose(given))
        by_arm = dict(zip(sorted_arms, each, strict=False)) if len(each) == len(arms) else {}
    elif isinstance(given, Real) and abs(len(arms) * float(given) - 1) < 0.01 and len(arms) > 2:
        by_arm = dict.fromkeys(arms, 1 / len(arms))
    else:
        by_arm = {arms[1]: given} if len(arms) == 2 else {}
    if set(by_arm) != set(arms) and not (len(arms) == 2 and set(by_arm) == {arms[1]}):
        raise ValueError(
            f"propensity needs a number or a column for each of the arms "
            f"{_args.listing(arms, 12)}: a dict or a frame with those names, or an array with a "
            f"column for each."
        )
    is_known = all(isinstance(own, Real) for own in by_arm.values())
    values = {arm: _checked(own, frame) for arm, own in by_arm.items()}
    if arms[0] not in values:
        values[arms[0]] = 1 - values[arms[1]]
    totals = np.sum([own.to_numpy() for own in values.values()], axis=0)
    if (wrong := np.abs(totals - 1) > 0.015).any():
        raise ValueError(
            f"The arms' propensities must sum to 1, but in row {frame.index[wrong.argmax()]} they "
            f"sum to {totals[wrong][0]:g}."
        )
    if is_known:
        return [float(values[arm].iloc[0] / totals[0]) for arm in arms]
    return [values[arm] for arm in arms]


def _checked(given: Any, frame: pd.DataFrame) -> pd.Series:
    given = np.full(len(frame), float(given)) if isinstance(given, Real) else given
    values = as_numbers(per_row("propensity", given, frame), "propensity")
    if np.isnan(values).any():
        raise ValueError(
            f"The propensity is missing in row {frame.index[np.isnan(values).argmax()]}. Your own "
            "are not imputed: fill them in, or leave propensity= out to have them estimated."
        )
    if (bad := ~((values > 0) & (values < 1))).any():
        raise ValueError(
            f"A propensity must lie strictly between 0 and 1, but row {frame.index[bad.argmax()]} "
            f"has {values[bad][0]:g}. A row that could not get every arm tells nothing of an "
            f"effect."
        )
    return pd.Series(values, frame.index)
