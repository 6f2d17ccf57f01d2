"""The model of an outcome whose varying term is a treatment."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from .. import _args
from ..columns import frames
from ..columns.sample import Sample
from ..columns.values import label
from ..design.design import Rows
from ..design.links import Block
from ..families.shared.base import LinkPlan
from ..formula.expressions import Expression, Reader
from ..sampling.components.base import Component
from ..sampling.structure import Model
from ..storage import models
from . import overlap
from .constant_effect import ConstantEffect
from .overlap import Assignment
from .propensity import Given, Propensity


@dataclass(frozen=True)
class CausalModel(Model):
    propensity: Propensity = field(kw_only=True)

    @property
    def treatment(self) -> str:
        return self.design.varying[0].term.name

    @property
    def arms(self) -> list[str]:
        """The control comes first."""
        return [label(level) for level in self.design.varying[0].levels]

    def arm_of(self, rows: Rows) -> np.ndarray:
        """The number of each row's arm."""
        got = rows.varying > self.design.varying[0].lowest + 0.5
        return np.arange(1, len(got) + 1) @ got

    def assignment(self, sample: Sample) -> Assignment:
        arm = self.arm_of(self.design.encode(sample.columns, warn=False))
        chances, cases = self.propensity.at(sample.columns), self.family.read(sample).cases
        return Assignment(self.treatment, self.arms, arm, chances, cases)

    def _varying(self, block: Block, plan: LinkPlan) -> list[Component]:
        return super()._varying(block, plan) + [
            ConstantEffect(name, self.design, plan, is_multiplied=True, column=column)
            for column, name in enumerate(self.named_by_column("constant", plan))
        ]

    def completed(self, frame: pd.DataFrame, training: Sample | None) -> pd.DataFrame:
        """Training rows, known by their labels and confounders, get their own propensities."""
        own = [score.name for score in self.propensity.scores if isinstance(score, Given)]
        if not (absent := [name for name in own if name not in frame]):
            return frame
        places = np.full(len(frame), -1)
        if training is not None and training.index.equals(frame.index):
            places = np.arange(len(frame))
        elif training is not None and training.index.is_unique:
            places = training.index.get_indexer(frame.index)
        shared = [v for v in self.design.term_variables if v != self.treatment and v in frame]
        if training is not None and (places >= 0).all():
            known = training.take(places).columns
            new = frames.select(frame, shared)
            if all(known[v].astype(object).equals(new[v].astype(object)) for v in shared):
                return frame.assign(**{name: known[name].to_numpy() for name in absent})
        if needed := [name for name in absent if name in self.design.variables]:
            raise ValueError(
                "The model was fitted with your own propensities, so other rows than the training "
                f"rows need theirs too, in {_args.listing(needed)}."
            )
        return frame

    @property
    def checks(self) -> dict[str, Callable[[Any], Any]]:
        return {"overlap": lambda seen: overlap.check(self.assignment(seen.sample))}

    @property
    def effect_variables(self) -> list[str]:
        return [self.treatment]

    @property
    def title(self) -> str:
        return "Causal forest"

    def notes(self) -> list[str]:
        control = f"The control is {self.treatment} = {self.arms[0]}."
        if self.propensity.known and not self.propensity.is_estimated:
            return [f"{control} The arms are taken to have been assigned at random."]
        return [
            f"{control} The effect is causal only if the predictors hold every confounder, and "
            "none is a consequence of the treatment."
        ]

    def to_dict(self) -> dict[str, Any]:
        return super().to_dict() | {"causal": self.propensity.to_dict()}

    @classmethod
    def from_dict(cls, saved: Mapping[str, Any], read: Reader) -> "CausalModel":
        propensity = Propensity.from_dict(saved["causal"], read)
        scores = {score.name: score for score in propensity.scores}

        def read_term(term: Mapping[str, Any]) -> Expression:
            return scores[term["supplied"]] if "supplied" in term else read(term)

        model = models.read_model(saved, read_term)
        return cls(model.design, model.family, model.settings, propensity=propensity)
