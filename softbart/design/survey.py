"""How the rows were sampled: in clusters, within strata, and with unequal chances."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .. import _args
from ..columns.sample import Sample, numbered, per_row, read_weights
from ..columns.values import label

__all__ = ["Survey"]


@dataclass(frozen=True, eq=False)
class Survey:
    """The design of a survey, for ``fit(..., survey=)``.

    The fit itself is unweighted. Averages and coefficients use the weights, and their intervals
    the design. Clusters are taken to be drawn with replacement, as R's ``svydesign`` does without
    `fpc`. Each argument is a column's name, or a value for each row.

    Parameters
    ----------
    weights : str or array
        How many of the population each row stands for. To describe a part of the population, give
        the other rows a weight of zero, or use ``by=``.
    cluster : str or array, optional
        The primary sampling unit. Its labels may be used again in each stratum.
    strata : str or array, optional

    Examples
    --------
    >>> df = softbart.datasets.friedman(n=200, p=5, seed=1)
    >>> df = df.assign(w=1 + df["x1"], psu=np.arange(200) % 20)
    >>> res = softbart.fit("y ~ .", df, survey=softbart.Survey("w", cluster="psu"), seed=1)
    >>> "20 clusters of psu" in res.margins().caption
    True
    """

    weights: Any
    cluster: Any = None
    strata: Any = None


class Sampling(NamedTuple):
    """The columns of the training rows that hold each part of the design, where it has one."""

    weights: str | None = None
    cluster: str | None = None
    strata: str | None = None

    @property
    def columns(self) -> list[str]:
        return [name for name in self if name is not None]

    def survey_weights(self, rows: Sample) -> np.ndarray:
        if self.weights is None:
            return np.ones(len(rows))
        return rows.columns[self.weights].to_numpy(float)

    def clusters(self, rows: Sample) -> np.ndarray:
        """The number of each row's cluster."""
        if self.cluster is None:
            return np.arange(len(rows))
        return numbered([rows.columns[name] for name in (self.strata, self.cluster) if name])

    def check(self, rows: Sample) -> None:
        """Raise if these rows leave nothing to compare a cluster with."""
        if not self.columns:
            return
        if not self.survey_weights(rows).any():
            raise ValueError(f"Every survey weight in {self.weights!r} is zero.")
        clusters = pd.Series(self.clusters(rows))
        if self.strata is not None:
            counts = clusters.groupby(rows.columns[self.strata].astype(object).to_numpy()).nunique()
            if lone := [label(stratum) for stratum in counts.index[counts < 2]]:
                raise ValueError(
                    f"In {self.strata!r}, the stratum {_args.listing(lone)} has only one cluster "
                    "among the usable rows, so its variance is not known. Merge it with a similar "
                    "stratum."
                )
        if clusters.nunique() < 2:
            raise ValueError(
                f"The clusters in {self.cluster!r} have one level, so nothing shows how they vary."
            )


def given_parts(cluster: Any, survey: Any) -> dict[str, Any]:
    """What the user gave for each of the fields of `Sampling`."""
    if not isinstance(survey, Survey | None):
        raise TypeError(
            f'survey must be like softbart.Survey(weights="w", cluster="psu"), not {survey!r}.'
        )
    parts = {} if survey is None else {name: getattr(survey, name) for name in Sampling._fields}
    if cluster is not None:
        if parts.get("cluster") is not None:
            raise ValueError("The clusters are given twice. Name them in the Survey alone.")
        parts["cluster"] = cluster
    return {name: part for name, part in parts.items() if part is not None}


def read(parts: Mapping[str, Any], frame: pd.DataFrame) -> tuple[Sampling, dict[str, pd.Series]]:
    """The design, and its checked columns."""
    names, columns = {}, {}
    for part, given in parts.items():
        if isinstance(given, list | tuple) and len(given) != len(frame):
            raise ValueError(
                f"{part} takes one column, or a value for each of the {len(frame):,} rows. Of "
                "nested clusters, name the outermost."
            )
        name = given if isinstance(given, str) else _args.unused(part, frame.columns)
        names[part], columns[name] = name, per_row(part, given, frame)
        if part == "weights":
            read_weights(given, frame, f"survey weight in {name!r}")
        elif (absent := columns[name].isna()).any():
            raise ValueError(
                f"The label in {name!r} is missing in row {frame.index[absent.argmax()]}"
                + (f" and {absent.sum() - 1:,} more" if absent.sum() > 1 else "")
                + f". Every row needs its {'stratum' if part == 'strata' else part}."
            )
    return Sampling(**names), columns
