"""Running chains: on threads here, or on the workers of another joblib backend."""

import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from typing import Any

import joblib

from .. import _checks
from . import progress as progress_bar
from .chain import Chain
from .cluster import Cluster, uses_threads
from .problem import Problem
from .record import Trace
from .settings import Schedule

SLICE_SECONDS = 0.05  # how long a chain runs before it looks up
SAVE_SECONDS = 2.0  # the least time between checkpoints
REMOTE_ROUNDS = 10  # how often chains on other machines report back, if there is a checkpoint

Save = Callable[[list[Trace]], None]


class Stopped(KeyboardInterrupt):
    """Ctrl-C, with the chains as they stood. There are none if they had not started."""

    def __init__(self, traces: list[Trace]) -> None:
        self.traces = traces


def count_jobs(n_jobs: Any) -> int:
    """The number of threads that `n_jobs` means, as in scikit-learn."""
    n_jobs = 1 if n_jobs is None else _checks.integer("n_jobs", n_jobs, -4096, 4096)
    if n_jobs == 0:
        raise ValueError("n_jobs must not be 0. Use 1 for one thread, or -1 for all cores.")
    return n_jobs if n_jobs > 0 else max(1, joblib.cpu_count() + 1 + n_jobs)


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
    """Bring every chain to the schedule's length. Setting `stop` acts as Ctrl-C does."""
    n_threads = count_jobs(n_jobs)
    done = sum(min(trace.n_sweeps, schedule.n_sweeps) for trace in starts)
    with progress_bar.bar(progress, schedule.n_chains * schedule.n_sweeps, "sweep", done) as bar:
        if n_jobs != 1 and not uses_threads():
            return _run_remotely(problem, schedule, starts, n_jobs, bar, save)
        chains = [
            Chain(problem, schedule, number, starts[number] if starts else None)
            for number in range(schedule.n_chains)
        ]
        return _Turns(chains, stop or threading.Event()).run(n_threads, bar, save)


class _Turns:
    """Threads take turns on the chain that is furthest behind.

    That keeps all cores busy to the end, and leaves the chains level whenever they are stopped.
    The calling thread only waits, so it is free to see Ctrl-C.
    """

    def __init__(self, chains: list[Chain], stop: threading.Event) -> None:
        self.chains, self.stop = chains, stop
        self.idle = list(chains)
        self.lock = threading.Lock()

    def run(self, n_threads: int, bar: Any, save: Save | None) -> list[Trace]:
        n_workers = min(n_threads, len(self.chains))
        sharing = max(1, min(n_threads, joblib.cpu_count()) // n_workers)
        seconds = SAVE_SECONDS / 2 if save else float("inf")
        try:
            while any(chain.remaining for chain in self.chains):
                self._round(n_workers, sharing, time.monotonic() + seconds, bar)
                if self.stop.is_set():
                    raise KeyboardInterrupt
                if save:
                    began = time.monotonic()
                    save(self._traces())
                    seconds = max(SAVE_SECONDS, 20 * (time.monotonic() - began))
        except KeyboardInterrupt:
            raise Stopped(self._traces()) from None
        return self._traces()

    def _traces(self) -> list[Trace]:
        return [chain.trace() for chain in self.chains]

    def _round(self, n_workers: int, sharing: int, deadline: float, bar: Any) -> None:
        with ThreadPoolExecutor(n_workers) as pool:
            try:
                jobs = [pool.submit(self._work, sharing, deadline) for _ in range(n_workers)]
                while wait(jobs, timeout=0.1).not_done:
                    bar.update(bar.total - sum(chain.remaining for chain in self.chains) - bar.n)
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


def _run_remotely(
    problem: Problem,
    schedule: Schedule,
    starts: Sequence[Trace],
    n_jobs: int,
    bar: Any,
    save: Save | None,
) -> list[Trace]:
    traces = list(starts)
    cluster = Cluster(n_jobs, problem)
    n_rounds = REMOTE_ROUNDS if save else 1
    try:
        for finished in range(1, n_rounds + 1):
            until = schedule.n_sweeps * finished // n_rounds
            calls = [
                (schedule, number, traces[number] if traces else None, until)
                for number in range(schedule.n_chains)
            ]
            traces = list(cluster.map(_advance, calls))
            bar.update(max(0, until * schedule.n_chains - bar.n))
            if save:
                save(traces)
    except KeyboardInterrupt:
        raise Stopped(traces) from None
    return traces
