"""Predictions at new rows. They walk the rows in blocks, so memory is not draws times rows."""

import zlib
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .. import _args
from ..sampling.settings import MAX_DRAW_BYTES
from . import monte_carlo
from .draws import Posterior
from .intervals import describe
from .new_rows import NewRows
from .quantities import Quantity


def simulated(posterior: Posterior, new: NewRows, seed: Any, n_jobs: int | None) -> np.ndarray:
    """New responses, as (chain, draw, row)."""
    new.mind_weights()
    entropy = _args.entropy(seed)
    labels = pd.util.hash_pandas_object(new.index).to_numpy()

    def simulate(part: slice) -> np.ndarray:
        rows = new.rows.take(part)
        at = posterior.at(replace(rows, valid=np.ones(len(rows), bool)))
        # The rows are part of the seed, so that each batch gets noise of its own.
        content = b"".join(
            a.tobytes()
            for a in (
                labels[part],
                rows.X,
                rows.linear,
                rows.offsets,
                *(r.codes for r in rows.random),
            )
        )
        rng = np.random.default_rng([part.start, zlib.crc32(content), entropy])
        return np.where(rows.valid, posterior.family.random(rng, at), np.nan)

    return gathered(posterior, simulate, len(new.rows), 1, n_jobs)


def draws(wanted: Quantity, new: NewRows, n_jobs: int | None) -> np.ndarray:
    """As (chain, draw, row), with a last axis if the quantity has levels."""
    posterior, width = wanted.posterior, len(wanted.levels or [0])
    return gathered(
        posterior, lambda part: new.predicted(wanted.at, part), len(new.rows), width, n_jobs
    )


def gathered(
    posterior: Posterior,
    block: Callable[[slice], np.ndarray],
    n_rows: int,
    width: int,
    n_jobs: int | None,
) -> np.ndarray:
    if 8 * posterior.size * n_rows * width > MAX_DRAW_BYTES:
        raise ValueError(
            f"{posterior.size:,} draws at {n_rows:,} rows are past the memory limit of "
            f"{MAX_DRAW_BYTES >> 30} GiB. Take the rows in batches, or use get_prediction."
        )
    values = posterior.fill(block, n_rows, n_jobs)
    return values.reshape(*posterior.shape, *values.shape[1:])


def statistics(
    wanted: Quantity, new: NewRows, alpha: float, observations: bool, n_jobs: int | None = None
) -> np.ndarray:
    """The Monte Carlo error, `describe`, and any ends for `observations`, as (statistic, row)."""
    posterior = wanted.posterior

    def block(part: slice) -> np.ndarray:
        rows, ends = new.rows.take(part), list[np.ndarray]()
        valid, rows.valid = rows.valid, np.ones(len(rows), bool)
        if observations:
            values, *ends = wanted.with_interval(rows, alpha)
        else:
            values = new.predicted(wanted.at, part)
        errors = monte_carlo.errors(values.reshape(*posterior.shape, -1), posterior.kinds)
        table = np.concatenate(
            [errors.reshape(1, *values.shape[1:]), describe(values, alpha), *ends]
        )
        if wanted.estimate:
            table[1] = wanted.estimate(rows)
        table[:, ~valid] = np.nan
        return table

    return posterior.fill(block, len(new.index), n_jobs)
