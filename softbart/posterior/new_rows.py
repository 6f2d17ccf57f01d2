"""The user's new data, as encoded rows."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .. import _args
from ..columns import frames
from ..columns.sample import Sample, read_weights
from ..design.design import Design, Rows
from ..sampling.structure import Model

NO_WEIGHTS = (
    "The model was fitted with weights, and the new rows have none, so they count as 1. For the "
    "right noise, give them the fit's column of weights, or pass weights= as in get_prediction."
)


@dataclass(frozen=True)
class NewRows:
    """Encoded rows with their labels."""

    rows: Rows
    index: pd.Index
    lacks_weights: bool = False
    others: Sequence[Rows] = ()  # the rows as they might be. Then predictions are those less these.

    def predicted(self, function: Callable[[Rows], np.ndarray], part: slice) -> np.ndarray:
        values = function(self.rows.take(part))
        changes = [function(other.take(part)) - values for other in self.others]
        if len(changes) > 1:
            return np.concatenate([own.reshape(*own.shape[:2], -1) for own in changes], axis=2)
        return changes[0] if changes else values

    @classmethod
    def read(
        cls,
        model: Model,
        new: Any,
        weights: Any = None,
        noisy: bool = False,
        forest: str | None = None,
    ) -> "NewRows":
        """Weights are read only if `noisy`, that is, if new observations are to be described.

        With `forest`, only the variables of its terms are needed.
        """
        design, frame = model.design, read_frame(model.design, new)
        _check_weights(model, weights)
        needed = design.variables_of(forest) if forest in design.forests else design.variables
        rows = design.encode(frames.select(frame, needed))
        if model.family.weights_are != "precisions":
            return cls(
                replace(rows, size=model.family.sizes(frame)) if noisy else rows, frame.index
            )
        if weights is None and design.weights and design.weights in frame.columns:
            weights = design.weights
        if noisy and weights is not None:
            return cls(replace(rows, size=read_weights(weights, frame).copy()), frame.index)
        return cls(rows, frame.index, design.weights is not None)

    @classmethod
    def of_sample(cls, model: Model, sample: Sample, weights: Any = None) -> "NewRows":
        _check_weights(model, weights)
        size = model.family.read(sample).size
        if weights is not None:
            size = read_weights(weights, pd.DataFrame(sample.columns))
        rows = model.design.encode(sample.columns, warn=False)
        return cls(replace(rows, size=size), sample.index)

    def mind_weights(self) -> "NewRows":
        """Call before using the noise of these rows. Gives them back, not to warn again."""
        if self.lacks_weights:
            _args.warn(NO_WEIGHTS)
        return replace(self, lacks_weights=False)


def with_response(model: Model, new: Any, weights: Any) -> Sample:
    """New rows whose response is known, with their weights if they have any."""
    design, frame = model.design, read_frame(model.design, new)
    if weights is None and design.weights and design.weights in frame.columns:
        weights = design.weights
    if weights is not None and not model.family.weights_are:
        raise ValueError(f"The {model.family.name} family takes no weights.")
    if weights is None and design.weights is not None:
        _args.warn(NO_WEIGHTS)
    names = dict.fromkeys(design.response.variables + design.variables)
    return Sample(
        frames.select(frame, names), None if weights is None else read_weights(weights, frame)
    )


def labelled(values: np.ndarray, index: pd.Index, levels: list[str] | None) -> Any:
    """A Series, or a frame with a column per level."""
    return pd.Series(values, index) if levels is None else pd.DataFrame(values, index, levels)


def _check_weights(model: Model, weights: Any) -> None:
    if weights is not None and model.family.weights_are != "precisions":
        raise ValueError(f"A new observation of a {model.family.name} model takes no weights.")


def read_frame(design: Design, new: Any) -> pd.DataFrame:
    """New data as a frame. A model that was fitted on a matrix also takes a matrix."""
    if design.matrix_width and isinstance(new, np.ndarray | list):
        array = np.asarray(new)
        frame = frames.from_array(
            array[None] if array.ndim == 1 < design.matrix_width else new, "new"
        )
        if frame.shape[1] != design.matrix_width:
            raise ValueError(f"new must have {design.matrix_width} columns, not {frame.shape[1]}.")
        return frame
    if isinstance(new, pd.Series) and design.variables == [str(new.name)]:
        new = new.to_frame()
    return frames.as_frame(new, "new")
