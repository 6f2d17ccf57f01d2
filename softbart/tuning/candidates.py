"""The settings to compare."""

import itertools
from collections.abc import Mapping
from dataclasses import fields, replace
from typing import Any

import numpy as np

from ..prior import Prior
from ..sampling.settings import Settings

MAX_CANDIDATES = 1000
PRIOR_FIELDS = [field.name for field in fields(Prior)]

# What tune tries when it is given no grid. The first is the starting point; the others lean
# towards functions that are smooth in the raw units, simple, rough, or spread over many terms.
SEARCH: list[dict[str, Any]] = [
    {},
    {"scaling": "blend"},
    {"scaling": "linear"},
    {"scaling": "blend", "bandwidth": 0.2},
    {"scaling": "blend", "bandwidth": 0.2, "n_trees": 20},
    {"scaling": "linear", "bandwidth": 0.3},
    {"n_trees": 20},
    {"n_trees": 100, "bandwidth": 0.03},
    {"n_trees": 100, "sparse": False},
    {"n_trees": 100, "scaling": "blend"},
]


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


def from_search(base: Settings) -> list[dict[str, Any]]:
    """The search's candidates, each with every name, leaving alone what the prior already sets."""
    prior = base.prior
    fixed = set(prior._changed())
    fixed |= {"bandwidth"} if prior.gate == "hard" else set()
    fixed |= {"sparse"} if prior.concentration or prior.expected_predictors else set()
    names = [name for name in ("scaling", "bandwidth", "sparse") if name not in fixed]
    start = {"n_trees": base.n_trees} | {name: getattr(prior, name) for name in names}
    found: list[dict[str, Any]] = []
    for change in SEARCH:
        candidate = {name: change.get(name, value) for name, value in start.items()}
        if candidate not in found:
            found.append(candidate)
    return found


def applied(base: Settings, candidate: Mapping[str, Any]) -> Settings:
    changes = {name: value for name, value in candidate.items() if name != "n_trees"}
    return Settings(
        candidate.get("n_trees", base.n_trees), replace(base.prior, **changes), base.eta
    )
