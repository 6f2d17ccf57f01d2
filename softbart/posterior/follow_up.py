"""How long a survival model's rows were followed, and the default times that come from that."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import _args
from ..columns.sample import Sample
from ..design.design import Rows
from ..families.shared import pieces
from . import over_time, quantities
from .draws import Posterior

N_DRAWS = 20  # for a rough median
COARSE = 0.01  # of a restricted mean


@dataclass(frozen=True)
class FollowUp:
    posterior: Posterior
    training: Sample | None
    saved_horizon: float | None

    @property
    def _by_stratum(self) -> np.ndarray:
        family = over_time.family_of(self.posterior, "This")
        if family.follow_up.any():
            return family.follow_up
        if self.training:  # an older file has its rows, or else the range of its log times
            return family.read(self.training).y.max(keepdims=True)
        return np.exp([min(family.centre + family.scale / 2, 700)])

    @property
    def longest(self) -> float:
        return float(self._by_stratum.max())

    def ends(self, rows: Rows) -> np.ndarray:
        """For each row, the last time at which a training row of its stratum was at risk."""
        return self._by_stratum[rows.strata if len(rows.strata) else np.zeros(len(rows), int)]

    @property
    def horizon(self) -> float:
        """A round time by which most events are seen, and at which a tenth of the rows are left."""
        if not self.training:
            return self.saved_horizon or float(self._by_stratum.min())
        observed = self.posterior.family.read(self.training)
        order, events = np.argsort(observed.latest), np.isfinite(observed.bounds[1])
        sums = np.cumsum([observed.cases[order], (observed.cases * events)[order]], axis=1)
        time = observed.latest[order][min(np.searchsorted(own, 0.9 * own[-1]) for own in sums)]
        time = min(time or np.inf, self._by_stratum.min()) or self._by_stratum.max()
        unit = 10 ** (math.floor(math.log10(time)) - 1)
        return float(f"{math.floor(time / unit) * unit:.2g}")

    def quantity(self, kind: str, times: Any, is_curve: bool) -> quantities.Quantity:
        """By default it is a whole curve, or else taken at the horizon."""
        over_time.family_of(self.posterior, f'kind="{kind}"')
        if times is None and is_curve and kind != "rmst":
            times = np.linspace(0, self._by_stratum.min(), over_time.N_TIMES)[kind == "hazard" :]
        times = over_time.read_times(self.horizon if times is None else times)
        return over_time.quantity(self.posterior, kind, times)

    def mind_ties(self, wanted: quantities.Quantity) -> list[str]:
        """A note on a restricted mean of times so coarse that it matters when tied events came."""
        family = self.posterior.family
        if not (wanted.curve and wanted.curve.kind == "rmst" and self.training) or family.has_noise:
            return []
        observed, until = family.read(self.training), wanted.curve.times.max()
        moved = np.minimum(observed.y, until) - np.minimum(pieces.at_risk(observed)[1], until)
        gain = np.average(moved, weights=observed.cases)
        if gain < COARSE * np.average(np.minimum(observed.y, until), weights=observed.cases):
            return []
        return [
            "Tied times are taken to be rounded up, so their events count as midway since the time "
            f"before. If the times are exact, a restricted mean up to {until:g} is about "
            f"{gain:.2g} longer, as Kaplan-Meier's is: add up the survival at the times on record."
        ]

    def mind_medians(self, kind: str, rows: Rows, q: float = 0.5) -> list[str]:
        """Warn where a row's median or quantile is extrapolated, and give a note on that."""
        family = self.posterior.family
        if not (family.is_survival and kind in ("mean", "quantile") and len(rows)):
            return []
        rough, ends = self.posterior.at_most(N_DRAWS), self.ends(rows)
        if kind == "mean":
            name, is_beyond = "median time", quantities.quantity(rough, kind).mean(rows) > ends
        else:
            chances = rough.fill(
                lambda part: family.cdf(ends[part], rough.at(rows.take(part))), len(rows)
            )
            name, is_beyond = f"{q:g} quantile", chances.mean(axis=0) < q
        if not (count := np.count_nonzero(is_beyond)):
            return []
        note = (
            f"The {name} lies beyond the follow-up, which ends at {ends.min():g}, for "
            f"{count:,} of the {len(rows):,} rows. It is extrapolated there."
        )
        _args.warn(
            f'{note} Use survival(), or margins() and effects() with kind="survival" or "rmst".'
        )
        return [note]
