"""What a caption says of how its intervals were made."""

from .. import _args
from ..correction.units import HANDFUL, Units
from ..design.design import Design

FEWEST_FREE = 2.0  # degrees of freedom, below which a t interval has no variance to speak of


def ignored_design(design: Design) -> list[str]:
    """For the plain posterior, which knows nothing of clusters or of a survey."""
    note = (
        "The intervals take rows as independent, and leave out the sampling design "
        f"({', '.join(design.sampling.columns)}). Those of effects() and margins() allow for it."
    )
    return [note] if design.sampling.columns else []


def plain_notes(design: Design, why: str = "") -> list[str]:
    """`why` is the reason that no correction was made, unless none was asked for."""
    note = "This is the plain posterior, not corrected for the prior's shrinkage"
    notes = [f"{note}: {why}." if why else f"{note}."]
    if design.sampling.columns:
        notes.append(
            f"Its intervals leave out the sampling design ({', '.join(design.sampling.columns)}), "
            "and may be too narrow."
        )
        if why:
            _args.warn(" ".join(notes))
    return notes


def units_note(units: Units, fewest: float) -> str:
    """It warns if they are too few. `fewest` are the least degrees of freedom of any estimate."""
    note = f"Intervals rest on {units.description}."
    if units.codes is not None and (units.n_free + 1 < HANDFUL or fewest < FEWEST_FREE):
        doubt = "Too few of them bear on an estimate to show how they vary, so do not trust it."
        if units.has_effects:
            remedy = 'To describe just these groups, use effects() with groups="sample".'
        else:
            remedy = "Ask about larger subgroups, or report the estimate without its interval."
        _args.warn(f"{note} {doubt} {remedy}")
        return f"{note} {doubt}"
    return note
