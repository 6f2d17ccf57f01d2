"""A model with its training rows: all that a chain needs."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._core.chain import Shared, Step
from .._core.link import Link
from ..columns.sample import Sample
from ..design.correlation import Layout
from ..design.design import Rows
from ..families.shared.base import Observed, Setup
from .record import Units
from .structure import Model


@dataclass(frozen=True)
class Problem:
    """Only rows of positive weight are here."""

    model: Model
    rows: Rows
    observed: Observed
    units: Units
    layout: Layout | None = None  # if the noise is correlated
    completions: Sequence["Problem"] = ()  # after imputation; chains take them in turn

    @classmethod
    def build(cls, model: Model, sample: Sample, units: Units | None = None) -> "Problem":
        """`units` are those of an earlier build, for chains that carry on."""
        return cls.pooled(model, sample.completions if model.design.imputation else [sample], units)

    @classmethod
    def pooled(
        cls, model: Model, samples: Sequence[Sample], units: Units | None = None
    ) -> "Problem":
        first = cls._of_one(model, samples[0], units)
        others = [cls._of_one(model, own, first.units) for own in samples[1:]]
        return replace(first, completions=[first, *others]) if others else first

    def of_chain(self, number: int) -> "Problem":
        own = self.completions[number % len(self.completions)] if self.completions else self
        return replace(own, model=self.model.of_chain(number))

    @classmethod
    def _of_one(cls, model: Model, sample: Sample, units: Units | None) -> "Problem":
        family, sample = model.family, sample.weighted
        rows, observed = model.design.encode(sample.columns, warn=False), family.read(sample)
        if units is None:
            noise = family.noise_units(rows, observed, model.settings.prior)
            weighted = rows.linear * family.root(observed) ** 2
            units = Units(*noise, np.linalg.eigh(weighted @ rows.linear.T)[1])
        correlation = model.design.correlation
        return cls(
            model, rows, observed, units, correlation.layout(sample) if correlation else None
        )

    def compose(self, bits: np.random.BitGenerator, n_burn: int) -> tuple[Shared, dict[str, Step]]:
        """The shared state and the named steps of one chain, in the order in which they run."""
        family, settings, links = self.model.family, self.model.settings, self.model.links
        shared = Shared(
            len(self.rows), bits, settings.eta, n_burn, family.may_anneal(self.observed)
        )
        root = family.root(self.observed)

        def fill(name: str, link: Link, rows: Rows | None = None) -> dict[str, Step]:
            if rows is None:
                return links[name].steps(link, self.rows, root, self.units)
            return links[name].steps(link, rows, np.ones(len(rows)), self.units)

        shifts = {name: link.components[0].at(self.rows) for name, link in links.items()}
        setup = Setup(
            shared, self.observed, shifts, root, settings.prior, self.units.noise, self.rows, fill
        )
        if self.layout and (correlation := self.model.design.correlation):
            setup = setup._replace(correlated=(correlation, self.layout))
        return shared, family.steps(setup)
