"""Proportional hazards, with a baseline that is constant in each of many pieces of time."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.special import logsumexp

from .._core.chain import Shared, Step
from .._core.steps.expanded import Expanded
from .._core.steps.hazard import Baseline, Trend
from ..columns.sample import Sample
from ..design.design import Design
from ..formula.expressions import Expression
from .shared import pieces, reading, tallies
from .shared.base import At, Family, LinkPlan, Observed, Parameters, Recorded, Setup
from .shared.scores import Regression, counts
from .shared.survival import Survival

N_STRETCHES = 12  # of time, in each of which a table of coefficients refits the baseline's level
FURTHEST = 1000  # times the follow-up: where a median that is never reached is put


@dataclass(frozen=True)
class Cox(Survival):
    """A link for each cause. Past the last cut, the last piece's hazard goes on."""

    cuts: list[float] = field(default_factory=list)  # before the first, the hazard is zero
    periods: list[int] = field(default_factory=list)  # each piece's, if there is a trend
    centres: list[float] = field(default_factory=list)  # each cause's crude log rate
    ends: list[float] = field(default_factory=list)  # each stratum's last time at risk

    name = "cox"
    sigma_mu_scale = 1.0
    weights_are = "cases"
    takes_strata = mean_has_parameters = True
    checks = (
        "weights",
        "duplicates",
        "groups",
        "people",
        "clusters",
        "small levels",
        "proportional hazards",
        "curves",
    )
    if_miscalibrated = 'Pass family="hazard", which lets hazard ratios change over time.'

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.cuts and not (np.isfinite(self.cuts).all() and (np.diff(self.cuts) > 0).all()):
            raise ValueError("The baseline's cuts are not finite and increasing.")

    @classmethod
    def learn(cls, response: Expression, rows: Sample, offset: np.ndarray) -> Self:
        if response.outer_function != "Surv" or len(response.parts) > 3:
            raise ValueError(
                f"The {cls.name} family needs the response Surv(time, status) or "
                f"Surv(start, stop, status), not {response.name!r}."
            )
        if response.censoring != "right":
            raise ValueError(
                f"The {cls.name} family takes only right censoring, and not {response.name!r}. "
                'Pass family="aft", with any variables of strata() as terms.'
            )
        family = cls(response, centre=0.0, scale=1.0, **cls.coding(response, rows))
        family.check_events(observed := family.read(rows), rows)
        if not observed.y.max() > (0 if observed.entry is None else observed.entry.min()):
            raise ValueError(
                f"Every time in {family.time_name!r} is zero, so there is no follow-up."
            )
        reading.require_near(offset, rows)
        start, stop = pieces.at_risk(observed)
        exposure = logsumexp(offset, b=observed.cases * (stop - start))
        centres = np.log(family._events(observed)) - exposure
        return replace(family, centres=centres.tolist(), longest=float(observed.y.max()))

    def suited(self, design: Design, rows: Sample) -> Self:
        observed, strata = self.read(rows), np.zeros(len(rows), int)
        for term in design.strata:
            strata = term.read(rows.columns).values
        ends = [float(observed.y[strata == k].max()) for k in range(strata.max() + 1)]
        return replace(self, cuts=pieces.cuts(observed, len(ends)).tolist(), ends=ends)

    def training(self, rows: Sample) -> Observed:
        return pieces.as_fitted(self.read(rows))

    def check_times(self, y: np.ndarray, entry: np.ndarray | None, rows: Sample) -> None:
        if entry is None:
            reading.require(
                y >= 0, y, rows, f"The times in {self.time_name!r} must not be negative"
            )
        elif (wrong := ((y < entry) | ((y == entry) & (y != 0))) & reading.counted(rows)).any():
            names = ", ".join(map(str, rows.index[wrong][:5]))
            raise ValueError(
                f"Each stop time must come after its start time, but {self.time_name!r} does not "
                f"in row{'s' * int(wrong.sum() > 1)} {names}"
                + (f" and {wrong.sum() - 5:,} more." if wrong.sum() > 5 else ".")
            )
        else:
            reading.require(entry >= 0, entry, rows, "Start times must not be negative")

    @property
    def follow_up(self) -> np.ndarray:
        return np.array(self.ends)

    @property
    def first_entry(self) -> float:
        return self.cuts[0]

    # Sampling

    @property
    def links(self) -> list[LinkPlan]:
        suffixes = [f"_{k}" for k in range(len(self.causes))] if self.causes else [""]
        centres = self.centres or [0.0] * len(suffixes)
        return [
            LinkPlan("mean" + suffix, float(centre), suffix=suffix, centred=True)
            for suffix, centre in zip(suffixes, centres, strict=True)
        ]

    @property
    def trend_links(self) -> list[LinkPlan]:
        return [
            LinkPlan(f"trend{suffix}" + f" {k}" * bool(k), 0, 1, suffix, False, period=place)
            for suffix in (plan.suffix for plan in self.links)
            for k, place in enumerate(self._places)
        ]

    @property
    def _places(self) -> list[float]:
        count = max(self.periods, default=-1) + 1
        return [(k + 0.5) / count for k in range(count)]

    @cached_property
    def _period_of(self) -> np.ndarray:
        return np.array(self.periods or [0] * (len(self.cuts) - 1))

    def spans(self, observed: Observed, strata: np.ndarray) -> list[dict[str, np.ndarray]]:
        """For each cause, as `Baseline` takes them."""
        spans = pieces.spans(observed, strata, np.array(self.cuts), self._period_of)
        return [
            spans | {"event": spans["ends"] * own[spans["row"]]} for own in self.events(observed).T
        ]

    def steps(self, setup: Setup) -> dict[str, Step]:
        shared, steps = setup.shared, dict[str, Step]()
        for plan, spans in zip(
            self.links, self.spans(setup.observed, setup.rows.strata), strict=True
        ):
            link, trend = Expanded(shared, logistic=False), None
            if self.periods:
                own = Shared(len(spans["row"]), shared.bit_generator, n_burn=shared.n_burn)
                trend = Expanded(own, logistic=False)
            steps["baseline" + plan.suffix] = baseline = Baseline(
                link, trend, spans, np.diff(self.cuts), len(self.ends), setup.observed.cases,
                setup.shifts[plan.name],
            )  # fmt: skip
            steps |= setup.fill(plan.name, link)
            if trend is not None:
                rows = replace(
                    setup.rows.take(spans["row"]), size=np.take(self._places, spans["period"])
                )
                steps["spans" + plan.suffix] = Trend(baseline)
                steps |= setup.fill("trend" + plan.suffix, trend, rows)
        return steps

    def parameters(self, recorded: Recorded) -> dict[str, np.ndarray]:
        """The log hazards at a link of zero, as (draw, cause, stratum, piece)."""
        shape = len(self.ends), len(self.cuts) - 1
        each = [
            recorded.tape(f"baseline{plan.suffix}.log_hazard", shape[0] * shape[1]).reshape(
                -1, *shape
            )
            + recorded.levels[plan.name][:, None, None]
            for plan in self.links
        ]
        return {"log_hazard": np.stack(each, axis=1)}

    @property
    def link_prefixes(self) -> list[str]:
        return [f"{cause}: " for cause in self.causes] if self.causes else [""]

    # Predicting

    def link(self, values: Sequence[np.ndarray]) -> np.ndarray:
        return np.stack(values, axis=-1) if self.causes else values[0]

    @property
    def cost(self) -> int:
        return len(self.links) * len(self.cuts) // 2

    def _parts(self, at: At) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Hazards (draw, cause, stratum, piece), ratios (draw, cause, row, period), and strata."""
        logs, n_rows = at.parameters["log_hazard"], len(at.size)
        level = logs[:, :, :1, 0]  # which the link may undo, and alone might overflow
        links = at.link.reshape(len(at.link), n_rows, -1).swapaxes(1, 2) + level
        ratios = np.empty((*links.shape, len(self._places) or 1))
        ratios[:] = links[..., None]
        for number, trend in enumerate(at.trends):
            cause, period = divmod(number, ratios.shape[3])
            ratios[:, cause, :, period] += trend
        strata = at.strata if len(at.strata) else np.zeros(n_rows, int)
        return (
            np.exp(logs - level[..., None]),
            np.exp(np.minimum(ratios, 300, out=ratios), out=ratios),
            strata,
        )

    def cumulative(self, at: At, times: np.ndarray) -> np.ndarray:
        (rates, ratios, strata), cuts = self._parts(at), np.array(self.cuts)
        if np.ndim(times) == 1:  # the same for all rows, so that it is a product of matrices
            spent = np.clip(
                times - cuts[:-1, None], 0, np.append(np.diff(cuts)[:-1], np.inf)[:, None]
            )
            own = self._period_of == np.arange(ratios.shape[3])[:, None]
            if not len(at.strata):
                return (ratios @ ((rates * own) @ spent)).swapaxes(1, 2)
            found = np.empty((*ratios.shape[:3], len(times)))
            for stratum in np.unique(strata):
                rows = strata == stratum
                found[:, :, rows] = ratios[:, :, rows] @ ((rates[:, :, [stratum]] * own) @ spent)
            return found.swapaxes(1, 2)
        piece, rows = np.searchsorted(cuts[1:-1], times), np.arange(len(strata))[:, None]
        period, sums = self._period_of[piece], rates * np.diff(cuts)
        # The baseline's integral from the start of each piece's period, to that of the piece.
        is_same = self._period_of[:, None] == self._period_of
        found = (sums @ np.triu(is_same, 1))[:, :, strata[:, None], piece]
        found += rates[:, :, strata[:, None], piece] * np.maximum(times - cuts[piece], 0)
        found *= ratios[:, :, rows, period]
        if self.periods:
            whole = np.add.reduceat(sums, np.flatnonzero(np.diff(self._period_of, prepend=-1)), 3)
            whole = ratios * (whole[:, :, strata] if len(at.strata) else whole)
            found += (whole @ np.triu(np.ones((whole.shape[3],) * 2), 1))[:, :, rows, period]
        return found.swapaxes(1, 2)

    def hazard(self, at: At, times: np.ndarray) -> np.ndarray:
        rates, ratios, strata = self._parts(at)
        piece, rows = np.searchsorted(self.cuts[1:-1], times), np.arange(len(strata))[:, None]
        found = rates[:, :, strata[:, None], piece] * ratios[:, :, rows, self._period_of[piece]]
        return found.swapaxes(1, 2)

    def knots(self, until: float) -> np.ndarray:
        return np.unique(np.minimum([0, *self.cuts, until], until))

    def _time_at(self, at: At, totals: np.ndarray | float) -> np.ndarray:
        """When the cumulative hazard of any event reaches these totals, as (draw, row)."""
        cuts = np.array(self.cuts)
        reached = self.cumulative(at, cuts)
        reached = reached.sum(axis=2) if self.causes else reached[:, :, 0]
        totals = np.broadcast_to(totals, reached.shape[:2])[..., None]
        piece = (reached[..., 1:-1] < totals).sum(axis=2, keepdims=True)
        low, high = (np.take_along_axis(reached, piece + k, 2) for k in (0, 1))
        times = cuts[piece] + np.diff(cuts)[piece] * (totals - low) / np.maximum(high - low, 1e-200)
        return np.minimum(times[..., 0], FURTHEST * cuts[-1])

    def fitted(self, at: At) -> np.ndarray:
        return self._time_at(at, np.log(2))

    def random(self, rng: np.random.Generator, at: At) -> np.ndarray:
        return self._time_at(at, rng.standard_exponential(at.link.shape[:2]))

    def cdf(self, y: np.ndarray, at: At) -> np.ndarray:
        y = np.broadcast_to(y, len(at.size))
        chance = -np.expm1(-self.cumulative(at, y[:, None]).sum(axis=(2, 3)))
        return np.where(y >= FURTHEST * self.cuts[-1], 1, chance)

    def quantile(self, at: At, probability: float) -> np.ndarray:
        furthest = FURTHEST * self.cuts[-1]  # which holds all the chance that lies beyond it
        below = self.cdf(np.full(1, np.nextafter(furthest, 0)), at).mean(axis=0)
        return np.where(below < probability, furthest, super().quantile(at, probability))

    def _density(self, y: np.ndarray, at: At) -> np.ndarray:
        return self.hazard(at, y[:, None]).sum(axis=(2, 3)) * (1 - self.cdf(y, at))

    def _expected(self, observed: Observed, at: At) -> np.ndarray:
        """Each row's expected events over its follow-up, as (draw, row, cause)."""
        stop = observed.y if observed.risk_end is None else observed.risk_end
        if observed.entry is None:
            return self.cumulative(at, np.nan_to_num(stop)[:, None])[..., 0]
        ends = np.nan_to_num([observed.entry, stop]).T
        return np.maximum(np.diff(self.cumulative(at, ends))[..., 0], 0)

    def log_density(self, observed: Observed, at: At) -> np.ndarray:
        hazards = self.hazard(at, np.nan_to_num(observed.y)[:, None])[..., 0]
        logs = np.log(np.maximum(hazards, 1e-300)) * self.events(observed)
        return (logs - self._expected(observed, at)).sum(axis=2)

    def residuals(self, observed: Observed, at: At) -> np.ndarray:
        return self.events(observed) - self._expected(observed, at)

    def sensitivity(self, observed: Observed, at: At) -> tuple[np.ndarray, np.ndarray]:
        expected = self._expected(observed, at)
        return expected, np.sqrt(expected)

    def regressions(self, observed: Observed, at: At, links: Parameters) -> list[Regression]:
        """A trend is left out, so that a coefficient is its average over the follow-up."""
        cuts, steady = pieces.cuts(observed, most=N_STRETCHES), at._replace(trends=())
        events, expected = tallies.by_stretch(self, steady, observed, cuts)
        return [
            Regression(
                {plan.name: 1}, counts(events[:, k], expected[0, :, k]), "log hazard",
                "Hazard ratio", ("cause", self.causes[k]) if self.causes else None,
            )
            for k, plan in enumerate(self.links)
        ]  # fmt: skip

    # Reporting

    def levels_of(self, kind: str) -> list[str] | None:
        return self.causes if kind == "link" else None

    def describe(self, kind: str, level: str = "level") -> str:
        return "log hazard ratio" if kind == "link" else super().describe(kind)

    def notes(self, design: Design) -> list[str]:
        notes = [
            "Hazards are proportional."
            if not self.periods
            else "Hazard ratios may change over time."
        ]
        notes[0] += " predict() gives the median time" + " to any event" * bool(self.causes) + "."
        if self.cuts[0] > 0:
            notes.append(f"Curves are for those at risk at the first entry, at {self.cuts[0]:g}.")
        return notes + Family.notes(self, design)

    @property
    def meaning_of_coefficients(self) -> str:
        return "Coefficients are log hazard ratios."
