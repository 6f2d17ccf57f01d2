"""Each term's part in the prediction of single rows."""

from collections import defaultdict
from typing import Any

import numpy as np
import pandas as pd

from .. import _args
from ..averaging.population import Group
from ..columns.sample import Sample
from ..columns.values import label
from ..posterior.draws import Posterior


def explain(
    posterior: Posterior, new: Sample, background: Group, level: Any
) -> tuple[pd.DataFrame, float, pd.DataFrame, str]:
    """The values, their base, the terms as the rows have them, and the name of the link."""
    design, family = posterior.design, posterior.family
    rows, levels = design.encode(new.columns, warn=False), family.levels_of("link")
    if levels is None and level is not None:
        raise ValueError(f"The {family.name} family has one link, so explain takes no level.")
    if levels is not None:
        level = levels.index(
            _args.choice("level, the class or part to explain,", label(level), levels)
        )
    for number in rows.unseen | background.rows.unseen:
        raise ValueError(
            f"{design.terms[number].name!r} has levels that were not seen in training. Drop those "
            "rows."
        )
    by_link: list[dict[str, np.ndarray]] = []
    for link in posterior.mean_links:
        by_link.append(defaultdict(lambda: np.zeros(len(rows))))
        for component in link.components:
            for name, values in component.shapley(rows, background.rows, background.share).items():
                by_link[-1][name] += values
    parts = list(dict.fromkeys(name for own in by_link for name in own))
    values = family.link(
        [np.reshape([own[k] for k in parts], (len(parts), len(rows))) for own in by_link]
    )
    base = family.link(
        [link.total(background.rows, background.share)[:, None] for link in posterior.mean_links]
    )
    if levels is not None:
        values, base = values[..., level], base[..., level]
    frame = pd.DataFrame(np.where(rows.valid, values, np.nan).T, new.index, list(parts))
    shown = design.shown_values(new.columns)
    data = pd.DataFrame({name: shown[name].array for name in frame}, new.index)
    name = family.describe("link", levels[level]) if levels else family.describe("link")
    return frame, float(base.mean()), data, name
