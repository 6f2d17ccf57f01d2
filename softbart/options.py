"""The arguments of a fit, as one object that goes from every entry point down."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any, Self

from . import _args
from .checks.precision import Goal
from .prior import Prior
from .sampling import progress as progress_bar
from .sampling.runner import count_jobs
from .sampling.settings import Schedule, Settings


@dataclass(frozen=True)
class Options:
    """`softbart.fit` documents them."""

    family: Any = "auto"
    n_trees: int = 50
    prior: Prior | None = None
    eta: float = 1.0
    weights: Any = None
    linear: Any = None
    varying: Any = None
    missing: str = "keep"
    scale: Any = None
    zeros: Any = None
    cluster: Any = None
    survey: Any = None
    correlation: Any = None
    n_imputations: int = 20

    n_chains: int = 4
    n_burn: int | None = None
    n_draws: int = 500
    thin: int | None = None
    seed: int | None = None
    n_jobs: int = -1
    progress: bool | str = "auto"
    checkpoint: str | os.PathLike[str] | None = None
    precision: float | None = None
    max_chains: int = 64

    def __post_init__(self) -> None:
        count_jobs(self.n_jobs)
        _args.integer("n_imputations", self.n_imputations, 2, 1000)
        progress_bar.check(self.progress)
        _ = self.settings, self.goal  # which check their parts

    @classmethod
    def names(cls) -> list[str]:
        return [field.name for field in fields(cls)]

    def given(self, arguments: Mapping[str, Any]) -> Self:
        """With those of a call's arguments that are options."""
        return replace(self, **{name: arguments[name] for name in arguments.keys() & self.names()})

    @property
    def settings(self) -> Settings:
        return Settings(self.n_trees, self.prior, self.eta)  # type: ignore[arg-type]

    @property
    def goal(self) -> Goal | None:
        return None if self.precision is None else Goal(self.precision, self.max_chains)

    @property
    def left_open(self) -> list[str]:
        """What a checkpoint may fill in."""
        return [name for name in ("n_burn", "thin", "seed") if getattr(self, name) is None]

    def schedule(self, n_rows: int, n_terms: int) -> Schedule:
        n_burn, thin = Schedule.lengths(self.n_burn, self.thin, n_rows, n_terms)
        return Schedule(self.n_chains, n_burn, self.n_draws, thin, _args.entropy(self.seed))
