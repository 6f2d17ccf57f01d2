"""The hazard families through Geweke's test.

A new response changes which spans there are. So every row keeps a span for every period here, and
those in which it is not at risk are empty.
"""

from dataclasses import replace

import numpy as np
import pytest

from softbart._core.steps import hazard
from softbart.families.cox import Cox
from softbart.families.shared import pieces
from softbart.families.shared.base import At
from softbart.sampling.components import trend
from softbart.sampling.components.forest import Forest
from tests import twin
from tests.geweke import Simulation, forest_statistics, random_statistics, squash
from tests.helpers import assert_mean, mixed

CUTS, END = [0.0, 0.3, 0.5, 0.9, 1.5], 1.5
ROWS = mixed()[:9].assign(
    g=list("uvw") * 3, t=np.linspace(0.5, END, 9), start=[0, 0, 0.1, 0.35, 0, 0.6, 0, 0.2, 0],
    cause=[0, 1, 2] * 3, w=1.0,
)  # fmt: skip


def padded_spans(observed, strata, edges, period_of, real=pieces.spans):
    found, n, count = real(observed, strata, edges, period_of), len(observed.y), period_of.max() + 1
    spans = {name: np.zeros(n * count, own.dtype) for name, own in found.items()}
    spans["row"][:], spans["period"][:] = np.indices((n, count)).reshape(2, -1)
    for name, own in found.items():
        spans[name][found["row"] * count + found["period"]] = own
    return spans


class Lifetimes(Simulation):
    def adapted(self, family):
        periods = [0, 0, 1, 2] if family.periods else []
        return replace(family, cuts=CUTS, periods=periods, centres=[-0.2] * len(family.centres))

    def components(self):
        return ((name, c, self.steps[c.name]) for name, link in self.links.items()
                for c in link.components[1:] if f"{name} link" in self.steps)  # fmt: skip

    def layout(self, forest):
        return forest.groups[forest.columns], None, None

    def start(self):
        for plan in self.family.links:
            (roughness,) = twin.truncated(lambda: twin.half_cauchy(self.rng, 0.05), 1e-3, 20)
            steps = roughness * self.rng.standard_t(4, (len(self.family.ends), len(CUTS) - 1))
            steps[:, 0] = self.rng.normal(0, 0.7, len(steps))
            state = {"roughness": np.array([roughness]), "log_hazard": steps.cumsum(1).ravel()}
            self.steps[f"baseline{plan.suffix}"].set_state(state)
        super().start(links=[name for name in self.links if f"{name} link" in self.steps])

    def state(self):
        """The twin's fit of every link, and the statistics of the components."""
        fits, found = {name: np.zeros(self.n) for name in self.links}, {}
        for name, link in self.links.items():
            for part in link.components[1:]:
                state = self.steps[part.name].get_state()
                if isinstance(part, Forest):
                    rows = replace(self.rows, size=np.full(self.n, link.plan.period))
                    X = part.matrix(rows)[part.columns, : self.n].T
                    fits[name] += part.multiplier(rows) * twin.forest_at(state, X)
                    own = forest_statistics(state, part.groups[part.columns])
                elif "effects" in state:
                    fits[name] += state["effects"][self.rows.random[0].codes]
                    own = random_statistics(state, part.scale)
                else:
                    fits[name] += state["beta"] @ self.rows.linear
                    own = {"sum": state["beta"].sum(), "size": state["beta"] @ state["beta"]}
                found |= {f"{part.name}: {key}": value for key, value in own.items()}
        return fits, found

    def at(self, fits):
        family, shape = self.family, (1, len(self.family.links), len(self.family.ends), -1)
        logs = [self.steps[f"baseline{p.suffix}"].get_state()["log_hazard"] for p in family.links]
        link = family.link([(fits[p.name] + self.shifts[p.name])[None] for p in family.links])
        trends = [fits[plan.name][None] for plan in family.trend_links]
        return At(
            link, {"log_hazard": np.reshape(logs, shape)}, self.size, 0, self.rows.strata, trends
        )

    def simulate(self):
        """In each piece, an exponential time for each cause. It shares no code with `random`."""
        at, observed = self.at(self.state()[0]), self.observed
        rates = self.family.hazard(at, np.array(CUTS[1:]) - 1e-9)[0]
        start = np.maximum(
            CUTS[:-1], 0 if observed.entry is None else observed.entry[:, None, None]
        )
        times = (
            start + self.rng.standard_exponential(rates.shape) / np.maximum(rates, 1e-200) + 1e-12
        )
        times = np.where(times < CUTS[1:], times, np.inf).min(axis=2)
        observed.y[:], observed.exact[:] = np.minimum(times.min(1), END), times.min(1) < END
        if observed.cause is not None:
            observed.cause[:] = times.argmin(axis=1)
        for plan, spans in zip(
            self.family.links, self.family.spans(observed, self.rows.strata), strict=True
        ):
            for name, values in self.steps[f"baseline{plan.suffix}"].spans.items():
                values[:] = spans[name]

    def statistics(self):
        fits, found = self.state()
        at = self.at(fits)
        errors = self.family.residuals(self.observed, at)[0]
        for name, fit in fits.items():
            found[f"error with {name}"] = squash(errors * fit[:, None]).sum()
        logs = at.parameters["log_hazard"]
        roughness = self.steps[f"baseline{self.family.links[0].suffix}"].get_state()["roughness"][0]
        return found | {
            "error size": squash(errors**2).sum(),
            "error mean": squash(errors).sum(),
            "roughness": squash(roughness / 0.05),
            "steps": squash(np.diff(logs[0, 0]) ** 2 / roughness**2).sum(),
            "first hazard": (logs[..., 0] ** 2).sum(),
            "last hazard": squash(logs[..., -1]).sum(),
            "late errors": squash(np.diff(logs).sum() * self.observed.y * errors[:, 0]).sum(),
            "density": squash(self.family.log_density(self.observed, at)).sum(),
        }


@pytest.mark.long
@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("Surv(t, z) ~ a + strata(b > 1) + (1 | g)", {"family": "cox", "linear": "y"}),
        ("Surv(start, t, z) ~ a + offset(log(b) / 3)", {"family": "hazard"}),
        ("Surv(t, factor(cause)) ~ a", {"family": "cox"}),
    ],
)
def test_hazards_preserve_the_joint_distribution(formula, options, monkeypatch):
    for module, name, value in [
        (hazard, "FIRST_SD", 0.7), (hazard, "ROUGHNESS_SCALE", 0.05),
        (pieces, "spans", padded_spans), (trend, "SIGMA_MU_LIMIT", np.inf),
    ]:  # fmt: skip
        monkeypatch.setattr(module, name, value)
    simulation = Lifetimes(formula, ROWS, **options)
    assert isinstance(simulation.family, Cox)
    changes = simulation.changes(2000, 8)
    assert changes["error size"].std() > 0.3 and changes["first hazard"].std() > 0.3
    for name, values in changes.items():
        assert_mean(values, 0, name)
