"""A link is a Gaussian working response, and its components share one residual against it.

Rows are whitened: the target and every component's fit carry the root of the row's weight, so
the noise has the same variance in every row, and a row of weight zero is a row of zeros. That
root has two parts. The user's weights never change, and are multiplied into the components'
columns beforehand. The family's `factor` may change from sweep to sweep.
"""

from libc.string cimport memcpy

from .chain cimport Shared

import numpy as np

from .kernels.arrays import padded

DIVERGED = (
    "The trees have diverged. That happens when sigma is fixed at hundreds of times less than the "
    "noise, so that they must pass through every row. Raise sigma."
)


cdef class Link(Step):
    def __init__(self, Shared shared, target, sigma=1.0, reweighs=False):
        """`reweighs` says that some step will set the factors."""
        Step.__init__(self, shared)
        self.target, self.residual = padded(target), padded(target)
        self.factor = padded(np.ones(len(target)))
        self.target_data = <float*>self.keep_array(self.target, np.float32, shared.n_padded)
        self.residual_data = <float*>self.keep_array(self.residual, np.float32, shared.n_padded)
        self.factor_data = <float*>self.keep_array(self.factor, np.float32, shared.n_padded)
        self.sigma, self.reweighs = sigma, reweighs

    def record_level(self):
        """Record the fit's mean over the rows, for a family whose parameters trade off with it."""
        self.level_tape = self.add_tape("level", np.float64)

    cdef void record(self) noexcept nogil:
        cdef double total = 0
        cdef Py_ssize_t i
        if self.level_tape is not None:
            for i in range(self.shared.n_rows):
                total += self.fit(i)
            self.level_tape.write_double(total / self.shared.n_rows)

    cdef void rebuild(self) noexcept nogil:
        memcpy(self.residual_data, self.target_data, self.shared.n_padded * sizeof(float))

    cdef double precision(self) noexcept nogil:
        return self.shared.eta / (self.sigma * self.sigma)

    cdef double squares(self) noexcept nogil:
        return self.shared.kernels.dot(self.residual_data, self.residual_data, self.shared.n_padded)

    cdef void hold(self) noexcept nogil:
        """Call before an update that is reversible under the Gaussian working likelihood."""

    cdef bint keep(self) noexcept nogil:
        """Call after it. If False, the residual is as it was, and the caller must undo the rest."""
        return True

    def check_stable(self, double before=0):
        """Raise if the fit has run away. `before` is the sum of squares that it started from."""
        cdef Shared shared = self.shared
        cdef double size = shared.kernels.dot(self.target_data, self.target_data, shared.n_padded)
        size += before
        if not self.squares() <= 100 * (size + shared.n_rows * self.sigma**2 / shared.eta):
            raise FloatingPointError(DIVERGED)

    def get_state(self):
        state = {"sigma": np.array([self.sigma]), "residual": self.residual.copy()}
        if self.reweighs:
            state |= {"target": self.target.copy(), "factor": self.factor.copy()}
        return state

    def set_state(self, state):
        if not (state["sigma"] > 0).all():
            raise ValueError("The saved sigma is not positive.")
        self.sigma, = state["sigma"]
        self.residual[:] = state["residual"]
        if self.reweighs:
            self.target[:], self.factor[:] = state["target"], state["factor"]
            self.version += 1


cdef class Component(Step):
    """A part of a link's fit. `update` keeps the residual up to date; `rebuild` subtracts the fit.

    Both start with `follow`.
    """

    def __init__(self, Link link not None):
        Step.__init__(self, link.shared)
        self.link = link

    cdef void follow(self) noexcept nogil:
        if self.version != self.link.version:
            self.version = self.link.version
            self.reweigh()

    cdef void reweigh(self) noexcept nogil:
        """Take up the link's new factors."""

    cdef bint multiply(self, const float* fixed, float* to) noexcept nogil:
        """Write `fixed` times the factors, and say whether that changed anything."""
        cdef const float* factor = self.link.factor_data
        cdef Py_ssize_t i, n = self.shared.n_padded
        cdef bint changed = False
        for i in range(n):
            changed |= to[i] != <float>(fixed[i] * factor[i])
            to[i] = fixed[i] * factor[i]
        return changed

    cdef void join(self, int period) noexcept:
        """Learn that the joint draw comes every so many sweeps."""

    cdef void list_unknowns(self, Unknowns* unknowns, int room) noexcept nogil:
        """Append up to `room` coefficients for a joint draw. The others are conditioned on."""

    cdef const float** fill_columns(
        self, Py_ssize_t row, int n, const float** columns, float* scratch
    ) noexcept nogil:
        """Point `columns` at n rows of the listed coefficients' columns, and return the next.

        They start out pointing at room that may be written to.
        """
        return columns
