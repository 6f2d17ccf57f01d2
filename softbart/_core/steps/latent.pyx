"""The Gibbs steps for normal values that are seen only in part: by their sign, or by bounds."""

cimport cython

from ..chain cimport Step
from ..link cimport Link
from ..rng cimport normal_above, normal_between

import numpy as np


@cython.final
cdef class Latent(Step):
    """The link's target is the latent value less its offset."""

    cdef Link link
    cdef const double* y
    cdef const double* offset

    def __init__(self, Link link not None, y, offset):
        """`y` is 1 for an event and 0 otherwise."""
        Step.__init__(self, link.shared)
        self.link = link
        self.y = <double*>self.keep_array(y, np.float64, self.shared.n_rows)
        self.offset = <double*>self.keep_array(offset, np.float64, self.shared.n_rows)

    cdef void update(self) noexcept nogil:
        cdef float* target = self.link.target_data
        cdef float* residual = self.link.residual_data
        cdef double fit, noise, sign
        cdef Py_ssize_t i
        for i in range(self.shared.n_rows):
            fit, sign = <double>target[i] - residual[i], 2 * self.y[i] - 1
            noise = sign * normal_above(self.shared.rng, -sign * (self.offset[i] + fit))
            residual[i] = <float>noise
            target[i] = <float>(fit + noise)

    def get_state(self):
        return {"target": self.link.target.copy()}

    def set_state(self, state):
        self.link.target[:] = state["target"]


@cython.final
cdef class Censored(Step):
    """Imputes the responses that are known only to lie between two bounds."""

    cdef Link link
    cdef readonly object bounds
    cdef const double* low
    cdef const double* high

    def __init__(self, Link link not None, bounds):
        """`bounds` is (2, row). They are equal where a response is exact, and may be infinite."""
        Step.__init__(self, link.shared)
        self.link, self.bounds = link, bounds
        self.low = <double*>self.keep_array(bounds, np.float64, 2 * self.shared.n_rows)
        self.high = self.low + self.shared.n_rows

    cdef void update(self) noexcept nogil:
        cdef double fit, sd, score
        cdef float factor
        cdef Py_ssize_t i
        for i in range(self.shared.n_rows):
            if self.low[i] < self.high[i]:
                fit, factor = self.link.fit(i), self.link.factor_data[i]
                sd = self.link.sigma / factor
                score = normal_between(
                    self.shared.rng, (self.low[i] - fit) / sd, (self.high[i] - fit) / sd
                )
                self.link.set_row(i, fit, fit + sd * score, factor)
