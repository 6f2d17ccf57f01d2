"""Short fits that serve another: a propensity, a refit without a term, a fold."""

import threading
from collections.abc import Callable, Iterable, Iterator
from typing import Any, Self

from ..sampling import progress as progress_bar
from ..sampling.cluster import Cluster, uses_threads
from ..sampling.problem import Problem
from ..sampling.record import Record
from ..sampling.runner import Stopped, run_chains
from ..sampling.settings import N_BURN, Schedule
from .draws import Posterior

Stop = threading.Event | None  # once set, it ends the fits that are under way


def schedule(n_burn: int, seed: int, n_chains: int = 2, n_draws: int = 50) -> Schedule:
    """The chains share two of the main fit's warm-ups, and each then samples for half of one."""
    n_burn = min(n_burn, N_BURN * n_chains // 2)
    thin = max(1, n_burn // (2 * n_draws))
    return Schedule(n_chains, 2 * n_burn // n_chains, n_draws, thin, seed % 2**128)


def sample(
    problem: Problem,
    schedule: Schedule,
    stop: Stop = None,
    n_jobs: int = 1,
    progress: bool | str = False,
) -> Posterior:
    try:
        traces = run_chains(problem, schedule, n_jobs=n_jobs, progress=progress, stop=stop)
    except Stopped:  # its unfinished chains are of no use to anyone
        raise KeyboardInterrupt from None
    return Posterior(problem.model, Record(schedule, problem.units, traces), n_jobs=1)


class SideFits:
    """Many of them on the active joblib backend, under one progress bar. Leaving stops them all."""

    def __init__(self, data: Any, n_jobs: int, progress: bool | str, total: int, unit: str) -> None:
        self._cluster, self._stop = (
            Cluster(n_jobs, data),
            threading.Event() if uses_threads() else None,
        )
        self.bar = progress_bar.bar(progress, total, unit)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: Any) -> None:
        self.bar.close()
        if self._stop:
            self._stop.set()

    def map(self, function: Callable[..., Any], calls: Iterable[tuple[Any, ...]]) -> Iterator[Any]:
        """``function(data, *call, stop)`` for each call, in their order."""
        for answer in self._cluster.map(function, [(*call, self._stop) for call in calls]):
            self.bar.update()
            yield answer
