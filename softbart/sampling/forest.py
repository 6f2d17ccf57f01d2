"""A forest for use inside a Gibbs sampler of your own."""

import threading
from typing import Any

import numpy as np

from .. import _args
from .._core.chain import Gibbs, Shared
from .._core.kernels.arrays import padded
from .._core.link import DIVERGED, Link
from .._core.trees.stored import Trees
from ..families.gaussian import Gaussian
from ..prior import Prior
from .components.forest import backfitter
from .settings import Settings

__all__ = ["Forest"]

LARGEST = 1e12  # of a whitened response: its square must fit float32 with room for sums


class Forest:
    """A sum of soft trees, updated one sweep at a time.

    This is the sampler that `fit` uses, without its scaling and its update of sigma. The default
    prior suits a response that spans about [-0.5, 0.5].

    Parameters
    ----------
    X : array of shape (rows, columns)
        Predictors, each within [0, 1]. They are copied.
    n_trees : int
    prior : Prior, optional
        Its `scaling`, `sigma` and `sigma_scale` play no part here.
    groups : array of shape (columns,), optional
        A label for each column; columns with one label are a group.
    seed : int, optional
    eta : float
        The power of the likelihood, in (0, 1].
    n_burn : int
        How many first steps are warm-up, in which step sizes adapt and sparsity is phased in.
        Every later step leaves the posterior invariant.

    Examples
    --------
    >>> rng = np.random.default_rng(1)
    >>> X = rng.random((200, 3))
    >>> y = X[:, 0] - 0.5 + rng.normal(0, 0.1, 200)
    >>> forest = softbart.Forest(X, n_trees=20, seed=1)
    >>> for _ in range(200):
    ...     f = forest.step(y, sigma=0.1)
    >>> bool(np.abs(f - (X[:, 0] - 0.5)).mean() < 0.05)
    True
    """

    def __init__(
        self,
        X: Any,
        n_trees: int = 50,
        prior: Prior | None = None,
        groups: Any = None,
        seed: int | None = None,
        *,
        eta: float = 1.0,
        n_burn: int = 0,
    ) -> None:
        X = _unit_matrix(X)
        if not X.size:
            raise ValueError(f"X needs at least one row and one column, not shape {X.shape}.")
        self._settings = Settings(n_trees, prior, eta)  # type: ignore[arg-type]
        if self._settings.prior.groups:
            raise ValueError("A Forest has no named terms. Pass groups=, with a label per column.")
        labels = np.arange(X.shape[1]) if groups is None else np.asarray(groups)
        if labels.shape != (X.shape[1],):
            raise ValueError(f"groups must have a label for each of the {X.shape[1]} columns of X.")
        self._groups = np.unique(labels, return_inverse=True)[1]
        self._n_rows, self._X = len(X), padded(X.T)
        self._n_burn = _args.integer("n_burn", n_burn, 0)
        self._seed = _args.entropy(seed)
        self._fit = np.zeros(self._n_rows)
        self._largest = float(self._n_rows)  # of the sums of squares that the fit may still echo
        self._assemble(np.random.SFC64(self._seed))
        self._read_state()

    def _assemble(self, bits: np.random.BitGenerator) -> None:
        self._root = padded(np.ones(self._n_rows))
        self._shared = Shared(self._n_rows, bits, self._settings.eta, self._n_burn)
        self._link = Link(self._shared, np.zeros(self._n_rows))
        self._step = backfitter(
            self._link, self._X, self._root, self._groups, self._settings.n_trees,
            self._settings.prior, Gaussian.sigma_mu_scale,
        )  # fmt: skip
        self._gibbs = Gibbs(self._shared, [self._link, self._step])
        self._busy = threading.Lock()

    def _read_state(self) -> None:
        state = self._state = self._step.get_state()
        self._trees = Trees(
            state["columns"], state["values"], state["bandwidths"][None], len(self._X)
        )

    def step(self, y: Any, sigma: float, weights: Any = None) -> np.ndarray:
        """Make one sweep, which includes the forest's hyperparameters.

        Parameters
        ----------
        y : array of shape (rows,)
        sigma : float
            The noise s.d.
        weights : array of shape (rows,), optional
            The noise variance of a row is ``sigma**2 / weight``. Zero ignores the row.

        Returns
        -------
        array of shape (rows,)
            The new sum of trees at X.
        """
        y = self._vector("y", y)
        sigma = _args.positive("sigma", sigma)
        root, largest = np.ones(self._n_rows), 1.0
        if weights is not None:
            weights = self._vector("weights", weights)
            if weights.min() < 0:
                raise ValueError(f"weights must be zero or more, but one is {weights.min():g}.")
            largest = weights.max() or 1.0
            root = np.sqrt(weights / largest)
        sigma /= float(np.sqrt(largest))
        if np.abs(y * root).max() > LARGEST or not 1 / LARGEST <= sigma <= LARGEST**8:
            raise ValueError(
                "y, sigma or the weights are too extreme for the sampler's precision. "
                "Rescale y to span about [-0.5, 0.5], and sigma with it."
            )
        with self._busy:  # the core holds no GIL, so two threads could both be in it
            return self._sweep(y, sigma, root)

    def _sweep(self, y: np.ndarray, sigma: float, root: np.ndarray) -> np.ndarray:
        n = self._n_rows
        self._root[:n] = root
        self._step.root_changed()
        self._link.sigma = sigma
        self._link.target[:n] = root * y
        self._link.residual[:n] = root * (y - self._fit)
        self._gibbs.run(1)
        self._largest = max(
            self._largest, float(np.sum((root * y) ** 2)), n * min(sigma, LARGEST) ** 2
        )
        before = self._state
        try:
            self._read_state()
            fit = self._trees.predict(self._X)[0, :n].astype(float)
            with np.errstate(over="ignore"):
                self._link.residual[:n] = root * (y - fit)
            self._link.check_stable(self._largest)
        except (FloatingPointError, ValueError) as error:  # the latter if a leaf is not finite
            self._step.set_state(before)
            self._read_state()
            raise FloatingPointError(DIVERGED) from error
        self._fit = fit
        return self._fit.copy()

    def predict(self, X: Any) -> np.ndarray:
        """The current sum of trees at new rows within [0, 1], as an array of shape (rows,)."""
        X = _unit_matrix(X)
        if X.shape[1] != len(self._X):
            raise ValueError(f"X must have {len(self._X)} columns, as before, not {X.shape[1]}.")
        return self._trees.predict(padded(X.T))[0, : len(X)].astype(float)

    @property
    def n_leaves(self) -> np.ndarray:
        """The number of leaves of each tree."""
        return (np.diff(self._trees.starts) + 1) // 2

    @property
    def bandwidths(self) -> np.ndarray:
        """The bandwidth of each tree; 0 for hard gates."""
        return self._state["bandwidths"].copy()

    @property
    def split_counts(self) -> np.ndarray:
        """The number of branches on each column."""
        columns = self._state["columns"]
        return np.bincount(columns[columns >= 0], minlength=len(self._X))

    @property
    def split_probs(self) -> np.ndarray:
        """The split probability of each column, drawn from its posterior given the trees."""
        # The sampler integrates these out. Their own stream keeps a look from changing the chain.
        rng = np.random.default_rng([self._shared.sweep, 1, self._seed])
        prior, groups, counts = self._settings.prior, self._groups, self.split_counts
        sizes = np.bincount(groups)
        of_group = np.full(len(sizes), 1 / len(sizes))
        if prior.sparse:
            shapes = self.concentration / len(sizes) ** prior.xi + np.bincount(groups, counts)
            of_group = _dirichlet(rng, shapes, np.zeros(len(sizes), int))
        if prior.omega == np.inf:
            return (of_group / sizes)[groups]
        return of_group[groups] * _dirichlet(rng, prior.omega / sizes[groups] + counts, groups)

    @property
    def sigma_mu(self) -> float:
        """The prior s.d. of the sum of trees."""
        return float(self._state["sigma_mu"][0])

    @property
    def concentration(self) -> float:
        """The concentration of the sparsity prior; infinite if there is none."""
        return float(self._state["concentration"][0]) if self._settings.prior.sparse else np.inf

    def _vector(self, name: str, values: Any) -> np.ndarray:
        array = _finite(name, values)
        if array.shape != (self._n_rows,):
            raise ValueError(f"{name} must have shape ({self._n_rows},), not {array.shape}.")
        return array

    def __getstate__(self) -> dict[str, Any]:
        compiled = ("_root", "_shared", "_link", "_step", "_gibbs", "_busy")
        state = {name: value for name, value in vars(self).items() if name not in compiled}
        return state | {"bits": self._shared.bit_generator.state, "sweep": self._shared.sweep}

    def __setstate__(self, state: dict[str, Any]) -> None:
        bits = np.random.SFC64(0)
        bits.state, sweep = state.pop("bits"), state.pop("sweep")
        vars(self).update(state)
        self._assemble(bits)
        self._shared.sweep = sweep
        self._step.set_state(self._state)


def _dirichlet(rng: np.random.Generator, shapes: np.ndarray, sets: np.ndarray) -> np.ndarray:
    """One Dirichlet draw within each set, in logs, since tiny shapes underflow."""
    logs = np.log(rng.gamma(shapes + 1)) - rng.exponential(size=len(shapes)) / shapes
    largest = np.full(sets.max() + 1, -np.inf)
    np.maximum.at(largest, sets, logs)
    values = np.exp(logs - largest[sets])
    return values / np.bincount(sets, values)[sets]


def _finite(name: str, values: Any) -> np.ndarray:
    try:
        if np.iscomplexobj(values):
            raise TypeError
        array = np.asarray(values, float)
    except (TypeError, ValueError):
        raise TypeError(f"{name} must be an array of real numbers.") from None
    if not np.isfinite(array).all():
        raise ValueError(f"{name} holds a NaN or an infinite value.")
    return array


def _unit_matrix(X: Any) -> np.ndarray:
    X = _finite("X", X)
    if X.ndim != 2:
        raise ValueError(f"X must have shape (rows, columns), not {X.shape}.")
    if X.size and not 0 <= X.min() <= X.max() <= 1:
        raise ValueError(
            f"X must lie within [0, 1], but spans [{X.min():g}, {X.max():g}]. A Forest rescales "
            "nothing: map each column there first, for example by its ranks."
        )
    return X
