"""From a problem to results: running the chains, and what the user is told afterwards."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Generic, TypeVar

from .. import _checks
from ..design.sample import Sample
from ..sampling.problem import Problem
from ..sampling.record import Record, Trace
from ..sampling.runner import Save, Stopped, run_chains
from ..sampling.settings import Schedule
from .checks import diagnostics
from .fitted import Fitted
from .posterior import Posterior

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
    save: Save | None = None

    def finish(self, schedule: Schedule, starts: Sequence[Trace] = ()) -> T:
        """Bring the chains to the schedule's length, and warn if they disagree."""
        schedule.check_memory(sum(forest.n_trees for forest in self.problem.model.forests))
        traces = starts
        try:
            traces = run_chains(
                self.problem, schedule, starts, n_jobs=self.n_jobs, progress=self.progress,
                save=self.save,
            )  # fmt: skip
            fitted = self._fitted(schedule, traces)
            assert fitted is not None
            complaint = diagnostics.complaint(fitted.convergence)
        except KeyboardInterrupt as interrupt:
            traces = interrupt.traces if isinstance(interrupt, Stopped) else traces
            if self.save and traces:
                self.save(list(traces))
            fitted = self._fitted(schedule, traces)
            raise FitInterrupted(fitted and self.wrap(fitted)) from None
        if complaint:
            _checks.warn(complaint, _checks.ConvergenceWarning)
        return self.wrap(fitted)

    def _fitted(self, schedule: Schedule, traces: Sequence[Trace]) -> Fitted | None:
        n_draws = min([trace.n_draws(schedule) for trace in traces] or [0])
        if not n_draws:
            return None
        reached = replace(schedule, n_draws=min(n_draws, schedule.n_draws))
        record = Record(reached, self.problem.units, traces)
        return Fitted(Posterior(self.problem.model, record, self.n_jobs), self.sample)


def extend(
    fitted: Fitted, n_draws: int, wrap: Callable[[Fitted], T], n_jobs: int, progress: bool | str
) -> T:
    record = fitted.posterior.record
    total = record.schedule.n_draws + _checks.integer("n_draws", n_draws, 1)
    problem = Problem.build(fitted.posterior.model, fitted.sample, record.units)
    run = Run(problem, fitted.sample, wrap, n_jobs, progress)
    return run.finish(replace(record.schedule, n_draws=total), record.traces)
