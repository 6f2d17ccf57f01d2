"""The model of an outcome whose varying term is a treatment."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from ..families.shared.base import LinkPlan
from ..formula.expressions import Expression, Reader
from ..results.posterior import Posterior
from ..results.storage import models
from ..sampling.components.base import Component
from ..sampling.structure import Model
from . import overlap
from .constant_effect import ConstantEffect
from .score import Score


@dataclass(frozen=True)
class CausalModel(Model):
    score: Score = field(kw_only=True)

    @property
    def treatment(self) -> str:
        return self.design.varying[0].term.name

    def more_components(self, plan: LinkPlan) -> list[Component]:
        return [ConstantEffect("constant" + plan.suffix, self.design, plan, is_multiplied=True)]

    @property
    def checks(self) -> dict[str, Callable[[Any], Any]]:
        return {"overlap": lambda seen: overlap.check(self.score.evaluate(seen.sample.columns))}

    @property
    def effect_variables(self) -> list[str]:
        return [self.treatment]

    @property
    def title(self) -> str:
        return "Causal forest"

    def notes(self) -> list[str]:
        return [
            "The effect is causal only if the predictors hold every confounder, and none is a "
            "consequence of the treatment."
        ]

    def to_dict(self) -> dict[str, Any]:
        posterior = self.score.posterior
        saved = posterior.model.to_dict() | models.record_to_dict(posterior.record, False)
        return super().to_dict() | {"causal": {"names": [self.score.name], "models": [saved]}}

    @classmethod
    def from_dict(cls, saved: Mapping[str, Any], read: Reader) -> "CausalModel":
        (name,), (own,) = saved["causal"]["names"], saved["causal"]["models"]
        score = Score(name, Posterior(models.read_model(own, read), models.read_record(own), 1))

        def read_term(term: Mapping[str, Any]) -> Expression:
            return score if "supplied" in term else read(term)

        model = models.read_model(saved, read_term)
        return cls(model.design, model.family, model.settings, score=score)
