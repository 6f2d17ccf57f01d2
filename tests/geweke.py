"""Geweke's test: alternate a sweep with a fresh simulated response, and the prior must remain.

Each replicate starts from an exact prior draw, so replicates are independent, their errors need
no estimate of autocorrelation, and a move that cannot reach every tree can be tested alone.
Responses come from the family's `random`, which ties its Python half to its compiled steps.
"""

from dataclasses import replace

import numpy as np

from softbart._core.chain import Gibbs
from softbart._core.steps import beta
from softbart.families.hurdle import Hurdle
from softbart.families.shared.base import At
from softbart.sampling.components import basis, linear
from softbart.sampling.components.forest import Forest
from softbart.sampling.components.random_effects import RandomEffects
from softbart.sampling.problem import Problem
from softbart.sampling.record import Units
from tests import twin
from tests.helpers import quick

N_TREES, SIGMA_SCALE = 2, 0.3
TINY = 1e-5
FOLLOW_UP = np.exp(0.3 + 0.1 * TINY)  # at which survival times are censored


def squash(value):
    """Bounded, so that heavy tails do not hide a difference."""
    return value / (1 + abs(value))


def forest_statistics(state, groups):
    trees = twin.unflatten(state["columns"], state["values"])
    depth, column, position, width = np.reshape(
        [b for t in trees for b in twin.branches(t)], (-1, 4)
    ).T
    column = column.astype(int)
    sizes = np.array([len(tree) // 2 + 1 for tree in trees])
    kinds = np.arange(len(trees)) // N_TREES  # any hard trees are as many as the soft ones
    sds = np.repeat(state["sigma_mu"][kinds], sizes) / np.sqrt(N_TREES)
    standard = state["values"][state["columns"] < 0] / sds
    betas = state.get("beta", np.zeros(1))
    return {
        "beta": betas.sum(),
        "beta with size": (betas[kinds] - 2) @ sizes,
        "last sigma_mu": squash(4 * state["sigma_mu"][-1]),
        "last leaf mean": standard[-sizes[-1] :].sum() ** 2 / sizes[-1],
        "lone roots": sum(len(tree) == 1 for tree in trees),
        "stumps": sum(len(tree) == 3 for tree in trees),
        "branches": len(depth),
        "deep branches": np.sum(depth >= 2),
        "columns in use": len(set(column)),
        "groups in use": len(set(groups[column])),
        "first column": np.sum(column == 0),
        "cut position": np.sum(position - 0.5),
        "cut spread": np.sum(np.abs(position - 0.5) - 0.25),
        "root cut spread": np.sum(np.abs(position - 0.5)[depth == 0] - 0.25),
        "narrowing": np.sum(1 - width),
        "leaf size": np.sum(standard**2 - 1),
        "leaf mean": np.sum(standard),
        "bandwidth": squash(10 * state["bandwidths"]).sum(),
        "mean bandwidth": squash(10 * state["mean_bandwidth"][0]),
        "sigma_mu": squash(4 * state["sigma_mu"][0]),
        "concentration": squash(state["concentration"][0]),
    }


def random_statistics(state, scale):
    width = len(state["spreads"])
    effects, precision = (
        state["effects"].reshape(-1, width),
        state["precision"].reshape(width, width),
    )
    sds = np.sqrt(np.diag(np.linalg.inv(precision)))
    correlation = precision[0, -1] / np.sqrt(precision[0, 0] * precision[-1, -1])
    return {
        "first sd": squash(sds[0] / scale),
        "last sd": squash(sds[-1] / scale),
        "spread": squash(np.abs(state["spreads"]) / scale).sum(),
        "correlation": correlation,
        "correlation size": correlation**2,
        "effect size": np.einsum("gj,jk,gk->", effects, precision, effects),
        "effect mean": np.sum(effects / sds),
    }


def basis_statistics(state, component):
    group, family, widths, _ = component.shapes.layout
    scales = state["local"] * state["common"][family]
    standard = state["beta"] / scales[group]
    return {
        "local": squash(state["local"]).sum(),
        "first local": squash(state["local"][0]),
        "last local": squash(state["local"][-1]),
        "common": squash(state["common"] / (component.scale * widths)).sum(),
        "last common": squash(state["common"][-1] / (component.scale * widths[-1])),
        "coefficient size": standard @ standard,
        "coefficient sum": standard.sum(),
        "largest": squash(np.abs(state["beta"]).max()),
    }


class Simulation:
    def __init__(self, formula, data, skip=(), **options):
        self.rng, self.n, self.columns = np.random.default_rng(0), len(data), {}
        made = quick(formula, data, n_trees=N_TREES, n_burn=2, n_draws=2, **options)._fitted
        model = made.posterior.model
        model = replace(model, family=self.adapted(model.family))
        self.family, self.prior, self.links = model.family, model.settings.prior, model.links
        for link in self.links.values():
            link.components[:] = [self.tamed(component) for component in link.components]
        built = Problem.build(model, made.sample)
        self.rows, self.observed = built.rows, built.observed
        self.rows.X[:, : self.n] = self.rng.random((len(self.rows.X), self.n))
        self.rows.linear *= 0.03  # or the vague prior would put the links in the hundreds
        self.root = self.family.root(self.observed)
        self.size = self.root**2 if self.family.has_noise else self.observed.size
        problem = replace(built, units=Units(1.0, SIGMA_SCALE, np.eye(len(self.rows.linear))))
        self.shared, self.steps = problem.compose(np.random.SFC64(1), 0)
        self.gibbs = Gibbs(self.shared, list(self.steps.values()))
        for name in skip:
            self.steps[name].first_sweep = 2**62
        self.shifts = {name: link.components[0].at(self.rows) for name, link in self.links.items()}
        self.owners = {
            name: step for step in self.steps.values() for name in step.get_state()
            if name in twin.PRIORS
        }  # fmt: skip
        self.cutpoints = {name: step for name, step in self.steps.items() if "cutpoint " in name}
        self.forests = {
            part.name: self.layout(part) for _, part, _ in self.components()
            if isinstance(part, Forest)
        }  # fmt: skip

    def adapted(self, family):
        """Times are in tiny units, so that a Cauchy tail cannot overflow one."""
        if isinstance(family, Hurdle):
            family = replace(family, inner=self.adapted(family.inner))
        return replace(family, centre=0.3, scale=TINY if family.is_survival else 1.0)

    def tamed(self, component):
        """Few trees, and under an exponential no Cauchy tail, which would overflow."""
        if isinstance(component, RandomEffects):
            return replace(
                component, scale=0.1 if self.family.link_name == "log" else component.scale
            )
        if not isinstance(component, Forest):
            return component
        is_tame = component.role == "scale" or self.family.link_name in ("", "probit")
        sigma_mu = (
            2.5 if self.family.link_name == "logit" and self.family.is_classes else 0.7
        )  # far enough to be not normal
        prior = component.prior if is_tame else replace(component.prior, sigma_mu=sigma_mu)
        scale = min(1.0, component.sigma_mu_scale)
        return replace(component, n_trees=N_TREES, prior=prior, sigma_mu_scale=scale)

    def components(self):
        for name, link in self.links.items():
            for component in link.components[1:]:
                yield name, component, self.steps[component.name]

    def start(self, links=()):
        rng = self.rng
        for _, component, step in self.components():
            if isinstance(component, Forest):
                groups = self.forests[component.name][0]
                scale = component.sigma_mu_scale, component.sigma_mu_limit
                step.set_state(twin.draw_forest(rng, component.prior, N_TREES, groups, *scale))
            elif isinstance(component, basis.Basis):
                shapes, scale = component.shapes, component.scale
                step.set_state(
                    twin.draw_basis(
                        rng, shapes.layout, scale, scale * basis.LIMIT, shapes.is_signed
                    )
                )
            elif isinstance(component, RandomEffects):
                shape = len(component.term.levels), len(component.term.names)
                step.set_state(twin.draw_random_effects(rng, *shape, component.scale))
            else:
                step.set_state(
                    {"beta": rng.normal(0, linear.PRIOR_SD, len(step.get_state()["beta"]))}
                )
        for name, step in self.owners.items():
            state = step.get_state()
            step.set_state(state | {name: twin.PRIORS[name](rng, len(state[name]))})
        cuts = np.sort(rng.normal(0, beta.CUTPOINT_SD, len(self.cutpoints)))
        for step, cut in zip(self.cutpoints.values(), cuts, strict=True):
            step.set_state({"odds": np.exp([cut])})
        if self.family.has_noise and not self.prior.sigma:
            self.steps["mean link"].sigma = twin.half_cauchy(rng, SIGMA_SCALE)
        for name in links or self.links:
            self.steps[f"{name} link"].target[:] = 0
        self.gibbs.refresh()
        self.simulate()

    def layout(self, forest):
        """The group of each column, the rows' predictors, and what multiplies the forest."""
        owners = forest.design.groups(forest.prior.groups, forest.role)[0]
        X = self.rows.X[forest.columns, : self.n].T
        return owners[forest.columns], X, forest.multiplier(self.rows)

    def parameters(self):
        found = {"sigma": self.steps["mean link"].sigma} if self.family.has_noise else {}
        for name, step in self.owners.items():
            found |= {name + "'" * k: v for k, v in enumerate(step.get_state()[name].tolist())}
        return found | {
            k: np.log(step.get_state()["odds"][0]) for k, step in self.cutpoints.items()
        }

    def at(self, fits):
        values = {
            name: (fit * self.links[name].plan.unit + self.shifts[name])[None]
            for name, fit in fits.items()
        }
        link = self.family.link([values[plan.name] for plan in self.family.links])
        parameters = {name: np.array([[value]]) for name, value in self.parameters().items()}
        if self.family.has_noise:
            parameters["sigma"] *= self.family.scale
        return At(link, parameters, self.size, values.get("scale", 0.0))

    def simulate(self):
        n, fits = self.n, {}
        for name in self.links:
            link = self.steps[f"{name} link"]
            fit = np.subtract(link.target[:n], link.residual[:n], dtype=float) / link.factor[:n]
            fits[name] = fit if name == "scale" else fit / self.root
        self.observed.y[:] = self.family.random(self.rng, self.at(fits))[0]
        if self.observed.ends is not None:
            self.censor()
        elif self.family.is_survival:
            self.observed.exact[:] = self.observed.y < FOLLOW_UP
            np.minimum(self.observed.y, FOLLOW_UP, out=self.observed.y)
        if self.family.has_noise:  # these steps hold the response in a form of their own
            link = self.steps["mean link"]
            y = self.root * self.family._scaled(self.observed.y, self.shifts["mean"])
            if "censored" in self.steps:
                bounds = self.family._scaled(self.observed.bounds, self.shifts["mean"])
                self.steps["censored"].bounds[:] = self.root * bounds
            if link.reweighs:
                self.steps["reweigh"].response[:] = y
            link.target[:n] = link.factor[:n] * y
            link.residual[:n] = link.target[:n] - link.factor[:n] * self.root * fits["mean"]

    def censor(self):
        """Two rows in three are seen only between visits, which leaves some open at one end."""
        y, visits = self.observed.y, 0.3 + self.family.scale * np.array([-0.2, 0.1, 0.5])
        visits = np.concatenate([[-np.inf], self.family.mean(visits, {}), [np.inf]])
        after, exact = np.searchsorted(visits, y), np.arange(self.n) % 3 == 0
        self.observed.ends[:] = np.where(exact, y, [visits[after - 1], visits[after]]).T
        self.observed.exact[:] = exact
        y[:] = np.where(exact, y, visits[after.clip(1, 3)])

    def statistics(self):
        """They use the twin's fit, so a wrong running residual shows too."""
        found, fits = {}, {name: np.zeros(self.n) for name in self.links}
        for name, component, step in self.components():
            state = step.get_state()
            if isinstance(component, Forest):
                groups, X, multiplier = self.forests[component.name]
                own = forest_statistics(state, groups)
                fits[name] += multiplier * twin.forest_at(state, X)
            elif isinstance(component, basis.Basis):
                own = basis_statistics(state, component)
                if component.name not in self.columns:
                    self.columns[component.name] = component.columns(self.rows)
                fits[name] += state["beta"] @ self.columns[component.name]
            elif isinstance(component, RandomEffects):
                codes, Z = self.rows.random[component.number]
                own = random_statistics(state, component.scale)
                fits[name] += np.einsum("rj,jr->r", state["effects"].reshape(-1, len(Z))[codes], Z)
            else:
                own = {"sum": state["beta"].sum(), "size": state["beta"] @ state["beta"]}
                if isinstance(component, linear.Linear):
                    fits[name] += state["beta"] @ component.columns(self.rows)
                else:
                    fits[name] += state["beta"] @ self.rows.varying[[component.column]]
            found |= {f"{component.name}: {key}": value for key, value in own.items()}
        at, observed = self.at(fits), self.observed._replace(size=self.size)
        errors = self.family.target(observed) - self.family.mean(at.link, at.parameters)[0]
        if self.family.is_survival:
            errors = np.log(observed.y) - at.link[0]
        errors = errors.reshape(self.n, -1)[:, -1] / (
            self.family.noise(at)[0] if self.family.has_noise else 1
        )
        for name, value in self.parameters().items():
            found[name] = squash(value / {"sigma": SIGMA_SCALE, "df": 20}.get(name, 1))
        for name, fit in fits.items():
            found[f"error with {name}"] = squash(errors * fit).sum()
            found[f"error size with {name}"] = squash(errors**2) @ squash(fit)
        return found | {
            "error size": squash(errors**2).sum(),
            "error mean": squash(errors).sum(),
            "density": squash(self.family.log_density(observed, at)).sum(),
        }

    def changes(self, n_replicates, n_sweeps):
        """By name, how much each statistic changed in each replicate. All must average zero."""
        changes = []
        for _ in range(n_replicates):
            self.start()
            before = self.statistics()
            for _ in range(n_sweeps):
                self.simulate()
                self.gibbs.run(1)
            after = self.statistics()
            changes.append([after[name] - before[name] for name in before])
        return dict(zip(before, np.array(changes, float).T, strict=True))
