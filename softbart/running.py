"""From a problem to results: running the chains, and what the user is told afterwards."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Generic, TypeVar

import numpy as np

from . import _args
from .checks import drift, findings, precision
from .columns.sample import Sample
from .fitted import Fitted
from .posterior.draws import Posterior
from .posterior.monte_carlo import MORE_IMPUTATIONS
from .sampling.problem import Problem
from .sampling.record import Record, Trace
from .sampling.runner import Stopped, run_chains, settled
from .sampling.settings import Schedule

MAX_REFINED_DRAWS = 6400  # in all chains; a default fit has 2,000
NO_REFINING = (
    "does not go with imputation, whose Monte Carlo error depends on the number of completed "
    f"frames. {MORE_IMPUTATIONS}"
)

T = TypeVar("T")


class FitInterrupted(KeyboardInterrupt):
    """Ctrl-C stopped a fit.

    Attributes
    ----------
    results : SoftBARTResults or None
        The draws so far, which `extend` continues. None if warm-up had not ended.
    """

    def __init__(self, results: Any = None) -> None:
        self.results = results
        super().__init__(
            "The fit was stopped before its first draw."
            if results is None
            else f"The fit was stopped after {results._posterior.shape[1]:,} draws in each chain. "
            "They are this exception's .results; at a prompt, use sys.last_value.results."
        )


@dataclass(frozen=True)
class Run(Generic[T]):
    problem: Problem
    sample: Sample
    wrap: Callable[[Fitted], T]  # makes the results that the user gets
    n_jobs: int
    progress: bool | str
    save: Callable[[Schedule, Sequence[Trace]], None] | None = None

    def finish(
        self, schedule: Schedule, starts: Sequence[Trace] = (), goal: precision.Goal | None = None
    ) -> T:
        """Bring the chains to the schedule's length, add more to meet a goal, and warn."""
        schedule, traces, began = settled(schedule, starts)[0], starts, time.monotonic()
        is_new = not any(trace.n_sweeps >= schedule.n_sweeps for trace in starts)
        try:
            while True:
                traces = self._advance(schedule, traces)
                schedule = settled(schedule, traces)[0]
                fitted = self._fitted(schedule, traces)
                assert fitted is not None
                n_chains = schedule.n_chains
                if goal is not None:
                    n_chains = goal.chains_for(n_chains, fitted.facts("precision"))
                    # Kinds of chains keep their shares only if they grow by whole turns.
                    turn = len(self.problem.model.chain_kinds)
                    n_chains = min(-(-n_chains // turn), goal.max_chains // turn) * turn
                if n_chains <= schedule.n_chains:
                    break
                schedule, traces = _with_room(fitted.posterior.record, n_chains)
            swept = schedule.n_chains * schedule.n_sweeps - sum(t.n_sweeps for t in starts)
            pace = (time.monotonic() - began) / max(swept, 1)
            complaint = _complaint(fitted, goal, pace if is_new else None)
            serious = (
                [] if starts and not self.save else findings.lines(fitted.fact("findings"), True)
            )
        except KeyboardInterrupt as interrupt:
            traces = interrupt.traces if isinstance(interrupt, Stopped) else traces
            if self.save and traces:
                self.save(schedule, traces)
            fitted = self._fitted(settled(schedule, traces)[0], traces)
            raise FitInterrupted(fitted and self.wrap(fitted)) from None
        if serious:
            _args.warn(" ".join([*serious, "See check()."]))
        if drifting := drift.complaint(fitted.facts("precision"), fitted.posterior):
            complaint = " ".join(drifting)  # which more chains would not cure
        if complaint:
            _args.warn(complaint, _args.ConvergenceWarning)
        return self.wrap(fitted)

    def _advance(self, schedule: Schedule, traces: Sequence[Trace]) -> list[Trace]:
        schedule.check_memory(self.problem.model.draw_size)
        save = partial(self.save, schedule) if self.save else None
        return run_chains(
            self.problem, schedule, traces, n_jobs=self.n_jobs, progress=self.progress, save=save
        )

    def _fitted(self, schedule: Schedule, traces: Sequence[Trace]) -> Fitted | None:
        """Of chains that were stopped, as many of the first as give the most draws in all."""
        reached = np.minimum.accumulate([schedule.n_draws, *(t.n_draws(schedule) for t in traces)])
        n_chains = int((reached * np.arange(len(reached))).argmax())
        if not n_chains:
            return None
        if len(traces) == schedule.n_chains and 0 < reached[-1] <= reached[1] < schedule.n_draws:
            n_chains = len(traces)  # they were all under way
        if n_chains > (count := self.problem.model.design.n_imputations):
            n_chains -= n_chains % count
        schedule = replace(schedule, n_chains=n_chains, n_draws=int(reached[n_chains]))
        record = Record(schedule, self.problem.units, traces[:n_chains])
        return Fitted(Posterior(self.problem.model, record, self.n_jobs), self.sample)


def _with_room(record: Record, wanted: int) -> tuple[Schedule, Sequence[Trace]]:
    """The next round of refining. Its chains are as long, but keep fewer draws each."""
    n_chains = min(wanted, 4 * record.schedule.n_chains)  # the estimate from a few is rough
    most, every = max(MAX_REFINED_DRAWS, record.size), 1
    while n_chains * (record.shape[1] // every) > most and record.shape[1] >= 40 * every:
        every *= 2
    record = record.thinned(every)
    return replace(record.schedule, n_chains=n_chains), record.traces


def _complaint(fitted: Fitted, goal: precision.Goal | None, pace: float | None) -> str:
    """`pace` is the seconds per sweep of one chain, if it is known."""
    facts, schedule = fitted.facts("precision"), fitted.posterior.record.schedule
    complaint = precision.complaint(facts, precision.LIMIT if goal is None else goal.precision)
    if not complaint or (goal is None and not precision.is_serious(facts)):
        return ""
    if fitted.posterior.design.n_imputations > 1:
        return f"{complaint} {MORE_IMPUTATIONS}"
    n_chains = precision.Goal().chains_for(schedule.n_chains, facts)
    if goal is not None or n_chains == schedule.n_chains:
        wanted = replace(goal or precision.Goal(), max_chains=1000)
        enough = min(1000, 2 * wanted.chains_for(schedule.n_chains, facts))
        call = f"refine({wanted.precision:g}, max_chains={enough})"
        return f"{complaint} That is with {schedule.n_chains} chains. Call {call} to add more."
    remedy = "res = res.refine() adds chains until that is cured"
    if pace is not None:
        seconds = pace * schedule.n_sweeps * (n_chains - schedule.n_chains)
        remedy += f", and would take about {precision.duration(seconds)}"
    return f"{complaint} {remedy}."


def carry_on(
    fitted: Fitted,
    wrap: Callable[[Fitted], T],
    n_jobs: int | None,
    progress: bool | str,
    n_draws: int = 0,
    goal: precision.Goal | None = None,
) -> T:
    """Add draws to every chain, or chains to meet a goal."""
    if goal and fitted.posterior.design.n_imputations > 1:
        raise ValueError(f"refine() {NO_REFINING}")
    record = fitted.posterior.record
    problem = Problem.build(fitted.posterior.model, fitted.sample, record.units)
    schedule = replace(record.schedule, n_draws=record.schedule.n_draws + n_draws)
    return Run(problem, fitted.sample, wrap, fitted.posterior.jobs(n_jobs), progress).finish(
        schedule, record.traces, goal
    )
