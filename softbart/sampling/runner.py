"""Running chains: on threads here, or on the workers of another joblib backend."""

import threading
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import AbstractContextManager, nullcontext
from itertools import count, takewhile
from typing import Any

import joblib
import numpy as np

from .. import _args
from . import progress as progress_bar
from . import settling
from .chain import Chain
from .cluster import Cluster, uses_threads
from .problem import Problem
from .record import Trace
from .settings import Schedule

SLICE_SECONDS = 0.05  # how long a chain runs before it looks up
SAVE_SECONDS = 2.0  # the least time between checkpoints
REMOTE_ROUNDS = 10  # how often chains on other machines report back

Save = Callable[[list[Trace]], None]


class Stopped(KeyboardInterrupt):
    """Ctrl-C, with the chains as they stood. There are none if they had not started."""

    def __init__(self, traces: list[Trace]) -> None:
        self.traces = traces


def count_jobs(n_jobs: Any) -> int:
    """The number of threads that `n_jobs` means, as in scikit-learn."""
    n_jobs = 1 if n_jobs is None else _args.integer("n_jobs", n_jobs, -4096, 4096)
    if n_jobs == 0:
        raise ValueError("n_jobs must not be 0. Use 1 for one thread, or -1 for all cores.")
    if n_jobs == -1:  # the default gives way to joblib.parallel_config(n_jobs=)
        n_jobs = joblib.parallel.get_active_backend()[1] or -1
    return n_jobs if n_jobs > 0 else max(1, joblib.cpu_count() + 1 + n_jobs)


def linear_algebra(n_jobs: int) -> AbstractContextManager[Any]:
    """Holds NumPy's own threads to `n_jobs`."""
    if n_jobs == -1 and count_jobs(n_jobs) >= joblib.cpu_count():
        return nullcontext()
    from threadpoolctl import threadpool_limits

    return threadpool_limits(count_jobs(n_jobs), "blas")


def run_chains(
    problem: Problem,
    schedule: Schedule,
    starts: Sequence[Trace] = (),
    *,
    n_jobs: int = -1,
    progress: bool | str = False,
    save: Save | None = None,
    stop: threading.Event | None = None,
) -> list[Trace]:
    """Bring every chain to the schedule's length. Setting `stop` acts as Ctrl-C does.

    `starts` are the first chains' traces so far. The other chains are new.
    """
    n_threads, traces = count_jobs(n_jobs), dict(enumerate(starts))
    schedule, until = settled(schedule, starts)
    done = {number: trace.n_sweeps for number, trace in traces.items()}
    due = [k for k in range(schedule.n_chains) if done.get(k, 0) < schedule.n_sweeps]

    def with_the_rest(advanced: Mapping[int, Trace]) -> list[Trace]:
        every = traces | dict(advanced)
        return [every[number] for number in takewhile(every.__contains__, count())]

    def report(advanced: Mapping[int, Trace]) -> None:
        if save:
            save(with_the_rest(advanced))

    def total() -> int:
        """Of the sweeps, if warm-up ends as soon as it can."""
        return len(due) * (until + schedule.is_open * schedule.n_draws * schedule.thin)

    is_remote = n_jobs != 1 and not uses_threads()
    cluster = Cluster(n_jobs, problem) if is_remote else None
    chains = {k: Chain(problem, schedule, k, traces.get(k)) for k in due if not is_remote}
    turns = _Turns(chains, stop)
    with progress_bar.bar(progress, total(), "sweep", sum(done.get(k, 0) for k in due)) as bar:
        try:
            while True:
                if cluster:
                    for _ in _rounds(cluster, schedule, until, traces, due, bar):
                        report({})
                else:
                    turns.aim(schedule, until)
                    turns.run(n_threads, bar, report if save else None)
                if not schedule.is_open:
                    return with_the_rest(turns.traces())
                readings = {k: np.array(own.readings) for k, own in (traces | chains).items()}
                schedule, until = settling.decided(
                    schedule, [readings[k] for k in sorted(readings)]
                )
                bar.total = total()
        except KeyboardInterrupt:
            raise Stopped(with_the_rest(turns.traces())) from None


def settled(schedule: Schedule, traces: Sequence[Trace]) -> tuple[Schedule, int]:
    """With the warm-up that these chains have had, if it has ended. See `settling.decided`."""
    return settling.decided(schedule, [trace.readings for trace in traces])


class _Turns:
    """Threads take turns on the chain that is furthest behind.

    That keeps all cores busy to the end, and leaves the chains level whenever they are stopped.
    The calling thread only waits, so it is free to see Ctrl-C.
    """

    def __init__(self, chains: dict[int, Chain], stop: threading.Event | None) -> None:
        self.numbers, self.chains = list(chains), list(chains.values())
        self.stop = stop or threading.Event()
        self.idle = list(self.chains)
        self.lock = threading.Lock()

    def run(
        self, n_threads: int, bar: Any, save: Callable[[dict[int, Trace]], None] | None
    ) -> None:
        n_workers = max(1, min(n_threads, len(self.chains)))
        sharing = max(1, min(n_threads, joblib.cpu_count()) // n_workers)
        seconds = SAVE_SECONDS / 2 if save else float("inf")
        while any(chain.remaining for chain in self.chains):
            self._round(n_workers, sharing, time.monotonic() + seconds, bar)
            if self.stop.is_set():
                raise KeyboardInterrupt
            if save:
                began = time.monotonic()
                save(self.traces())
                seconds = max(SAVE_SECONDS, 20 * (time.monotonic() - began))

    def aim(self, schedule: Schedule, until: int) -> None:
        for chain in self.chains:
            chain.aim(schedule, until)

    def traces(self) -> dict[int, Trace]:
        return {k: chain.trace() for k, chain in zip(self.numbers, self.chains, strict=True)}

    def _round(self, n_workers: int, sharing: int, deadline: float, bar: Any) -> None:
        with ThreadPoolExecutor(n_workers) as pool:
            try:
                jobs = [pool.submit(self._work, sharing, deadline) for _ in range(n_workers)]
                while wait(jobs, timeout=0.1).not_done:
                    bar.update(sum(chain.shared.sweep for chain in self.chains) - bar.n)
            except BaseException:
                self.stop.set()
                raise
        for job in jobs:
            job.result()

    def _work(self, sharing: int, deadline: float) -> None:
        n_sweeps = 1
        while not self.stop.is_set() and time.monotonic() < deadline:
            with self.lock:
                chain = max(self.idle, key=lambda chain: chain.remaining)
                if not chain.remaining:
                    return
                self.idle.remove(chain)
            began = time.perf_counter()
            n_sweeps = min(n_sweeps, chain.remaining)
            chain.advance(n_sweeps, sharing)
            pace = n_sweeps / max(time.perf_counter() - began, 1e-6)
            n_sweeps = max(1, min(4 * n_sweeps, int(pace * SLICE_SECONDS)))
            with self.lock:
                self.idle.append(chain)


def _advance(
    problem: Problem, schedule: Schedule, number: int, start: Trace | None, until: int
) -> Trace:
    chain = Chain(problem, schedule, number, start)
    chain.advance(max(0, until - chain.shared.sweep))
    return chain.trace()


def _rounds(
    cluster: Cluster,
    schedule: Schedule,
    end: int,
    traces: dict[int, Trace],
    due: Sequence[int],
    bar: Any,
) -> Iterator[None]:
    """Advance the `due` chains on other machines, updating `traces`, and pause after each round."""
    n_rounds = 1 if schedule.is_open else REMOTE_ROUNDS
    first = min([traces[k].n_sweeps if k in traces else 0 for k in due], default=0)
    for finished in range(1, n_rounds + 1):
        until = first + (end - first) * finished // n_rounds
        calls = [(schedule, number, traces.get(number), until) for number in due]
        for number, trace in zip(due, cluster.map(_advance, calls), strict=True):
            bar.update(trace.n_sweeps - (traces[number].n_sweeps if number in traces else 0))
            traces[number] = trace
        yield
