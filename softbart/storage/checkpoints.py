"""Files of unfinished chains."""

from collections.abc import Sequence
from dataclasses import asdict, replace
from typing import Any

from .. import _args
from ..columns import stored_data
from ..columns.sample import Sample
from ..sampling.record import Trace, Units
from ..sampling.settings import Schedule
from ..sampling.structure import Model
from . import archive, format_1, format_2

CHECKPOINT = "softbart checkpoint"
WITH_N_BURN = ("n_phased", "is_open")


class Checkpoint:
    """A file that belongs to one model, data set and schedule."""

    def __init__(self, path: Any, model: Model, sample: Sample) -> None:
        self.path = archive.as_path(path, "checkpoint")
        archive.check_writable(self.path)
        self.has_failed = False
        self.owner = {
            "data": [
                model.design.to_dict(),
                model.family.to_dict(),
                stored_data.sample_to_dict(sample),
            ],
            "model settings": model.settings.to_dict(),
        }
        self.digests = {name: archive.digest(part) for name, part in self.owner.items()}

    def resume(
        self, schedule: Schedule, left_open: Sequence[str]
    ) -> tuple[Schedule, Units | None, list[Trace]]:
        """Where to start.

        What the call has `left_open`, such as its seed, is as in the saved run.
        """
        self.asked = schedule
        if not self.path.exists():
            return schedule, None, []
        (saved, version), digests = archive.read(self.path, CHECKPOINT), self.digests
        with archive.reading(self.path):
            if version == 1:
                saved, digests = (
                    format_1.checkpoint(saved),
                    format_1.digests(format_2.owner(self.owner)),
                )
            elif version == 2:
                digests = format_2.digests(self.owner)
            elif version == 3:
                digests = {name: archive.digest(part, version) for name, part in self.owner.items()}
            before = asdict(Schedule(**saved["schedule"]))
            taken = [*left_open, *(WITH_N_BURN if "n_burn" in left_open else ())]
            self.asked = replace(schedule, **{name: before[name] for name in taken})
            ours, theirs = digests | asdict(self.asked), saved["digests"] | before
            differing = dict.fromkeys(
                "n_burn" if name in WITH_N_BURN else name
                for name in ours
                if ours[name] != theirs[name]
            )
            running = Schedule(**saved["running"])
            start = running, Units(**saved["units"]), [Trace(**t) for t in saved["traces"]]
        if differing:
            raise archive.ModelFileError(
                f"The checkpoint {str(self.path)!r} is from a fit with different "
                f"{' and '.join(differing)}. Delete it, or choose another file."
            )
        return start

    def save(self, units: Units, running: Schedule, traces: Sequence[Trace]) -> None:
        """`running` has more chains than were asked for, once the fit is being refined."""
        content = {
            "digests": self.digests,
            "schedule": asdict(self.asked),
            "running": asdict(running),
            "units": vars(units),
            "traces": [vars(trace) for trace in traces],
        }
        try:
            archive.write(self.path, CHECKPOINT, content)
        except OSError as error:
            if not self.has_failed:
                _args.warn(
                    f"The checkpoint {str(self.path)!r} could not be written ({error}). The fit "
                    "goes on and keeps trying, so free some space or restore the folder."
                )
            self.has_failed = True
