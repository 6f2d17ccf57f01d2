"""The ordered beta likelihood (Kubinec, 2023), for proportions that may be exactly 0 or 1.

With mean = expit(x), a response is 0 with the chance expit(low - x), 1 with expit(x - high), and
otherwise Beta(phi mean, phi (1 - mean)). A cutpoint that the data do not need is infinite.

The link is expanded as any other is, and has a remainder of its own. For that, each gamma function
is raised by four and taken from Stirling's series, relative to its value at the anchor.
"""

cimport cython
from libc.math cimport INFINITY, exp, expm1, fabs, lgamma, log, log1p

from ..chain cimport Shared
from .expanded cimport Expanded
from .scalar cimport Scalar

import numpy as np

from ..kernels.arrays import zeros


cdef extern from "kernels.h":
    enum:
        SB_CENTRE, SB_UNIT, SB_SLOPE, SB_WEIGHT, SB_MEAN, SB_REACH, SB_PULL, SB_A, SB_B, SB_OVER_A
        SB_OVER_B, SB_NORM, SB_CONSTANT, SB_P0, SB_Q0, SB_P1, SB_Q1, SB_BETA_ROWS
    float SB_BETA_LIMIT

CUTPOINT_SD = 5.0  # of their normal prior
LEAST_PHI = 0.01

cdef enum:
    PERIOD = 4  # sweeps between draws of the parameters, which mix at once and cost several passes


cdef inline double expit(double x) noexcept nogil:
    return 1 / (1 + exp(min(-x, 700.0)))


cdef inline double softplus(double x) noexcept nogil:
    return max(x, 0.0) + log1p(exp(-fabs(x)))


cdef inline double series(double z) noexcept nogil:
    return (1.0 / 12 - (1.0 / 360 - 1 / (1260 * z * z)) / (z * z)) / z


cdef inline double log_gamma_at(double phi, double x) noexcept nogil:
    """lgamma(phi expit(x)), which is a line far below zero."""
    return lgamma(phi * expit(max(x, -600.0))) - min(x + 600, 0.0)


cdef inline double log_shapes(double y, double x, double phi) noexcept nogil:
    """The log beta density of a y between 0 and 1, but for lgamma(phi) and terms in y alone."""
    return (
        phi * (expit(x) * log(y) + expit(-x) * log1p(-y))
        - log_gamma_at(phi, x) - log_gamma_at(phi, -x)
    )


cdef inline double log_part(double y, double x, double low, double high) noexcept nogil:
    """The log chance of a zero, a one or neither, but for a term in the cutpoints alone."""
    if y == 0:
        return -softplus(x - low)
    if y == 1:
        return -softplus(high - x)
    return -softplus(low - x) - softplus(x - high)


@cython.final
cdef class BetaLink(Expanded):
    cdef const double* y
    cdef const double* weight
    cdef const double* shift
    cdef double* gradient
    cdef float* table
    cdef double phi, low, high

    def __init__(self, Shared shared, y, weight, shift):
        Expanded.__init__(self, shared, True)
        n, table = shared.n_rows, zeros((SB_BETA_ROWS, shared.n_padded), np.float32)
        self.y = <double*>self.keep_array(y, np.float64, n)
        self.weight = <double*>self.keep_array(weight, np.float64, n)
        self.shift = <double*>self.keep_array(shift, np.float64, n)
        self.gradient = <double*>self.keep_array(np.zeros(n), np.float64, n)
        table[[SB_NORM, SB_Q0, SB_Q1]] = 1  # so that the padding has a log
        self.table = <float*>self.keep_array(table, np.float32, table.size)
        self.phi, self.low, self.high = 1, -INFINITY, INFINITY

    cdef void expand_all(self) noexcept nogil:
        cdef double cuts = max(self.low, -1e3) + 3.7 * min(self.high, 1e3), fit
        cdef Py_ssize_t i
        self.begin()
        for i in range(self.shared.n_rows):
            fit = self.fit(i)
            if (
                self.rate or self.is_stale or self.last[i].a != self.y[i]
                or self.last[i].b != self.phi or self.last[i].kappa != cuts
            ):
                self.last[i].a, self.last[i].b, self.last[i].kappa = self.y[i], self.phi, cuts
                self.factor_data[i] = <float>self.expand_row(i, fit + self.shift[i])
            self.set_row(i, fit, self.last[i].working - self.shift[i], self.factor_data[i])
        self.end()

    cdef double expand_row(self, Py_ssize_t i, double now) noexcept nogil:
        """Fill the row's column of the table, and return the root of its weight.

        The model is the same with everything negated, so the mean can be at most one half.
        """
        cdef double x = max(-25.0, min(25.0, self.anchored(i, now))), y = self.y[i]
        cdef double sign = -1 if x > 0 else 1, weight = self.weight[i]
        cdef double low = -self.high if x > 0 else self.low
        cdef double high = -self.low if x > 0 else self.high
        cdef bint is_low = y == (x > 0), is_high = y == (x <= 0)
        cdef bint is_inner = not (is_low or is_high)
        cdef double odds = exp(sign * x), mean = is_inner * odds / (1 + odds)
        cdef double a = self.phi * mean, b = is_inner * self.phi * (1 - mean)
        cdef double reach = a * (1 - mean)
        cdef double p0 = 0, q0 = 1, p1 = 0, q1 = 1, slope = 0, pull = 0
        if not is_high and low > -INFINITY:
            p0, q0, slope = expit(sign * x - low), expit(low - sign * x), is_inner
        if not is_low and high < INFINITY:
            p1, q1, slope = expit(sign * x - high), expit(high - sign * x), slope + is_high
        cdef double gradient = slope - p0 - p1, curvature = p0 * q0 + p1 * q1, digammas, trigammas
        cdef int k
        if is_inner:
            pull = sign * log(y / (1 - y)) - log((a + 4) / (b + 4))
            digammas = 1 / (2 * a + 8) - 1 / (2 * b + 8)
            trigammas = 1 / (a + 3.5) + 1 / (b + 3.5)
            for k in range(4):
                digammas += 1 / (a + k) - 1 / (b + k)
                trigammas += 1 / ((a + k) * (a + k)) + 1 / ((b + k) * (b + k))
            gradient += reach * (pull + digammas)
            curvature += reach * reach * trigammas
            slope += 1
        gradient *= weight
        cdef double root = self.root_of(gradient, weight * curvature)
        cdef float* own = self.table + i
        cdef Py_ssize_t n = self.shared.n_padded
        self.gradient[i] = sign * gradient
        self.last[i].working = x + sign * gradient / (root * root)
        own[SB_CENTRE * n], own[SB_UNIT * n] = sign * gradient / root, sign / root
        own[SB_SLOPE * n], own[SB_WEIGHT * n] = weight * slope - gradient, weight
        own[SB_MEAN * n], own[SB_REACH * n], own[SB_PULL * n] = mean, reach, pull
        own[SB_A * n], own[SB_B * n] = a, b
        own[SB_OVER_A * n], own[SB_OVER_B * n] = 1 / (a + 4), 1 / (b + 4)
        own[SB_NORM * n] = 1 / ((a + 1) * (a + 2) * (a + 3) * (b + 1) * (b + 2) * (b + 3))
        own[SB_CONSTANT * n] = series(a + 4) + series(b + 4)
        own[SB_P0 * n], own[SB_Q0 * n], own[SB_P1 * n], own[SB_Q1 * n] = p0, q0, p1, q1
        return root

    cdef double log_likelihood(self, Py_ssize_t i, double x) noexcept nogil:
        cdef double y = self.y[i], part = log_part(y, x, self.low, self.high)
        return self.weight[i] * (part + (log_shapes(y, x, self.phi) if 0 < y < 1 else 0))

    cdef double remainders(self, float* rows) noexcept nogil:
        cdef Py_ssize_t i, n = self.shared.n_padded
        cdef int is_beyond = 0
        cdef double total = self.shared.kernels.beta_remainder(
            self.table, self.residual_data, n, rows, &is_beyond
        )
        cdef double x, away, share
        cdef float t, d
        for i in range(self.shared.n_rows * is_beyond):
            t = self.table[SB_CENTRE * n + i] - self.residual_data[i]
            d = t * self.table[SB_UNIT * n + i]
            if d * d > SB_BETA_LIMIT * SB_BETA_LIMIT:
                x = max(-25.0, min(25.0, self.anchor[i]))
                away = t * fabs(self.table[SB_UNIT * n + i])
                share = self.log_likelihood(i, x + away) - self.log_likelihood(i, x)
                share += 0.5 * t * t - self.gradient[i] * away
                total += share
                if rows:
                    rows[i] = <float>share
        return total


@cython.final
cdef class Cutpoint(Scalar):
    """Its value is the cutpoint's exponential. It must run before `Precision`."""

    cdef BetaLink link
    cdef bint is_high
    cdef double sd

    def __init__(self, BetaLink link not None, is_high):
        Scalar.__init__(self, link.shared, "odds", exp(2 if is_high else -2), 1e-30, 1e30)
        self.link, self.is_high, self.sd = link, is_high, CUTPOINT_SD
        self.publish()

    cdef void publish(self) noexcept nogil:
        if self.is_high:
            self.link.high = log(self.value)
        else:
            self.link.low = log(self.value)

    cdef double log_density(self, double odds) noexcept nogil:
        cdef double cut = log(odds), total = -(cut / self.sd) ** 2 / 2, inner = 0, y, x
        cdef double low = self.link.low if self.is_high else cut
        cdef double high = cut if self.is_high else self.link.high
        cdef double sign = 1 if self.is_high else -1
        cdef Py_ssize_t i
        if low >= high:
            return -INFINITY
        for i in range(self.shared.n_rows):
            y = self.link.y[i]
            if y != (not self.is_high):  # the other end's rows tell nothing of it
                x = sign * (self.link.fit(i) + self.link.shift[i] - cut)
                total -= self.link.weight[i] * softplus(-x if y == self.is_high else x)
                inner += self.link.weight[i] * (0 < y < 1)
        return total + inner * log(-expm1(low - high))

    cdef double slice_width(self) noexcept nogil:
        return 2

    cdef void update(self) noexcept nogil:
        if self.shared.sweep % PERIOD == 0:
            self.draw()
            self.publish()

    def set_state(self, state):
        Scalar.set_state(self, state)
        self.publish()


@cython.final
cdef class Precision(Scalar):
    """Draws phi, whose root's reciprocal is half-Cauchy, and then expands the link."""

    cdef BetaLink link
    cdef double* mean
    cdef double cases, logs

    def __init__(self, BetaLink link not None):
        Scalar.__init__(self, link.shared, "phi", max(3.0, LEAST_PHI), LEAST_PHI, 1e6)
        n = link.shared.n_rows
        self.link, self.mean = link, <double*>self.keep_array(np.zeros(n), np.float64, n)

    cdef double log_density(self, double phi) noexcept nogil:
        cdef double total = -log(phi) / 2 - log1p(1 / phi) + self.cases * lgamma(phi)
        cdef Py_ssize_t i
        for i in range(self.shared.n_rows):
            if self.mean[i]:
                total -= self.link.weight[i] * (
                    lgamma(phi * self.mean[i]) + lgamma(phi * (1 - self.mean[i]))
                )
        return total + phi * self.logs

    cdef void update(self) noexcept nogil:
        cdef double x, y
        cdef Py_ssize_t i
        if self.shared.sweep % PERIOD == 0:
            self.cases = self.logs = 0
            for i in range(self.shared.n_rows):
                x, y, self.mean[i] = self.link.fit(i) + self.link.shift[i], self.link.y[i], 0
                if 0 < y < 1:  # the lesser of the mean and its complement keeps its precision
                    self.mean[i] = max(expit(-fabs(x)), 1e-290)
                    x = self.mean[i] if x <= 0 else 1 - self.mean[i]
                    self.cases += self.link.weight[i]
                    self.logs += self.link.weight[i] * (x * log(y) + (1 - x) * log1p(-y))
            self.draw()
        self.link.phi = self.value
        self.link.expand_all()
