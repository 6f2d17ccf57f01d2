"""A model whose chains sample different priors, so that their draws together are a mixture."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from ..sampling.settings import Settings
from ..sampling.structure import Link, Model


@dataclass(frozen=True)
class Mixture(Model):
    members: Sequence[Settings] = field(kw_only=True)  # chains take these in turn, in equal pairs

    def of_chain(self, number: int) -> Model:
        return Model(self.design, self.family, self.members[number % len(self.members)])

    @property
    def chain_kinds(self) -> Sequence[int]:
        return [self.members.index(member) for member in self.members]

    @cached_property
    def links(self) -> dict[str, Link]:
        each = [self.of_chain(number).links for number in range(len(self.members))]
        links = {}
        for name, link in each[0].items():
            alike = defaultdict(list)  # only some members may have a smooth part
            for component in (own for member in each for own in member[name].components):
                alike[component.name].append(component)
            links[name] = Link(link.plan, [parts[0].pooled(parts) for parts in alike.values()])
        return links

    @property
    def prior_name(self) -> str:
        names = {self.of_chain(number).prior_name for number in range(len(self.members))}
        return "Ensemble" if len(names) > 1 else names.pop()

    def prior_notes(self) -> list[str]:
        shares = (
            f"{count / len(self.members):.0%} {member.n_trees} trees with {member.prior!r}"
            for member, count in Counter(self.members).most_common()
        )
        return [f"The chains are an ensemble: {'; '.join(shares)}."]

    def to_dict(self) -> dict[str, Any]:
        return super().to_dict() | {"members": [member.to_dict() for member in self.members]}
