"""The random effects of each group."""

import numpy as np
import pandas as pd

from .. import _args
from ..posterior.draws import Posterior
from ..posterior.intervals import describe


def table(posterior: Posterior, alpha: float) -> pd.DataFrame:
    alpha, frames = _args.level(alpha), []
    if not posterior.design.random:
        raise ValueError("The model has no random effects. Add a term such as (1 | g).")
    prefixes = posterior.family.link_prefixes
    each = zip(prefixes, posterior.mean_links, strict=True)
    for prefix, component in ((p, c) for p, link in each for c in link.group_effects):
        term = component.term
        levels = [":".join(level) for level in term.levels]
        for k, (name, scale) in enumerate(zip(term.names, term.scales, strict=True)):
            found = _described(posterior, component.effects[:, :, k], alpha)
            frame = pd.DataFrame({"group": term.group_name, "level": levels, "term": prefix + name})
            frame[["mean", "sd", "lower", "upper"]] = found.T * (component.plan.unit / scale)
            frames.append(frame)
    return pd.concat(frames, ignore_index=True)


def _described(posterior: Posterior, effects: np.ndarray, alpha: float) -> np.ndarray:
    n_groups = effects.shape[1]
    return posterior.fill(lambda part: describe(effects[:, part].astype(float), alpha), n_groups)
