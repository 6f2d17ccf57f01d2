"""Checks of arguments, and the package's warnings."""

import inspect
import math
import numbers
import os
import warnings
from collections.abc import Collection, Iterable, Sized
from difflib import get_close_matches
from types import FrameType
from typing import Any

import numpy as np


class DataWarning(UserWarning):
    """Something in the data may not be read as you intend, or does not suit the model."""


class ConvergenceWarning(UserWarning):
    """The answer depends on the seed. `SoftBARTResults.refine` cures that."""


def first_outside_frame(frame: FrameType | None) -> tuple[FrameType | None, int]:
    """The nearest caller outside this package, and its stack level."""
    level, package = 1, os.path.dirname(__file__) + os.sep
    while frame is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    return frame, level


def warn(message: str, category: type[Warning] = DataWarning) -> None:
    """Warn at the line of the user's own code."""
    warnings.warn(message, category, stacklevel=first_outside_frame(inspect.currentframe())[1])


def integer(name: str, value: Any, least: int, most: int = 10**9) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(f"{name} must be a whole number, not {value!r}.")
    if not least <= int(value) <= most:
        bound = f"at least {least}" if value < least else f"at most {most:,}"
        raise ValueError(f"{name} must be {bound}, not {value}.")
    return int(value)


def at_most(what: str, values: Any, most: int) -> None:
    """Refuse too long a list, before anything is made of it."""
    if isinstance(values, range):  # whose length need not fit an integer
        values = values[: most + 1]
    if isinstance(values, Sized) and getattr(values, "shape", None) != () and len(values) > most:
        raise ValueError(f"{what} are past the limit of {most:,}.")


def real(name: str, value: Any, low: float, high: float, ends: str = "[]") -> float:
    """Check a number against an interval. `ends` says which ends belong to it, as in "(]"."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a number, not {value!r}.")
    number = float(value)
    above = number > low or (ends[0] == "[" and number == low)
    below = number < high or (ends[1] == "]" and number == high)
    if not (above and below):
        raise ValueError(f"{name} must be in {ends[0]}{low:g}, {high:g}{ends[1]}, not {value}.")
    return number


def positive(name: str, value: Any) -> float:
    return real(name, value, 0, math.inf, "()")


def level(alpha: Any) -> float:
    return real("alpha", alpha, 0, 1, "()")


def flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def choice(name: str, value: Any, options: Collection[str]) -> str:
    if not isinstance(value, str) or value not in options:
        raise ValueError(f"{name} must be one of {listing(options, 16)}, not {value!r}.")
    return value


def entropy(seed: Any) -> int:
    """The seed as a whole number, which is drawn if there is none or it is a generator."""
    if seed is None or isinstance(seed, np.random.Generator):
        return int(np.random.default_rng(seed).integers(2**63))
    return integer("seed", seed, 0, 2**128)


def listing(names: Iterable[Any], most: int = 8) -> str:
    """Quote the first few names, and count the rest."""
    names = list(names)
    shown = ", ".join(repr(str(name)) for name in names[:most])
    return shown + (f" and {len(names) - most:,} more" if len(names) > most else "")


def quoted(name: str) -> str:
    """A column's name as a formula must write it."""
    return name if name.isidentifier() else f"`{name}`"


def suggestion(name: str, known: Iterable[str]) -> str:
    """A sentence with the nearest known name, or nothing."""
    folded = {other.casefold(): other for other in known}
    nearest = get_close_matches(name.casefold(), folded, n=1)
    return f" Did you mean {folded[nearest[0]]!r}?" if nearest else ""


def unused(name: str, taken: Collection[str]) -> str:
    """The name, with as many underscores after it as make it new."""
    while name in taken:
        name += "_"
    return name
