"""Simulated data with known answers.

Each simulator returns a frame with the response `y` first. The noise is drawn last, so the same
seed with ``sigma=0`` gives the same predictors with the true mean as `y`.
"""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr

from . import _args

__all__ = ["binary", "curve", "friedman", "treatment"]

_CURVES = {
    "line": lambda x: 10 * x,
    "sine": lambda x: 10 * np.sin(2 * np.pi * x),
    "step": lambda x: 2 - 4.0 * (x < 0.5),
}


def friedman(
    n: int = 250, p: int = 10, sigma: float = 1.0, seed: int | None = None, *, weak: float = 1.0
) -> pd.DataFrame:
    """Friedman's function of x1 to x5, among `p` uniform columns.

    ``y = 10 sin(pi x1 x2) + 20 (x3 - 0.5)^2 + weak (10 x4 + 5 x5) + sigma * noise``

    Examples
    --------
    >>> list(softbart.datasets.friedman(n=100, p=6, seed=1))
    ['y', 'x1', 'x2', 'x3', 'x4', 'x5', 'x6']
    """
    rng, frame = _uniform(n, p, 5, seed)
    x1, x2, x3, x4, x5 = frame.iloc[:, :5].to_numpy().T
    linear = _args.real("weak", weak, -np.inf, np.inf, "()") * (10 * x4 + 5 * x5)
    return _with_noise(
        frame, 10 * np.sin(np.pi * x1 * x2) + 20 * (x3 - 0.5) ** 2 + linear, sigma, rng
    )


def curve(
    shape: str = "sine", n: int = 250, sigma: float = 1.0, seed: int | None = None
) -> pd.DataFrame:
    """A function of one uniform `x`: "line" (10x), "sine" (10 sin 2 pi x) or "step" (-2 to 2).

    Examples
    --------
    >>> sorted(softbart.datasets.curve("step", sigma=0, seed=1)["y"].unique().tolist())
    [-2.0, 2.0]
    """
    function = _CURVES[_args.choice("shape", shape, _CURVES)]
    rng, frame = _uniform(n, 1, 1, seed)
    return _with_noise(frame.rename(columns={"x1": "x"}), function(frame["x1"]), sigma, rng)


def binary(n: int = 1000, p: int = 10, seed: int | None = None) -> pd.DataFrame:
    """A bool response that depends on x1 to x3, among `p` uniform columns.

    ``P(y) = Phi(1.5 sin(2 pi x1) + 8 (x2 - 0.5) (x3 - 0.5))``

    Examples
    --------
    >>> softbart.datasets.binary(n=50, seed=1)["y"].dtype
    dtype('bool')
    """
    rng, frame = _uniform(n, p, 3, seed)
    link = 1.5 * np.sin(2 * np.pi * frame["x1"]) + 8 * (frame["x2"] - 0.5) * (frame["x3"] - 0.5)
    frame.insert(0, "y", rng.random(n) < ndtr(link))
    return frame


def treatment(
    n: int = 500, p: int = 5, sigma: float = 1.0, seed: int | None = None
) -> pd.DataFrame:
    """A 0/1 treatment `z`, confounded by x1, whose effect is ``1 + 2 x3`` and averages 2.

    ``P(z = 1) = Phi(2 x1 - 1)`` and ``y = 4 x1 + 2 sin(2 pi x2) + z (1 + 2 x3) + sigma * noise``

    Examples
    --------
    >>> list(softbart.datasets.treatment(p=3, seed=1))
    ['y', 'z', 'x1', 'x2', 'x3']
    """
    rng, frame = _uniform(n, p, 3, seed)
    x1, x2, x3 = frame.iloc[:, :3].to_numpy().T
    frame.insert(0, "z", (rng.random(n) < ndtr(2 * x1 - 1)).astype(int))
    mean = 4 * x1 + 2 * np.sin(2 * np.pi * x2) + frame["z"] * (1 + 2 * x3)
    return _with_noise(frame, mean, sigma, rng)


def _uniform(n: Any, p: Any, least: int, seed: Any) -> tuple[np.random.Generator, pd.DataFrame]:
    rng = np.random.default_rng(_args.entropy(seed))
    values = rng.random((_args.integer("n", n, 1), _args.integer("p", p, least)))
    return rng, pd.DataFrame(values, columns=[f"x{j + 1}" for j in range(p)])


def _with_noise(
    frame: pd.DataFrame, mean: Any, sigma: Any, rng: np.random.Generator
) -> pd.DataFrame:
    noise = _args.real("sigma", sigma, 0, np.inf, "[)") * rng.standard_normal(len(frame))
    frame.insert(0, "y", mean + noise)
    return frame
