"""What every corrected estimate of one fit shares: its rows, their units, and their balance."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ..averaging import people
from ..columns.sample import Sample, thinned
from ..posterior.draws import Posterior
from ..posterior.new_rows import NewRows
from .balancing import Balance, GroupEffects, Kept, group_columns
from .channels import ByLink, Training
from .features import Features, ranked_columns
from .influence import Resampling
from .units import Units
from .whitening import Whitening

N_CORRECTED = 500  # draws. A correction leaves little of their spread, so each can serve several.
N_DRAWS = 24  # for what needs only a posterior mean
N_ROWS = 2048  # for the strength of the signal
WIDEST_UNIT = 2.0  # of the link: a logit's noise at even odds. Rarer events bend no more.


class Study:
    """The training rows, with each case of a row alike."""

    def __init__(self, posterior: Posterior, sample: Sample, groups: str, most: int = 0) -> None:
        """`groups` is as in `effects`. `most` is a limit of its own on the draws."""
        self.has_trees, self.groups = (
            any(link.usage.any() or link.forests for link in posterior.mean_links),
            groups,
        )
        self.posterior = posterior.at_most(
            most or (N_CORRECTED if self.has_trees else posterior.size)
        )
        self.rough, (n_chains, n_draws) = self.posterior.at_most(N_DRAWS), posterior.shape
        # For each of all the draws, the one that stands for it.
        nearest = np.arange(n_draws) * self.posterior.shape[1] // n_draws
        self.stand_ins = np.add.outer(
            np.arange(n_chains) * self.posterior.shape[1], nearest
        ).ravel()
        family, design, used = posterior.family, posterior.design, sample.weighted
        rows = NewRows.of_sample(posterior.model, used).rows
        source, observed = family.case_by_case(family.training(used))
        earlier = people.earlier_rows(design, used, family.read(used))[source]
        self.whitening = Whitening(self.rough, used, rows)
        self.training = Training(rows.take(source), observed, earlier, self.whitening)
        self.units = Units.of(design, used, rows, observed.cases.sum(), groups != "sample").take(
            source
        )
        kept = np.arange(len(sample)) if sample.weights is None else np.flatnonzero(sample.weights)
        self.sample, self.places = sample, kept[source]  # of each row here, in the sample

    @cached_property
    def portions(self) -> np.ndarray:
        """Each row's share of the cases of the sample's row that it comes from."""
        cases = self.training.observed.cases
        return cases / np.bincount(self.places, cases)[self.places]


class Weighing:
    """A study's residuals of some kind, ready to be weighted."""

    def __init__(self, study: Study, channels: ByLink) -> None:
        self.study, self.channels = study, channels
        rows, cases = study.training.rows, study.training.observed.cases
        slopes, sds = channels.sensitivity(study.rough)
        reach = np.divide(slopes, sds, out=np.zeros(sds.shape), where=sds > 0)
        counts = (cases * study.units.weights)[:, None]
        self.slopes, self.precisions = study.whitening(slopes.T).T, reach**2 * counts
        # What turns a row's weight over its precision into the weight of its residual.
        self.scores = np.divide(reach * counts, sds, out=np.zeros(sds.shape), where=sds > 0)
        links, copies = channels.links(study.posterior), channels.copies
        by_link = [[GroupEffects(term) for term in link.group_effects] for link in links[::copies]]
        self.effects = [own for own in by_link for _ in range(copies)]  # of each channel
        every = [own for each in by_link for own in each]
        # The copies of a link share its effects, of which each alone would see only a part. A
        # survey's weights must not be evened out between groups, so there they count for nothing.
        self.group_scale = 1e-4 if study.posterior.design.sampling.weights else copies**0.5
        self.resampling = Resampling(
            study.posterior,
            study.stand_ins,
            channels,
            study.units,
            sds,
            every,
            study.groups != "sample",
        )
        totals = self.precisions.sum(axis=0).reshape(-1, copies).sum(axis=1).repeat(copies) + 1e-100
        self.units = np.sqrt(np.sum(counts * (self.precisions > 0), axis=0) / totals).clip(
            1e-100, WIDEST_UNIT
        )
        ranked = ranked_columns(study.rough)
        self.features = Features(study.posterior.design, rows, ranked, cases.sum(), self._signal())
        self.sizes = [len(own) for own in self.features(rows.take(slice(1)))]

    def _signal(self) -> float:
        """The fitted link's variance over a typical row's noise, in the strongest channel."""
        some = thinned(len(self.precisions), N_ROWS)
        rows, found = self.study.training.rows.take(some), []
        links = self.channels.links(self.study.rough)
        for link, weights, unit in zip(
            links, self.precisions[some].T + 1e-300, self.units, strict=True
        ):
            fit = sum(c.mean(rows) for c in link.components if c.is_fixed_effect) / link.plan.unit
            found.append(
                np.average((fit - np.average(fit, weights=weights)) ** 2, weights=weights) / unit**2
            )
        return float(max(found))

    @cached_property
    def balance(self) -> Balance:
        rows = self.study.training.rows
        whitening = self.study.whitening
        shared = Kept(whitening.of(lambda part: self.features(rows.take(part)).stacked), len(rows))
        groups = [
            whitening(group_columns(own, rows)).tocsr() * self.group_scale for own in self.effects
        ]
        return Balance(shared, groups, self.precisions, self.units)

    def by_term(self, by_channel: Sequence[np.ndarray]) -> list[np.ndarray]:
        """Weights on each channel's effects, as weights on each random term's."""
        copies, parts = self.channels.copies, []
        for first in range(0, len(by_channel), copies):
            if effects := self.effects[first]:
                total = np.sum(by_channel[first : first + copies], axis=0) / self.group_scale
                parts += np.split(total, np.cumsum([own.size for own in effects])[:-1])
        return parts
