"""The Gibbs step for a probit model's latent values."""

cimport cython
from libc.math cimport M_PI, M_SQRT1_2, erfc, log, sqrt
from numpy.random cimport bitgen_t

from .arrays cimport address
from .chain cimport Shared, Step, Tape
from .rng cimport exponential, normal

import numpy as np


cdef inline double normal_above(bitgen_t* rng, double bound) noexcept nogil:
    """A standard normal value above `bound`, by rejection: exact however far the tail."""
    cdef double value, rate
    if bound < 0.3:
        while True:
            value = normal(rng)
            if value > bound:
                return value
    if not bound < 1e100:
        return bound
    rate = (bound + sqrt(bound * bound + 4)) / 2
    while True:
        value = bound + exponential(rng) / rate
        if 2 * exponential(rng) >= (value - rate) * (value - rate):
            return value


cdef inline double log_normal_cdf(double x) noexcept nogil:
    if x > -30:
        return log(erfc(-x * M_SQRT1_2) / 2)
    return -x * x / 2 - log(-x * sqrt(2 * M_PI)) - 1 / (x * x)


@cython.final
cdef class Latent(Step):
    """The target is the latent value less its offset."""

    cdef readonly object signs, offsets
    cdef const double* sign
    cdef const double* offset
    cdef Tape loglike_tape

    def __init__(self, Shared shared, sign, offset):
        """`sign` is 1 for an event and -1 otherwise."""
        Step.__init__(self, shared)
        self.signs, self.offsets = sign, offset
        self.sign = <double*>address(sign, np.float64, shared.n_rows)
        self.offset = <double*>address(offset, np.float64, shared.n_rows)
        self.loglike_tape = self.add_tape("loglike", np.float64)

    cdef void update(self) noexcept nogil:
        cdef float* target = self.shared.target_data
        cdef float* residual = self.shared.residual_data
        cdef double fit, noise
        cdef Py_ssize_t i
        for i in range(self.shared.n_rows):
            fit = <double>target[i] - residual[i]
            noise = self.sign[i] * normal_above(
                self.shared.rng, -self.sign[i] * (self.offset[i] + fit)
            )
            residual[i] = <float>noise
            target[i] = <float>(fit + noise)

    cdef void record(self) noexcept nogil:
        cdef double fit, total = 0
        cdef Py_ssize_t i
        for i in range(self.shared.n_rows):
            fit = <double>self.shared.target_data[i] - self.shared.residual_data[i]
            total += log_normal_cdf(self.sign[i] * (self.offset[i] + fit))
        self.loglike_tape.write_double(total)

    def get_state(self):
        return {"target": self.shared.target.copy()}

    def set_state(self, state):
        self.shared.target[:] = state["target"]
