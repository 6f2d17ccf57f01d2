"""The steps of a piecewise-constant hazard, for one cause.

A row's hazard in piece j is exp(baseline[stratum, j] + link + trend). Its follow-up is cut into
spans, in each of which the trend is constant; without a trend it is one span. Given the rest, the
events of a row, of a span and of a piece each have a Poisson likelihood.

The baseline is a random walk over the pieces, whose steps are Student's t with 4 degrees of
freedom, so that it may jump. Their scale is the roughness, which is half-Cauchy.
"""

cimport cython
from libc.math cimport INFINITY, log, log1p
from libc.string cimport memset

from ..chain cimport Shared, Step, Tape
from ..rng cimport exponential, uniform
from .bounded cimport bounded_exp
from .expanded cimport Expanded
from .scalar cimport Scalar

import numpy as np

FIRST_SD, ROUGHNESS_SCALE = 5.0, 0.3  # of the first piece's log hazard, and of the roughness

cdef enum:
    HIGHEST = 300  # of a log hazard or ratio, so that a product of two is finite


cdef inline double log_step(double step, double roughness) noexcept nogil:
    return -2.5 * log1p(step * step / (4 * roughness * roughness))


@cython.final
cdef class Baseline(Scalar):
    """Draws the baseline and its roughness, and then expands the link's likelihood."""

    cdef Expanded link, trend
    cdef readonly dict spans
    cdef object log_hazard_array
    cdef Py_ssize_t n_spans
    cdef int n_strata, n_pieces
    cdef double first_sd, roughness_scale
    cdef const int* row
    cdef const int* first  # these two number a span's pieces, stratum after stratum
    cdef const int* last
    cdef const double* lead  # the time in its first piece before it starts
    cdef const double* tail  # the time in its last piece until it stops
    cdef const double* event
    cdef const double* width
    cdef const double* weight
    cdef const double* shift
    cdef double* log_hazard
    cdef double* events  # these four are for each piece
    cdef double* exposure
    cdef double* hazard
    cdef double* cumulative
    cdef double* risk  # these three are for each row
    cdef double* expected
    cdef double* observed
    cdef double* factor  # these two are for each span: exp(trend), and the baseline's integral
    cdef double* integral
    cdef Tape log_hazard_tape

    def __init__(
        self, Expanded link not None, Expanded trend, spans, width, n_strata, weight, shift
    ):
        """`spans` has the arrays row, first, last, lead, tail and event. `trend` may be None."""
        Scalar.__init__(self, link.shared, "roughness", ROUGHNESS_SCALE, 1e-3, 20)
        self.link, self.trend, self.spans = link, trend, spans
        self.first_sd, self.roughness_scale = FIRST_SD, ROUGHNESS_SCALE
        self.n_strata, self.n_pieces, self.n_spans = n_strata, len(width), len(spans["row"])
        n, size, count = self.shared.n_rows, n_strata * len(width), self.n_spans
        first, last = spans["first"], spans["last"]
        if not (
            0 <= spans["row"].min() <= spans["row"].max() < n
            and 0 <= first.min() and (first <= last).all() and last.max() < size
            and (trend is None or trend.shared.n_rows == count)
        ):
            raise ValueError("A span lies outside the rows or the pieces.")
        self.row = <int*>self.keep_array(spans["row"], np.int32, count)
        self.first = <int*>self.keep_array(first, np.int32, count)
        self.last = <int*>self.keep_array(last, np.int32, count)
        self.lead = <double*>self.keep_array(spans["lead"], np.float64, count)
        self.tail = <double*>self.keep_array(spans["tail"], np.float64, count)
        self.event = <double*>self.keep_array(spans["event"], np.float64, count)
        self.width = <double*>self.keep_array(width, np.float64, len(width))
        self.weight = <double*>self.keep_array(weight, np.float64, n)
        self.shift = <double*>self.keep_array(shift, np.float64, n)
        self.log_hazard_array = np.zeros(size)
        self.log_hazard = <double*>self.keep_array(self.log_hazard_array, np.float64, size)
        self.events, self.exposure = self.room(size), self.room(size)
        self.hazard, self.cumulative = self.room(size), self.room(size)
        self.risk, self.expected, self.observed = self.room(n), self.room(n), self.room(n)
        self.factor, self.integral = self.room(count), self.room(count)
        self.log_hazard_tape = self.add_tape("log_hazard", np.float64)

    cdef double* room(self, Py_ssize_t size) except NULL:
        return <double*>self.keep_array(np.zeros(size), np.float64, size)

    cdef void update(self) noexcept nogil:
        cdef int stratum, j
        self.find_risks()
        self.sum_pieces()
        for stratum in range(self.n_strata):
            self.draw_run(stratum * self.n_pieces, 0, self.n_pieces)
            for j in range(self.shared.sweep % 2, self.n_pieces, 2):
                self.draw_run(stratum * self.n_pieces, j, j + 1)
        self.draw()
        self.integrate()
        self.expand_link()

    cdef void find_risks(self) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(self.shared.n_rows):
            self.risk[i] = bounded_exp(self.link.fit(i) + self.shift[i], -INFINITY, HIGHEST)

    cdef void sum_pieces(self) noexcept nogil:
        """Each piece's events, and its exposure, in which a span counts by its hazard ratio."""
        cdef Py_ssize_t size = self.n_strata * self.n_pieces, r
        cdef double* whole = self.cumulative  # how the exposure to whole pieces changes at each
        cdef double ratio, running = 0
        cdef int first, last, j
        memset(self.events, 0, size * sizeof(double))
        memset(self.exposure, 0, size * sizeof(double))
        memset(whole, 0, size * sizeof(double))
        for r in range(self.n_spans):
            self.factor[r] = (
                1 if self.trend is None else bounded_exp(self.trend.fit(r), -INFINITY, HIGHEST)
            )
            first, last = self.first[r], self.last[r]
            ratio = self.weight[self.row[r]] * self.risk[self.row[r]] * self.factor[r]
            self.events[last] += self.weight[self.row[r]] * self.event[r]
            self.exposure[first] -= ratio * self.lead[r]
            self.exposure[last] += ratio * self.tail[r]
            whole[first] -= ratio
            whole[last] += ratio
        # From the end, where the few rows that are left would be lost in the rounding of the many.
        for j in range(size - 1, -1, -1):
            running *= (j + 1) % self.n_pieces != 0
            self.exposure[j] = max(self.exposure[j] + running * self.width[j % self.n_pieces], 0.0)
            running += whole[j]

    cdef double log_run(
        self, const double* own, int start, int stop, double events, double expected, double by
    ) noexcept nogil:
        """The log density of adding `by` to a run of one stratum's log hazards."""
        cdef double total = events * by - expected * bounded_exp(by, -INFINITY, HIGHEST)
        if start == 0:
            total -= ((own[0] + by) / self.first_sd) ** 2 / 2
        else:
            total += log_step(own[start] + by - own[start - 1], self.value)
        if stop < self.n_pieces:
            total += log_step(own[stop] - own[stop - 1] - by, self.value)
        return total

    cdef void draw_run(self, int offset, int start, int stop) noexcept nogil:
        """By slice sampling, from an interval whose width does not depend on the values."""
        cdef double* own = self.log_hazard + offset
        cdef double events = 0, expected = 0, by
        cdef int j
        for j in range(start, stop):
            events += self.events[offset + j]
            expected += self.exposure[offset + j] * bounded_exp(own[j], -INFINITY, HIGHEST)
        cdef double width = 8 / (1 + events) ** 0.5
        cdef double low = -width * uniform(self.shared.rng), high = low + width
        cdef double height = self.log_run(own, start, stop, events, expected, 0)
        height -= exponential(self.shared.rng)
        while high - low > 1e-12:
            by = low + (high - low) * uniform(self.shared.rng)
            if self.log_run(own, start, stop, events, expected, by) > height:
                for j in range(start, stop):
                    own[j] += by
                return
            if by < 0:
                low = by
            else:
                high = by

    cdef double log_density(self, double roughness) noexcept nogil:
        cdef double total = -log1p((roughness / self.roughness_scale) ** 2), product = 1, step
        cdef int j
        for j in range(self.n_strata * self.n_pieces):
            if j % self.n_pieces:
                step = self.log_hazard[j] - self.log_hazard[j - 1]
                product *= 1 + step * step / (4 * roughness * roughness)
                if product > 1e150:
                    total -= 2.5 * log(product)
                    product = 1
        total -= 2.5 * log(product)
        return total + (1 - self.n_strata * (self.n_pieces - 1)) * log(roughness)

    cdef double slice_width(self) noexcept nogil:
        return 2

    cdef void integrate(self) noexcept nogil:
        cdef double total = 0
        cdef Py_ssize_t r
        cdef int j, first, last
        for j in range(self.n_strata * self.n_pieces):
            total *= j % self.n_pieces != 0
            self.hazard[j] = bounded_exp(self.log_hazard[j], -INFINITY, HIGHEST)
            self.cumulative[j] = total
            total += self.hazard[j] * self.width[j % self.n_pieces]
        for r in range(self.n_spans):
            first, last = self.first[r], self.last[r]
            self.integral[r] = (self.cumulative[last] - self.cumulative[first]) + (
                self.hazard[last] * self.tail[r] - self.hazard[first] * self.lead[r]
            )

    cdef void expand_link(self) noexcept nogil:
        cdef Py_ssize_t i, r
        memset(self.expected, 0, self.shared.n_rows * sizeof(double))
        memset(self.observed, 0, self.shared.n_rows * sizeof(double))
        for r in range(self.n_spans):
            self.expected[self.row[r]] += self.factor[r] * self.integral[r]
            self.observed[self.row[r]] += self.event[r]
        self.link.begin()
        for i in range(self.shared.n_rows):
            expand(self.link, i, self.shift[i], self.expected[i], self.observed[i], self.weight[i])
        self.link.end()

    cdef void record(self) noexcept nogil:
        Scalar.record(self)
        self.log_hazard_tape.write(self.log_hazard, self.n_strata * self.n_pieces * sizeof(double))

    def get_state(self):
        return Scalar.get_state(self) | {"log_hazard": self.log_hazard_array.copy()}

    def set_state(self, state):
        Scalar.set_state(self, state)
        self.log_hazard_array[:] = state["log_hazard"]


cdef inline void expand(
    Expanded link, Py_ssize_t i, double shift, double exposure, double events, double weight
) noexcept nogil:
    """About the log of the expected count, which stays put as the baseline and the link trade."""
    if exposure > 0:
        link.expand(i, 1, shift + log(exposure), weight * events, weight, 0)
    else:
        link.expand(i, 1, 0, weight * events, 0, 0)


@cython.final
cdef class Trend(Step):
    """Expands the likelihood of the spans' link. It runs after the rows' link has been updated."""

    cdef Baseline base

    def __init__(self, Baseline base not None):
        if base.trend is None:
            raise ValueError("The hazard has no trend.")
        Step.__init__(self, base.shared)
        self.base = base

    cdef void update(self) noexcept nogil:
        cdef Py_ssize_t r, i
        (<Shared>self.base.trend.shared).sweep = self.shared.sweep
        (<Shared>self.base.trend.shared).eta = self.shared.eta
        self.base.find_risks()
        self.base.trend.begin()
        for r in range(self.base.n_spans):
            i = self.base.row[r]
            expand(
                self.base.trend, r, 0, self.base.risk[i] * self.base.integral[r],
                self.base.event[r], self.base.weight[i],
            )
        self.base.trend.end()
