"""What chains leave behind: their draws, and the state from which they carry on."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .. import _args
from .._core.trees.stored import tree_starts
from ..families.shared.base import NoiseUnits
from .settings import Schedule


@dataclass(frozen=True)
class Trace:
    """A chain's draws so far, and its state after them. Names are "step.quantity"."""

    n_sweeps: int
    draws: dict[str, np.ndarray]
    state: dict[str, np.ndarray]

    @property
    def readings(self) -> np.ndarray:
        """Those that decide when its warm-up ends."""
        return self.state.get("readings", np.zeros((0, 3)))

    def n_draws(self, schedule: Schedule) -> int:
        return max(0, self.n_sweeps - schedule.n_burn) // schedule.thin

    def thinned(self, schedule: Schedule, every: int) -> "Trace":
        """As if the chain had been run with `every` times the schedule's `thin`."""
        n_draws, draws = self.n_draws(schedule), {}
        kept = np.arange(1, n_draws + 1) % every == 0
        for name, values in self.draws.items():
            owner, _, quantity = name.rpartition(".")
            lengths: np.ndarray | int = len(values) // n_draws
            if quantity in ("columns", "values"):  # trees differ in size
                n_trees = len(self.draws[f"{owner}.bandwidths"])
                starts = tree_starts(self.draws[f"{owner}.columns"], n_trees, 2**31 - 1)
                lengths = np.diff(starts[:: n_trees // n_draws])
            draws[name] = values[np.repeat(kept, lengths)]
        return replace(self, draws=draws)


@dataclass(frozen=True)
class Units:
    """What was estimated to set a problem up. It is kept, to read the draws and carry them on."""

    sigma: float  # these two are as in NoiseUnits
    sigma_scale: float
    rotation: np.ndarray  # R, which makes the rows of R'Z orthogonal and leaves their prior alone

    def __post_init__(self) -> None:
        _args.positive("The unit of sigma", self.sigma)
        _args.positive("The scale of sigma", self.sigma_scale)

    @property
    def noise(self) -> NoiseUnits:
        return NoiseUnits(self.sigma, self.sigma_scale)


@dataclass(frozen=True)
class Record:
    """The draws of all chains. Arrays of them have one leading axis, chain after chain.

    A trace may run past the schedule, if its chain was ahead when the fit was interrupted.
    """

    schedule: Schedule
    units: Units
    traces: Sequence[Trace]

    @property
    def shape(self) -> tuple[int, int]:
        return self.schedule.n_chains, self.schedule.n_draws

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def thinned(self, every: int) -> "Record":
        schedule = self.schedule
        if (every := min(every, schedule.n_draws)) <= 1:
            return self
        sparser = replace(schedule, n_draws=schedule.n_draws // every, thin=schedule.thin * every)
        return Record(sparser, self.units, [t.thinned(schedule, every) for t in self.traces])

    def tape(self, name: str, width: int = 1) -> np.ndarray:
        """A quantity that the core recorded, as (draw, width)."""
        shapes = ((trace, trace.n_draws(self.schedule)) for trace in self.traces)
        return np.vstack([t.draws[name].reshape(n, width)[: self.shape[1]] for t, n in shapes])
