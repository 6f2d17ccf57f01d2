"""One chain: advancing it, and rebuilding it from its trace."""

import threading
from collections import defaultdict

import numpy as np

from .._core.chain import Gibbs
from .._core.link import Link
from . import settling
from .problem import Problem
from .record import Trace
from .settings import Schedule

ROWS_PER_THREAD = 20_000  # with fewer, threads would spend their time waiting for each other


class Chain:
    def __init__(
        self, problem: Problem, schedule: Schedule, number: int, start: Trace | None = None
    ) -> None:
        seed = np.random.SeedSequence(schedule.seed).spawn(number + 1)[number]
        problem = problem.of_chain(number)
        self.shared, self.steps = problem.compose(
            np.random.SFC64(seed), schedule.n_phased or schedule.n_burn
        )
        self.readings: list[list[float]] = []  # during a warm-up whose end is open
        self.aim(schedule, schedule.n_sweeps)
        self.gibbs = Gibbs(self.shared, list(self.steps.values()))
        self.pieces: dict[str, list[np.ndarray]] = defaultdict(list)
        self.busy = threading.Lock()  # a second Ctrl-C asks for the trace in mid-sweep
        self.most_threads = max(1, len(problem.rows) // ROWS_PER_THREAD)
        if start is not None:
            try:
                self._restore(start)
            except (AttributeError, LookupError, ArithmeticError, TypeError) as error:
                raise ValueError(f"The saved state of chain {number} is damaged.") from error

    def aim(self, schedule: Schedule, until: int) -> None:
        self.schedule, self.until, self.shared.n_warm = schedule, until, schedule.n_burn

    @property
    def remaining(self) -> int:
        return max(0, self.until - self.shared.sweep)

    def advance(self, n_sweeps: int, n_threads: int = 1) -> None:
        """Make sweeps. The draws do not depend on how many threads share the rows."""
        team = self.shared.team
        team.recruit()
        n_helpers = min(n_threads, self.most_threads) - 1
        helpers = [threading.Thread(target=team.help, daemon=True) for _ in range(n_helpers)]
        try:
            for helper in helpers:
                helper.start()
            with self.busy:
                self._run(n_sweeps)
        finally:
            team.dismiss()
        for helper in helpers:
            helper.join()
        self._check_stable()

    def _run(self, n_sweeps: int) -> None:
        end, every = self.shared.sweep + n_sweeps, settling.EVERY
        while self.schedule.is_open and (due := every * (len(self.readings) + 1)) <= end:
            if due < settling.SETTLING * self.schedule.n_phased:  # which no decision looks at
                self.readings.append([0.0] * len(settling.RULES))
                continue
            self.gibbs.run(due - self.shared.sweep)
            self.readings.append(settling.reading(self.steps, self.shared.n_rows))
        self.gibbs.run(end - self.shared.sweep, self.schedule.thin)

    def _check_stable(self) -> None:
        for step in self.steps.values():
            if isinstance(step, Link):
                step.check_stable()

    def trace(self) -> Trace:
        with self.busy:
            return self._trace()

    def _trace(self) -> Trace:
        bits = self.shared.bit_generator.state["state"]["state"]
        state = {"bits": np.array(bits, np.uint64)}
        if self.readings:
            state["readings"] = np.array(self.readings)
        for owner, step in self.steps.items():
            for name, tape in step.tapes.items():
                pieces = self.pieces[f"{owner}.{name}"]
                pieces[:] = [np.concatenate([*pieces, tape.take()])]
            state |= {f"{owner}.{name}": value for name, value in step.get_state().items()}
        return Trace(self.shared.sweep, {k: v[0] for k, v in self.pieces.items()}, state)

    def _restore(self, trace: Trace) -> None:
        state = trace.state
        bits = self.shared.bit_generator
        bits.state = {**bits.state, "state": {"state": state["bits"]}}
        self.shared.sweep, self.readings = trace.n_sweeps, trace.readings.tolist()
        self._set_states(state)
        self.gibbs.refresh()  # to see that the parts belong together
        self._check_stable()
        self._set_states(state)  # with the residuals as they were rounded
        self.pieces.update({name: [draws] for name, draws in trace.draws.items()})

    def _set_states(self, state: dict[str, np.ndarray]) -> None:
        for owner, step in self.steps.items():
            own = {k.partition(".")[2]: v for k, v in state.items() if k.startswith(owner + ".")}
            try:
                step.set_state(own)
            except ValueError as error:
                raise ValueError(
                    f"The saved chain cannot go on ({error}). A survival time that the formula "
                    "computes may round differently on another kind of CPU. If so, the model still "
                    "predicts; to draw more, fit it again."
                ) from error
