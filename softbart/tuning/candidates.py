"""The settings to compare."""

import itertools
from collections.abc import Mapping
from dataclasses import fields, replace
from typing import Any

import numpy as np

from ..design.design import Design
from ..design.encoders import Numeric
from ..design.scaling import to_unit
from ..prior import Prior
from ..sampling.settings import Settings

MAX_CANDIDATES = 1000
PRIOR_FIELDS = [field.name for field in fields(Prior)]

# What tune tries when it is given no grid. The first is the starting point.
SEARCH: list[dict[str, Any]] = [
    {},
    # Smooth in the raw units: simple, or with interactions.
    {"scaling": "blend"},
    {"scaling": "blend", "bandwidth": 0.2, "n_trees": 20},
    {"scaling": "blend", "beta": 0.8, "n_trees": 20},
    {"scaling": "linear", "bandwidth": 0.3, "beta": 1.0},
    # Rough: spread over many terms, or with the fine detail that boosting finds.
    {"gate": "hard", "n_trees": 100, "sparse": False},
    {"gate": "hard", "n_trees": 200, "beta": 1.0},
    # Some of each.
    Prior.adaptive()._changed(),
    # Smooth and quiet.
    {"scaling": "blend", "smooth": True},
]
SEARCHED = (
    "gate", "beta", "scaling", "bandwidth", "sparse", "learn_mean_bandwidth", "learn_depth",
    "hard_ratio", "smooth",
)  # fmt: skip
EVENLY_SPREAD = 0.1  # the most that scalings may move a value on [0, 1], and count as the same


def from_grid(grid: Mapping[str, Any]) -> list[dict[str, Any]]:
    """Every combination. A single value counts as a list of one."""
    axes = {}
    for name, values in grid.items():
        is_list = isinstance(values, list | tuple | range | np.ndarray)
        axes[name] = (
            [v.item() if isinstance(v, np.generic) else v for v in values] if is_list else [values]
        )
        if not axes[name]:
            raise ValueError(f"The list for {name} is empty. Give at least one value.")
    if np.prod([float(len(values)) for values in axes.values()]) > MAX_CANDIDATES:
        raise ValueError(f"The grid is past the limit of {MAX_CANDIDATES:,} candidates.")
    return [dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values())]


def from_search(base: Settings, design: Design, n_rows: int) -> list[dict[str, Any]]:
    """The search's candidates, each with every name.

    It leaves alone what the prior already sets, and what cannot suit the data.
    """
    prior = base.prior
    fixed = set(prior._changed())
    fixed |= {"gate"} if prior.hard_ratio or any("bandwidth" in name for name in fixed) else set()
    fixed |= {"sparse"} if prior.concentration or prior.expected_predictors else set()
    fixed |= {"beta", "learn_depth"} if fixed & {"beta", "learn_depth"} else set()
    fixed |= {"bandwidth", "hard_ratio"} if prior.gate == "hard" else set()
    fixed |= {"learn_mean_bandwidth"} if fixed & {"bandwidth", "learn_bandwidth"} else set()
    fixed |= {"hard_ratio"} if prior.sigma_mu else set()
    suits = {"scaling": _scaling_matters(design), "sparse": len(design.terms) <= n_rows}
    names = [name for name in SEARCHED if name not in fixed]
    start = {"n_trees": base.n_trees} | {name: getattr(prior, name) for name in names}
    found: list[dict[str, Any]] = []
    for change in SEARCH:
        candidate = start | {k: v for k, v in change.items() if k in start and suits.get(k, True)}
        if candidate not in found:
            found.append(candidate)
    return found


def _scaling_matters(design: Design) -> bool:
    knots = (term.encoder.knots for term in design.terms if isinstance(term.encoder, Numeric))
    gaps = (to_unit(each, each, "rank") - to_unit(each, each, "linear") for each in knots)
    return any(np.abs(gap).max() > EVENLY_SPREAD for gap in gaps)


def applied(base: Settings, candidate: Mapping[str, Any]) -> Settings:
    changes = {name: value for name, value in candidate.items() if name != "n_trees"}
    return Settings(
        candidate.get("n_trees", base.n_trees), replace(base.prior, **changes), base.eta
    )
