"""The steps that put a family's likelihood into an expanded link, before its components run.

`weight` multiplies a row's log likelihood, and the link is the fit plus `shift`.

A count that is `truncated` at zero is one that was drawn again until it was positive. Given how
many zeros were thrown away, which is drawn here, its likelihood is that of plain counts.
"""

cimport cython
from cpython.ref cimport PyObject
from libc.math cimport NAN, exp, expm1, floor, isnan, lgamma, log, log1p
from numpy.random cimport bitgen_t
from numpy.random.c_distributions cimport random_poisson

from ..chain cimport Step, item
from ..rng cimport exponential, gamma
from .bounded cimport bounded_exp
from .expanded cimport Expanded
from .scalar cimport Scalar

import numpy as np

cdef enum:
    SMALL_COUNTS = 128
    BOUND = 700  # within which an exponential is positive and finite


cdef struct Data:
    const double* y
    const double* weight
    const double* shift


cdef Data data_of(Step step, y, weight, shift) except *:
    cdef Data data
    data.y = <double*>step.keep_array(y, np.float64, step.shared.n_rows)
    data.weight = <double*>step.keep_array(weight, np.float64, step.shared.n_rows)
    data.shift = <double*>step.keep_array(shift, np.float64, step.shared.n_rows)
    return data


cdef inline double discarded(bitgen_t* rng, double rarity, double cases) noexcept nogil:
    """The zeros before so many positive counts, where a zero has the chance exp(-rarity)."""
    rarity = max(rarity, 1e-12)
    if cases == 1:
        return floor(exponential(rng) / rarity)
    if cases == 0 or rarity > 700:
        return 0
    return <double>random_poisson(rng, min(gamma(rng, cases) / expm1(rarity), 1e18))


cdef inline double log_dispersion_prior(double value) noexcept nogil:
    """Of log(value), where 1 / sqrt(value), a coefficient of variation, is half-Cauchy."""
    return -log(value) / 2 - log1p(1 / value)


@cython.final
cdef class Canonical(Step):
    """Poisson counts if kappa is 0, and binomial shares if it is 1."""

    cdef Expanded link
    cdef Data data
    cdef double kappa
    cdef bint truncated

    def __init__(self, Expanded link not None, y, weight, shift, kappa, truncated=False):
        Step.__init__(self, link.shared)
        self.truncated = truncated
        self.link, self.kappa, self.data = link, kappa, data_of(self, y, weight, shift)

    cdef void update(self) noexcept nogil:
        cdef Data data = self.data
        cdef double cases
        cdef Py_ssize_t i
        self.link.begin()
        for i in range(self.shared.n_rows):
            cases = data.weight[i]
            if self.truncated and cases:
                cases += discarded(
                    self.shared.rng,
                    bounded_exp(self.link.fit(i) + data.shift[i], -BOUND, BOUND),
                    cases,
                )
            self.link.expand(i, 1, data.shift[i], data.weight[i] * data.y[i], cases, self.kappa)
        self.link.end()


@cython.final
cdef class NegativeBinomial(Scalar):
    cdef Expanded link
    cdef Data data
    cdef double* mean
    cdef double* beyond  # how far each row's link lies past where its mean is cut off
    cdef bint truncated

    def __init__(self, Expanded link not None, y, weight, shift, truncated=False):
        Scalar.__init__(self, link.shared, "theta", 1.0, 1e-4, 1e9)
        self.truncated = truncated
        self.link, self.data = link, data_of(self, y, weight, shift)
        self.mean = <double*>self.keep_array(np.zeros(len(y)), np.float64, len(y))
        self.beyond = <double*>self.keep_array(np.zeros(len(y)), np.float64, len(y))

    cdef double log_density(self, double theta) noexcept nogil:
        cdef double known[SMALL_COUNTS]
        cdef double total = log_dispersion_prior(theta), base = lgamma(theta), y, rising
        cdef double log_theta = log(theta), kappa = 1 / theta, softplus
        cdef Py_ssize_t i
        for i in range(SMALL_COUNTS):
            known[i] = NAN
        for i in range(self.shared.n_rows):
            if not self.data.weight[i]:
                continue
            y = self.data.y[i]
            rising = known[<int>y] if 0 <= y < SMALL_COUNTS else NAN
            if isnan(rising):
                rising = lgamma(y + theta) - base - y * log_theta
                if 0 <= y < SMALL_COUNTS:
                    known[<int>y] = rising
            softplus = log1p(kappa * self.mean[i]) + self.beyond[i]
            total += self.data.weight[i] * (rising - (y + theta) * softplus)
            if self.truncated:
                total -= self.data.weight[i] * log(-expm1(-max(theta * softplus, 1e-300)))
        return total

    cdef void update(self) noexcept nogil:
        cdef Data data = self.data
        cdef double kappa, count, cases, x
        cdef Py_ssize_t i
        if self.shared.sweep % 2 == 0:  # it mixes well, and costs several passes
            for i in range(self.shared.n_rows):
                x = self.link.fit(i) + data.shift[i]
                self.mean[i], self.beyond[i] = exp(min(x, 300.0)), max(x - 300, 0.0)
            self.draw()
        # Theta and the mean can fall to zero together, where the discarded draws hold them fast.
        if self.truncated and self.shared.sweep < self.shared.n_burn // 2:
            self.value = max(self.value, 1.0)
        kappa = 1 / self.value
        self.link.begin()
        for i in range(self.shared.n_rows):
            count, cases = data.weight[i] * data.y[i], data.weight[i]
            if self.truncated and cases:
                x = self.link.fit(i) + data.shift[i]
                x = log1p(kappa * exp(min(x, 300.0))) + max(x - 300, 0.0)
                cases += discarded(self.shared.rng, self.value * x, cases)
            self.link.expand(i, 1, data.shift[i], count, cases + kappa * count, kappa)
        self.link.end()


@cython.final
cdef class Gamma(Scalar):
    """With x = log(y / mean), the log likelihood is shape (x - exp(x)), and terms in the shape."""

    cdef Expanded link
    cdef Data data
    cdef double cases, deviance

    def __init__(self, Expanded link not None, y, weight, shift):
        Scalar.__init__(self, link.shared, "shape", 1.0, 0.05, 1e9)
        self.link, self.data = link, data_of(self, y, weight, shift)

    cdef double log_density(self, double shape) noexcept nogil:
        cdef double each = shape * log(shape) - shape - lgamma(shape)
        return log_dispersion_prior(shape) + self.cases * each - shape * self.deviance

    cdef void update(self) noexcept nogil:
        cdef Data data = self.data
        cdef double x, shape
        cdef Py_ssize_t i
        self.deviance = self.cases = 0
        for i in range(self.shared.n_rows):
            x = log(data.y[i]) - data.shift[i] - self.link.fit(i)
            self.cases += data.weight[i]
            self.deviance += data.weight[i] * (bounded_exp(x, -BOUND, BOUND) - 1 - x)
        self.draw()
        self.link.begin()
        for i in range(self.shared.n_rows):
            shape = self.value * data.weight[i]
            self.link.expand(i, -1, log(data.y[i]) - data.shift[i], shape, shape, 0)
        self.link.end()


@cython.final
cdef class OneClass(Step):
    """Given the other classes' links, a class is a logit with an offset. Classes run in order."""

    cdef tuple links
    cdef Expanded link
    cdef Data data
    cdef int number, n_classes
    cdef const double* shifts
    cdef double* odds

    def __init__(self, links, number, y, weight, shifts, odds):
        """`shifts` is (class, row), and so is `odds`, which the classes' steps share."""
        self.links = tuple([<Expanded?>link for link in links])
        self.link, self.number, self.n_classes = self.links[number], number, len(links)
        Step.__init__(self, self.link.shared)
        self.data = data_of(self, y, weight, shifts[number])
        self.shifts = <double*>self.keep_array(shifts, np.float64, len(links) * len(y))
        self.odds = <double*>self.keep_array(odds, np.float64, len(links) * len(y))

    cdef void update(self) noexcept nogil:
        cdef Py_ssize_t i, n = self.shared.n_rows
        cdef Data data = self.data
        cdef PyObject* other
        cdef double rest
        cdef int k
        for k in range(self.n_classes):
            if k == self.number - 1 or (self.number == 0 and k > 0):  # those that may be stale
                other = item(<PyObject*>self.links, k)
                for i in range(n):
                    self.odds[k * n + i] = bounded_exp(
                        (<Expanded>other).fit(i) + self.shifts[k * n + i], -BOUND, BOUND
                    )
        self.link.begin()
        for i in range(n):
            rest = 0
            for k in range(self.n_classes):
                rest += self.odds[k * n + i] if k != self.number else 0
            self.link.expand(
                i, 1, data.shift[i] - log(rest), data.weight[i] * (data.y[i] == self.number),
                data.weight[i], 1,
            )
        self.link.end()


@cython.final
cdef class Split(Step):
    """Gives a hurdle's two parts their data. The positive part sees a zero as a 1 of no weight."""

    cdef Data data
    cdef double* is_zero
    cdef double* positive
    cdef double* counted

    def __init__(self, shared, y, weight, parts):
        """`parts` gets whether each row is zero, and the positive part's response and weight."""
        Step.__init__(self, shared)
        self.data = data_of(self, y, weight, y)
        self.is_zero = <double*>self.keep_array(parts, np.float64, 3 * len(y))
        self.positive, self.counted = self.is_zero + len(y), self.is_zero + 2 * len(y)

    cdef void update(self) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(self.shared.n_rows):
            self.is_zero[i] = self.data.y[i] == 0
            self.positive[i] = self.data.y[i] + self.is_zero[i]
            self.counted[i] = self.data.weight[i] * (1 - self.is_zero[i])
