"""Saved models and checkpoints: what goes into the archive, and the checks on the way back."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np

from .. import _checks
from .._version import __version__
from ..design.design import Design
from ..design.sample import Sample
from ..prior import Prior
from ..sampling.chain import Trace
from ..sampling.problem import Units
from ..sampling.settings import Schedule, Settings
from . import archive, diagnostics, stored_data
from .posterior import Posterior

MODEL, CHECKPOINT = "softbart model", "softbart checkpoint"
FACTS = ("nobs", "n_weighted", "log_weights", "rsquared", "r_hat_f", "ess_f", "r_hat_sigma")


def save(path: Path, posterior: Posterior, sample: Sample | None, facts: Mapping[str, Any]) -> None:
    design = posterior.design
    functions = {
        name for e in [design.response.expression, *design.expressions] for name in e.functions
    }
    content = {
        "softbart_version": __version__,
        "functions": sorted(functions),
        "design": design.to_dict(),
        "settings": asdict(posterior.settings),
        "schedule": asdict(posterior.schedule),
        "units": vars(posterior.units),
        # A chain's state holds its residuals, which would give the responses away.
        "traces": [vars(t if sample else replace(t, state={})) for t in posterior.traces],
        "sample": sample and stored_data.sample_to_dict(sample),
        "facts": facts,
    }
    archive.write(path, MODEL, content)


def load(
    path: Path, functions: Mapping[str, Any]
) -> tuple[Posterior, Sample | None, dict[str, Any]]:
    saved = archive.read(path, MODEL)
    with archive.reading(path):
        absent = [name for name in saved["functions"] if not callable(functions.get(name))]
    if absent:
        raise archive.ModelFileError(
            f"The model's formula calls your own {_checks.listing(absent)}, and a file holds no "
            f"code. Hand it over: softbart.load(path, functions={{{absent[0]!r}: ...}})."
        )
    with archive.reading(path):
        posterior = Posterior(
            Design.from_dict(saved["design"], functions),
            Settings(**saved["settings"] | {"prior": Prior(**saved["settings"]["prior"])}),
            Schedule(**saved["schedule"]),
            Units(**saved["units"]),
            [Trace(**trace) for trace in saved["traces"]],
        )
        facts = dict(saved["facts"])
        sample = None if saved["sample"] is None else stored_data.sample_from_dict(saved["sample"])
        _check(posterior, sample, facts)
    return posterior, sample, facts


def _check(posterior: Posterior, sample: Sample | None, facts: dict[str, Any]) -> None:
    """Use every part of the file once, so that a bad one fails here and not later."""
    design, schedule = posterior.design, posterior.schedule
    names = FACTS + ("log_loss",) * design.response.is_binary
    facts.update({name: float(facts[name]) for name in names}, nobs=int(facts["nobs"]))
    if design.varying:
        facts["average_coefficient"] = facts["average_coefficient"].reshape(posterior.size)
    counts = [trace.n_draws(schedule) for trace in posterior.traces]
    if len(counts) != schedule.n_chains or min(counts) < schedule.n_draws:
        raise ValueError("it has fewer draws than it says")
    for trace in posterior.traces:
        if not all(np.isfinite(a).all() for a in (*trace.draws.values(), *trace.state.values())):
            raise ValueError("a draw is not finite")
    with np.errstate(all="ignore"):
        scalars = diagnostics.scalars(posterior, facts)  # which builds and checks the trees
    if not all(np.isfinite(values).all() for values in scalars.values()):
        raise ValueError("a draw is impossible")
    if sample is not None:
        design.encode(sample.take(slice(1)).columns, warn=False)
        design.response.read(sample.columns)


class Checkpoint:
    """A file of unfinished chains that belongs to one model, data set and schedule."""

    def __init__(self, path: Any, design: Design, sample: Sample, settings: Settings) -> None:
        self.path = archive.as_path(path, "checkpoint")
        archive.check_writable(self.path)
        data = [design.to_dict(), stored_data.sample_to_dict(sample)]
        self.digests = {"data": _digest(data), "model settings": _digest(asdict(settings))}

    def resume(
        self, schedule: Schedule, seeded: bool
    ) -> tuple[Schedule, Units | None, list[Trace]]:
        """Where to start. A call without a seed takes the seed of the run that it resumes."""
        if not self.path.exists():
            return schedule, None, []
        saved = archive.read(self.path, CHECKPOINT)
        with archive.reading(self.path):
            if not seeded:
                schedule = replace(schedule, seed=saved["schedule"]["seed"])
            ours, theirs = self.digests | asdict(schedule), saved["digests"] | saved["schedule"]
            differing = [name for name in ours if ours[name] != theirs[name]]
            start = schedule, Units(**saved["units"]), [Trace(**t) for t in saved["traces"]]
        if differing:
            raise archive.ModelFileError(
                f"The checkpoint {str(self.path)!r} is from a fit with different "
                f"{' and '.join(differing)}. Delete it, or choose another file."
            )
        return start

    def save(self, schedule: Schedule, units: Units, traces: Sequence[Trace]) -> None:
        content = {
            "digests": self.digests,
            "schedule": asdict(schedule),
            "units": vars(units),
            "traces": [vars(trace) for trace in traces],
        }
        archive.write(self.path, CHECKPOINT, content)


def _digest(content: Any) -> str:
    return hashlib.sha256(archive.pack("digest", content)).hexdigest()
