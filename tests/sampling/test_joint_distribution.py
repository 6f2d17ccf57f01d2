"""Every move, prior, family and component, through Geweke's test."""

from functools import partial

import numpy as np
import pytest

from softbart import Prior
from softbart._core.steps import beta
from softbart.families import ordinal
from softbart.sampling.components import basis, forest
from softbart.smoothing import surface
from tests.geweke import Simulation
from tests.helpers import MODELS, assert_mean, mixed

ROWS = mixed()[:9].assign(
    g=list("uvw") * 3, y=np.linspace(0, 6, 9), b=[0.05, 0.2, 0.5, 1, 1.1, 2, 3, 5, 8]
)
WIDE = ROWS.assign(**{f"x{k}": np.roll(np.arange(9), k) for k in range(12)})
DEEP = {"beta": 1.0, "gamma": 0.8}  # deep trees on few columns have many nested cuts
GROUPED = Prior(omega=0.7, xi=1.5, groups={"p": ["x0", "x2", "x3"], "q": ["x1", "x5"]}, **DEEP)
FIXED = Prior(learn_bandwidth=False, sigma_mu=0.5, sigma=1.0, concentration=2)

PARTS = {
    "many columns": (12, {"prior": Prior(concentration=0.5)}),
    "finite omega": (6, {"prior": GROUPED}),
    "mean bandwidth": (3, {"prior": Prior(learn_mean_bandwidth=True)}),
    "all fixed": (3, {"prior": FIXED}),
    "linear with weights": (3, {"linear": "a + z", "weights": "b"}),
    "varying with weights": (3, {"varying": "a", "weights": "b"}),
    "linear without the joint draw": (3, {"linear": "a + z", "skip": ["joint"]}),
    "joint draw with random slopes": (
        2,
        {"linear": "z", "random": "(a | g)", "skip": ["main", "linear", "random0"]},
    ),
    "random slopes without the joint draw": (
        2,
        {"random": "(a + b | g)", "weights": "b", "skip": ["joint"]},
    ),
    "joint draw alone": (3, {"linear": "g", "varying": "a", "skip": ["main", "varying", "linear"]}),
}


def formula_of(n_columns):
    return "y ~ " + " + ".join(f"x{k}" for k in range(n_columns))


def assert_invariant(simulation, n_sweeps=40):
    changes = simulation.changes(4000, n_sweeps)
    moved = [values.std() for name, values in changes.items() if name.endswith("size")]
    assert max(moved) > 0.5, "the chain did not move"
    for name, values in changes.items():
        assert_mean(values, 0, name)


@pytest.mark.long
@pytest.mark.parametrize("gate", ["soft", "hard"])
@pytest.mark.parametrize("move", ["birth_death", "change", "shift", "fresh"])
def test_each_move_alone_preserves_the_joint_distribution(move, gate, monkeypatch):
    monkeypatch.setattr(forest, "backfitter", partial(forest.backfitter, mix={move: 1}))
    assert_invariant(Simulation(formula_of(2), WIDE, prior=Prior(gate=gate, **DEEP)))


@pytest.mark.long
@pytest.mark.parametrize("part", PARTS)
def test_each_part_preserves_the_joint_distribution(part):
    n_columns, options = PARTS[part]
    options = dict(options)
    formula = f"{formula_of(n_columns)} + {options.pop('random', 0)}"
    assert_invariant(Simulation(formula, WIDE, **options))


QUICK = ("gaussian", "logit")  # the others are for `make test-long`
HAZARDS = ("cox", "hazard")  # which test_hazard_steps.py takes through the same test


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(name, marks=[pytest.mark.long] * (name not in QUICK))
        for name in MODELS
        if name not in HAZARDS
    ],
)
def test_each_model_preserves_the_joint_distribution(name, monkeypatch):
    monkeypatch.setattr(ordinal, "CUTPOINT_SD", 1.0)  # or most classes would be empty
    monkeypatch.setattr(beta, "CUTPOINT_SD", 1.5)
    monkeypatch.setattr(beta, "LEAST_PHI", 8.0)  # or responses would round to 1
    monkeypatch.setattr(basis, "LIMIT", 2.0)  # or a Cauchy tail would overflow an exponential
    monkeypatch.setattr(basis, "JOINT_EVERY", 10)
    monkeypatch.setattr(basis, "EVERY", 1)
    monkeypatch.setattr(surface, "FEWEST_ROWS", 5)
    formula, options = MODELS[name]
    assert_invariant(Simulation(formula, ROWS, **options), 16)
