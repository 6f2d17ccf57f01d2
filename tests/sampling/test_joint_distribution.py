"""Geweke's test: alternate a sweep with a fresh simulated response, and the prior must remain.

Each replicate starts from an exact prior draw, so replicates are independent, their errors need
no estimate of autocorrelation, and a move that cannot reach every tree can be tested alone.
"""

import numpy as np
import pytest

from softbart import Prior
from softbart._core.arrays import padded
from softbart._core.chain import Gibbs
from softbart.sampling.forest import SIGMA_MU_SCALE
from softbart.sampling.models import LINEAR_PRIOR_SD, compose
from softbart.sampling.problem import Problem, Units
from softbart.sampling.settings import Settings
from tests import twin
from tests.helpers import assert_mean

N_ROWS, N_TREES, N_REPLICATES, N_SWEEPS, SIGMA_SCALE = 9, 2, 4000, 40, 0.3
DEEP = {"beta": 1.0, "gamma": 0.8}  # deep trees on few columns have many nested cuts
UNEQUAL = [0.05, 0.2, 0.5, 1, 1, 2, 3, 5, 8]

CASES = {
    **{
        f"{move} alone, {gate}": {
            "mix": {move: 1},
            "prior": Prior(gate=gate, **DEEP),
            "groups": [0, 1],
        }
        for move in ("birth_death", "change", "shift", "fresh")
        for gate in ("soft", "hard")
    },
    "defaults": {},
    "many columns": {"groups": range(12), "prior": Prior(concentration=0.5)},
    "bart": {"prior": Prior.bart()},
    "finite omega": {"prior": Prior(omega=0.7, xi=1.5, **DEEP), "groups": [0, 1, 0, 0, 2, 1]},
    "unequal weights": {"weights": UNEQUAL},
    "mean bandwidth": {"prior": Prior(learn_mean_bandwidth=True)},
    "all fixed": {"prior": Prior(learn_bandwidth=False, sigma_mu=0.5, sigma=1.0, concentration=2)},
    "linear": {"linear": True, "weights": UNEQUAL},
    "linear without the joint draw": {"linear": True, "skip": ["joint"]},
    "joint draw alone": {"linear": True, "varying": True, "skip": ["main", "varying", "linear"]},
    "varying": {"varying": True, "weights": UNEQUAL},
    "probit": {"binary": True},
    "probit with everything": {"binary": True, "linear": True, "varying": True},
}


def squash(value):
    """Bounded, so that heavy tails do not hide a difference."""
    return value / (1 + abs(value))


def forest_statistics(state, groups):
    trees = twin.unflatten(state["columns"], state["values"])
    depth, column, position, width = np.reshape(
        [b for t in trees for b in twin.branches(t)], (-1, 4)
    ).T
    column = column.astype(int)
    standard = state["values"][state["columns"] < 0] / state["sigma_mu"] * np.sqrt(len(trees))
    return {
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


class Simulation:
    def __init__(self, prior=None, groups=(0, 1, 2), weights=None, skip=(), binary=False, **model):
        self.rng = rng = np.random.default_rng(0)
        self.prior, self.groups, self.binary = prior or Prior(), np.array(groups), binary
        if binary:
            self.prior = Prior(sigma_mu_scale=1.0)
        self.X = rng.random((N_ROWS, len(self.groups)))
        weights = np.array(weights or [1.0] * N_ROWS)
        self.root, self.shift = np.sqrt(weights), np.linspace(-1, 1.5, N_ROWS)
        self.Z = rng.normal(0, 0.03, (2 * model.pop("linear", 0), N_ROWS))
        self.z = np.tile([0, 1, -0.7], (int(model.pop("varying", 0)), 3))
        units = Units(1.0, SIGMA_SCALE, np.eye(len(self.Z)))
        problem = Problem(
            Settings(N_TREES, self.prior, 1.0), binary, padded(self.X.T), self.groups,
            np.zeros(N_ROWS), self.shift, weights, self.Z, self.z, units,
        )  # fmt: skip
        self.shared, self.steps = compose(problem, np.random.SFC64(1), 0, **model)
        self.forests = [self.steps[name] for name in ("main", "varying") if name in self.steps]
        self.whole = Gibbs(self.shared, list(self.steps.values()))
        self.gibbs = Gibbs(self.shared, [s for name, s in self.steps.items() if name not in skip])

    def start(self):
        for forest in self.forests:
            forest.set_state(
                twin.draw_forest(self.rng, self.prior, N_TREES, self.groups, SIGMA_MU_SCALE)
            )
        if len(self.Z):
            self.steps["linear"].set_state({"beta": self.rng.normal(0, LINEAR_PRIOR_SD, 2)})
        if not (self.binary or self.prior.sigma):
            self.shared.sigma = twin.half_cauchy(self.rng, SIGMA_SCALE)
        self.shared.target[:] = 0
        self.whole.refresh()
        self.simulate(self.rng.standard_normal(N_ROWS))

    def simulate(self, noise):
        target, residual = self.shared.target[:N_ROWS], self.shared.residual[:N_ROWS]
        target += self.shared.sigma * noise - residual
        residual[:] = self.shared.sigma * noise
        if self.binary:
            self.steps["latent"].signs[:] = np.sign(target + self.shift)

    def statistics(self):
        """They use the twin's fit, so a wrong running residual shows too."""
        states = [forest.get_state() for forest in self.forests]
        found, fit = {}, np.zeros(N_ROWS)
        for k, (state, z) in enumerate(zip(states, (1, *self.z), strict=True)):
            found |= {f"{name} {k}": v for name, v in forest_statistics(state, self.groups).items()}
            fit += z * twin.forest_at(state, self.X)
        if len(self.Z):
            beta = self.steps["linear"].get_state()["beta"]
            fit += beta @ self.Z
            found |= {"beta": beta.sum(), "beta size": beta @ beta}
        errors = (self.shared.target[:N_ROWS] - self.root * fit) / self.shared.sigma
        return found | {
            "sigma": squash(self.shared.sigma / SIGMA_SCALE),
            "error size": squash(errors**2).sum(),
            "error with fit": squash(errors * fit).sum(),
            "error mean": squash(errors).sum(),
        }


@pytest.mark.parametrize("case", CASES)
def test_sweeps_preserve_the_joint_distribution(case):
    simulation = Simulation(**CASES[case])
    changes = []
    for _ in range(N_REPLICATES):
        simulation.start()
        before = simulation.statistics()
        for noise in simulation.rng.standard_normal((N_SWEEPS, N_ROWS)):
            simulation.simulate(noise)
            if case == "joint draw alone":  # on sweep 0 it runs, and nothing is rebuilt without it
                simulation.shared.sweep = 0
            simulation.gibbs.run(1)
        after = simulation.statistics()
        changes.append([after[name] - before[name] for name in before])
    changes = dict(zip(before, np.array(changes, float).T, strict=True))
    assert changes["leaf size 0"].std() > 0.5, "the chain did not move"
    for name, values in changes.items():
        assert_mean(values, 0, name)
