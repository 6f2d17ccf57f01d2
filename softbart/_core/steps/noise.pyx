"""The Gibbs step for the noise level of a Gaussian response."""

cimport cython
from libc.math cimport sqrt

from ..chain cimport Step, Tape
from ..link cimport Link
from ..rng cimport half_cauchy_variance

import numpy as np

# Below this a float32 residual is rounding error. The prior of sigma is cut off here.
cdef double SMALLEST_SIGMA = 1e-7


@cython.final
cdef class Noise(Step):
    cdef Link link
    cdef double scale
    cdef Tape sigma_tape

    def __init__(self, Link link not None, scale):
        """`scale` is the half-Cauchy's, or None to fix sigma."""
        Step.__init__(self, link.shared)
        self.scale = scale or 0
        self.link = link
        self.sigma_tape = self.add_tape("sigma", np.float64)

    cdef void update(self) noexcept nogil:
        cdef double sigma = self.link.sigma, eta = self.shared.eta
        if self.scale > 0:
            sigma = sqrt(half_cauchy_variance(
                self.shared.rng, sigma * sigma, self.scale,
                eta * self.shared.n_rows, eta * self.link.squares(),
            ))
            if sigma >= SMALLEST_SIGMA:
                self.link.sigma = sigma

    cdef void record(self) noexcept nogil:
        self.sigma_tape.write_double(self.link.sigma)
