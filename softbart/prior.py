"""The prior of a forest."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from . import _args
from ._core.trees.kind import BETA_RANGE
from ._core.trees.tree import LEAF_LIMIT

__all__ = ["Prior"]

# The limits are far outside real use, and keep the core's arithmetic finite.
_RANGES = {
    "gamma": (0, 1, "()"),
    "beta": (0, 100, "[]"),
    "sigma_mu_scale": (1e-8, 1e3, "[]"),
    "sigma_mu": (1e-8, 1e3, "[]"),
    "sigma_scale": (0, math.inf, "()"),
    "sigma": (0, math.inf, "()"),
    "bandwidth": (1e-12, 1e6, "[]"),
    "xi": (0, 10, "[]"),
    "omega": (0, math.inf, "(]"),
    "concentration": (1e-12, 1e12, "[]"),
    "expected_predictors": (1, math.inf, "()"),
    "hard_ratio": (0, 100, "[]"),
}
# The added hard trees start out this flat. Otherwise they take their share of a smooth signal
# before the soft trees have found it, and never give it back.
_HARD_START = 0.01
_SMOOTH_START = 0.1  # the same for all trees, beside a smooth part


@dataclass(frozen=True, kw_only=True)
class Prior:
    """The prior of soft BART. The defaults are those of Linero and Yang (2018).

    "Scaled units" are those in which the response spans [-0.5, 0.5] and each column [0, 1].

    Parameters
    ----------
    gamma, beta : float
        A node at depth k is a branch with probability ``gamma * (1 + k) ** -beta``.
    sigma_mu_scale : float, optional
        Scale of the half-Cauchy prior of sigma_mu, the prior s.d. of the sum of trees, in
        scaled units. The default is the family's, and 0.25 for a Gaussian response.
    sigma_mu : float, optional
        Fixes sigma_mu, in scaled units.
    sigma_scale : float, optional
        Scale of the half-Cauchy prior of the noise s.d., in the response's units. The default
        is the residual s.d. of a cross-validated lasso.
    sigma : float, optional
        Fixes the noise s.d., in the response's units.
    gate : {"soft", "hard"}
        Logistic gates, or the usual splits.
    bandwidth : float
        Mean of the exponential prior of each tree's bandwidth, in scaled units.
    learn_bandwidth : bool
        If False, every tree's bandwidth is `bandwidth`.
    learn_mean_bandwidth : bool
        If True, the reciprocal of the mean bandwidth has a gamma prior with shape 2 and mean
        ``1 / bandwidth``.
    sparse : bool
        Whether the split probabilities of the M groups have a Dirichlet prior, or are all 1/M.
    xi : float
        Each Dirichlet shape is ``concentration / M ** xi``.
    concentration : float, optional
        Fixes the concentration a. By default a / (a + M) is Beta(0.5, 1).
    expected_predictors : float, optional
        Fixes the concentration so that the forest uses about this many groups a priori.
    groups : mapping of str to list of str, optional
        Merges terms into named groups. Otherwise each term is a group.
    omega : float
        Within a group of P columns, the split probabilities are Dirichlet(omega / P). The
        default, infinity, makes them equal.
    scaling : {"rank", "linear", "blend"}
        How numeric columns are mapped onto [0, 1]: distinct values spaced evenly, min-max, or
        the mean of the two.
    learn_depth : bool
        If True, `beta` is uniform on [1, 3] a priori, and its value here is where chains start.
    hard_ratio : float
        The forest also gets this many hard trees for each of its `n_trees` soft ones, rounded up.
        They have a sigma_mu of their own, and with `learn_depth` their own beta.
    smooth : bool
        If True, lines, curves and a smooth surface join the trees, each with a learned scale. That
        pays on smooth data with little noise.

    Examples
    --------
    >>> softbart.Prior(scaling="blend", bandwidth=0.2)
    Prior(bandwidth=0.2, scaling='blend')
    """

    gamma: float = 0.95
    beta: float = 2.0
    sigma_mu_scale: float | None = None
    sigma_mu: float | None = None
    sigma_scale: float | None = None
    sigma: float | None = None
    gate: str = "soft"
    bandwidth: float = 0.1
    learn_bandwidth: bool = True
    learn_mean_bandwidth: bool = False
    sparse: bool = True
    xi: float = 1.0
    concentration: float | None = None
    expected_predictors: float | None = None
    groups: Mapping[str, Sequence[str]] | None = None
    omega: float = math.inf
    scaling: str = "rank"
    learn_depth: bool = False
    hard_ratio: float = 0.0
    smooth: bool = False

    def __post_init__(self) -> None:
        for field in fields(self):
            name, value = field.name, getattr(self, field.name)
            if value is None and field.default is None:
                continue
            if name in _RANGES:
                value = _args.real(name, value, *_RANGES[name])
            elif isinstance(field.default, bool):
                value = _args.flag(name, value)
            elif name == "groups":
                value = _checked_groups(value)
            object.__setattr__(self, name, value)
        _args.choice("gate", self.gate, ("soft", "hard"))
        _args.choice("scaling", self.scaling, ("rank", "linear", "blend"))
        self._check_combinations()

    def _check_combinations(self) -> None:
        if self.concentration is not None and self.expected_predictors is not None:
            raise ValueError("concentration and expected_predictors both fix a. Give only one.")
        if not self.sparse and (self.concentration or self.expected_predictors):
            raise ValueError("concentration and expected_predictors need sparse=True.")
        if self.expected_predictors and self.xi != 1:
            raise ValueError("expected_predictors needs xi=1. Give concentration instead.")
        if self.learn_mean_bandwidth and not (self.learn_bandwidth and self.gate == "soft"):
            raise ValueError("learn_mean_bandwidth needs soft gates and learn_bandwidth=True.")
        if self.learn_depth and not BETA_RANGE[0] <= self.beta <= BETA_RANGE[1]:
            raise ValueError(
                f"With learn_depth, beta must start between {BETA_RANGE[0]:g} and "
                f"{BETA_RANGE[1]:g}, not at {self.beta:g}."
            )
        if self.hard_ratio and self.gate == "hard":
            raise ValueError("hard_ratio adds hard trees to soft ones. Raise n_trees instead.")
        if self.hard_ratio and self.sigma_mu is not None:
            raise ValueError(
                "With hard_ratio each kind of tree learns its own sigma_mu, so it cannot be fixed. "
                "Give sigma_mu_scale instead."
            )

    @classmethod
    def bart(cls, **fields: Any) -> "Prior":
        """Hard gates and no sparsity prior. Other fields may be given by name."""
        return cls(**{"gate": "hard", "sparse": False, **fields})

    @classmethod
    def dart(cls, **fields: Any) -> "Prior":
        """Hard gates with the sparsity prior. Other fields may be given by name."""
        return cls(**{"gate": "hard", **fields})

    @classmethod
    def adaptive(cls, **fields: Any) -> "Prior":
        """A prior that learns how smooth and how deep its trees should be.

        As many hard trees join the soft ones, and the data decide how much each kind carries. It
        pays where the noise is low, and a fit takes about twice as long. Other fields may
        be given by name.

        Examples
        --------
        >>> softbart.Prior.adaptive()
        Prior(learn_mean_bandwidth=True, scaling='blend', learn_depth=True, hard_ratio=1.0)
        """
        learned = {"learn_mean_bandwidth": True, "learn_depth": True}
        return cls(**{**learned, "hard_ratio": 1.0, "scaling": "blend", **fields})

    def _n_trees(self, n_trees: int) -> int:
        """Of all kinds."""
        return n_trees + math.ceil(round(self.hard_ratio * n_trees, 9))

    def _kinds(self, n_trees: int) -> list[tuple[int, "Prior", float]]:
        """For each kind of tree: how many, their prior, and sigma_mu's start over its scale."""
        kinds = [(n_trees, self, _SMOOTH_START if self.smooth else 1.0)]
        if n_hard := self._n_trees(n_trees) - n_trees:
            hard = replace(self, gate="hard", learn_mean_bandwidth=False, hard_ratio=0)
            kinds.append((n_hard, hard, _HARD_START))
        return kinds

    def _changed(self) -> dict[str, Any]:
        """The fields that differ from their defaults."""
        values = ((f.name, getattr(self, f.name), f.default) for f in fields(self))
        return {name: value for name, value, default in values if value != default}

    def __repr__(self) -> str:
        return f"Prior({', '.join(f'{k}={v!r}' for k, v in self._changed().items())})"

    def __hash__(self) -> int:
        return hash(tuple(item for item in self._changed().items() if item[0] != "groups"))

    def _fixed_concentration(self, n_trees: int, n_groups: int) -> float | None:
        """The concentration, or None if it is learned."""
        if self.expected_predictors is None:
            return self.concentration
        from scipy.optimize import brentq
        from scipy.special import digamma

        branches = self._n_trees(n_trees) * self._mean_branches()
        if self.expected_predictors >= min(branches * 0.999, n_groups + 1e-9):
            raise ValueError(
                f"expected_predictors={self.expected_predictors:g} cannot be reached with "
                f"{n_groups} groups and about {branches:.0f} branches. Lower it, or add trees."
            )

        def excess(log_a: float) -> float:
            a = math.exp(log_a)
            return 1 + a * (digamma(a + branches) - digamma(a + 1)) - self.expected_predictors

        return math.exp(brentq(excess, -40, 20))

    def _mean_branches(self) -> float:
        depth = np.arange(LEAF_LIMIT)
        reached = np.cumprod(self.gamma * (1.0 + depth) ** -self.beta)
        return min(float(reached @ 2.0**depth), LEAF_LIMIT - 1)


def _checked_groups(groups: Any) -> dict[str, tuple[str, ...]]:
    example = 'such as {"size": ["height", "weight"]}'
    if not isinstance(groups, Mapping):
        raise TypeError(f"groups must map names to lists of terms, {example}.")
    checked: dict[str, tuple[str, ...]] = {}
    seen: set[str] = set()
    for name, terms in groups.items():
        if isinstance(terms, str) or not hasattr(terms, "__len__") or not len(terms):
            raise TypeError(f"groups[{name!r}] must be a list of terms, {example}.")
        checked[str(name)] = tuple(map(str, terms))
        for term in checked[str(name)]:
            if term in seen:
                raise ValueError(f"The term {term!r} is in groups twice. A term has one group.")
            seen.add(term)
    return checked


def _checked_prior(prior: Any) -> Prior:
    if prior is not None and not isinstance(prior, Prior):
        raise TypeError(f"prior must be a softbart.Prior, not {prior!r}.")
    return prior or Prior()
