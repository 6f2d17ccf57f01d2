"""The Gibbs step for the noise level of a Gaussian response."""

cimport cython
from libc.math cimport sqrt

from .chain cimport Shared, Step, Tape
from .rng cimport half_cauchy_variance

import numpy as np

# Below this a float32 residual is rounding error. The prior of sigma is cut off here.
cdef double SMALLEST_SIGMA = 1e-7


@cython.final
cdef class Noise(Step):
    cdef double scale, count
    cdef Tape sigma_tape, squares_tape

    def __init__(self, Shared shared, scale, count):
        """`scale` is the half-Cauchy's, or None to fix sigma. `count` rows have weight."""
        Step.__init__(self, shared)
        self.scale = scale or 0
        self.count = count
        self.sigma_tape = self.add_tape("sigma", np.float64)
        self.squares_tape = self.add_tape("squares", np.float64)

    cdef void update(self) noexcept nogil:
        cdef double sigma = self.shared.sigma, eta = self.shared.eta
        if self.scale > 0:
            sigma = sqrt(half_cauchy_variance(
                self.shared.rng, sigma * sigma, self.scale,
                eta * self.count, eta * self.shared.squares(),
            ))
            if sigma >= SMALLEST_SIGMA:
                self.shared.sigma = sigma

    cdef void record(self) noexcept nogil:
        self.sigma_tape.write_double(self.shared.sigma)
        self.squares_tape.write_double(self.shared.squares())
