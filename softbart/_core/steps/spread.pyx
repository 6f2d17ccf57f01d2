"""Noise whose variance differs between rows, by a scale forest or by Student's mixture.

A sweep runs Reweigh, StudentWeights, the mean's components, Noise, ScaleLikelihood and the scale
forest, or those of them that the model has.
"""

cimport cython
from libc.math cimport exp, lgamma, log, sqrt

from ..chain cimport Step
from ..link cimport Link
from ..rng cimport gamma
from .expanded cimport Expanded
from .scalar cimport Scalar

import numpy as np

# Smaller errors are rounding. Without this floor, a row that is fitted exactly would drive its
# noise to zero.
cdef double LEAST_ERROR = 1e-6
cdef double FIRST_DF = 30


@cython.final
cdef class Reweigh(Step):
    """Starts a sweep's factors from the scale forest, or from 1."""

    cdef Link link, scale
    cdef readonly object response
    cdef const double* y

    def __init__(self, Link link not None, response, Link scale):
        """`response` is whitened by the user's weights. `scale` may be None."""
        Step.__init__(self, link.shared)
        self.link, self.scale, self.response = link, scale, response
        self.y = <double*>self.keep_array(response, np.float64, self.shared.n_rows)

    cdef void update(self) noexcept nogil:
        cdef double factor = 1
        cdef Py_ssize_t i
        for i in range(self.shared.n_rows):
            if self.scale is not None:
                factor = exp(-max(-30.0, min(30.0, self.scale.fit(i))))
            self.link.set_row(i, self.link.fit(i), self.y[i], <float>factor)
        self.link.version += 1


@cython.final
cdef class StudentWeights(Scalar):
    """The degrees of freedom with the rows' weights integrated out, and then the weights."""

    cdef Link link

    def __init__(self, Link link not None):
        Scalar.__init__(self, link.shared, "df", 4.0, 1.0, 1e4)
        self.link = link

    cdef double log_density(self, double df) noexcept nogil:
        cdef const float* residual = self.link.residual_data
        cdef double unit = 1 / (df * self.link.sigma * self.link.sigma), logs = 0, product = 1
        cdef Py_ssize_t i, n = self.shared.n_rows
        for i in range(n):
            product *= 1 + unit * residual[i] * residual[i]
            if product > 1e150:
                logs += log(product)
                product = 1
        cdef double constant = lgamma((df + 1) / 2) - lgamma(df / 2) - log(df) / 2
        cdef double prior = 2 * log(df) - 0.1 * df
        return prior + n * constant - (df + 1) / 2 * (logs + log(product))

    cdef void update(self) noexcept nogil:
        cdef double unit = 1 / self.link.sigma, score, weight
        cdef float* factor = self.link.factor_data
        cdef float* target = self.link.target_data
        cdef float* residual = self.link.residual_data
        cdef float root
        cdef Py_ssize_t i
        self.draw()
        # Heavy tails would excuse the rows that the trees have yet to fit, and they never would.
        if self.shared.sweep < self.shared.n_burn // 2:
            self.value = max(self.value, FIRST_DF)
        for i in range(self.shared.n_rows):
            score = unit * residual[i]
            weight = 2 * gamma(self.shared.rng, (self.value + 1) / 2) / (self.value + score * score)
            root = <float>sqrt(max(weight, 1e-30))
            factor[i] *= root
            target[i] *= root
            residual[i] *= root
        self.link.version += 1


@cython.final
cdef class ScaleLikelihood(Step):
    """With x the log precision of a row, its log likelihood is x / 2 - error^2 exp(x) / 2."""

    cdef Expanded scale
    cdef Link mean

    def __init__(self, Expanded scale not None, Link mean not None):
        Step.__init__(self, mean.shared)
        self.scale, self.mean = scale, mean

    cdef void update(self) noexcept nogil:
        cdef double shift = -2 * log(self.mean.sigma), error
        cdef Py_ssize_t i
        self.scale.begin()
        for i in range(self.shared.n_rows):
            error = self.mean.residual_data[i] * exp(max(-30.0, min(30.0, self.scale.fit(i))))
            self.scale.expand(i, -2, shift, 0.5, (error * error + LEAST_ERROR**2) / 2, 0)
        self.scale.end()
