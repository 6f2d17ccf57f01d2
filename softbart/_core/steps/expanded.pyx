"""A link whose likelihood is not Gaussian, sampled exactly through one that is.

With x = gain * fit + shift, a row's log likelihood is

    a x - b exp(x)                        if kappa = 0: Poisson, gamma, the log of the noise s.d.
    a x - (b / kappa) log(1 + kappa e^x)  otherwise: logit, multinomial, negative binomial

Expanded to second order about an anchor, that is a working response with a weight. A component
makes a reversible update under the expansion, which is then accepted with the ratio of the true
to the expanded likelihood. This is exact for any anchors that do not depend on what is being
updated. Warm-up puts them at the posterior means, so that nearly all updates are accepted, and
then they stay.
"""

from libc.math cimport exp, fabs, log, sqrt
from libc.string cimport memcpy

from ..chain cimport Shared
from ..rng cimport accept

import numpy as np

from ..kernels.arrays import zeros

# How far from its anchor a working response may lie. At first this damps Newton's method, and
# later it keeps the fit within the precision of float32.
cdef double FIRST_REACH = 2, REACH = 30
cdef double LEAST_WEIGHT = 1e-8


cdef class Expanded(Link):
    def __init__(self, Shared shared, logistic):
        """`logistic` says whether kappa is above zero."""
        Link.__init__(self, shared, np.zeros(shared.n_rows), reweighs=True)
        self.approximate = True
        cdef Py_ssize_t n = shared.n_padded
        self.anchor_array, self.variance_array = np.zeros((2, shared.n_rows))
        self.anchor = <double*>self.keep_array(self.anchor_array, np.float64, shared.n_rows)
        self.variance = <double*>self.keep_array(self.variance_array, np.float64, shared.n_rows)
        last = np.zeros((shared.n_rows, 4))
        self.last, self.is_stale = <Expansion*>self.keep_array(last, np.float64, last.size), True
        self.held = <float*>self.keep_array(zeros((6, n), np.float32), np.float32, 6 * n)
        self.terms.centre, self.terms.unit = self.held + n, self.held + 2 * n
        self.terms.slope, self.terms.size = self.held + 3 * n, self.held + 4 * n
        self.terms.chance = self.held + 5 * n if logistic else NULL
        self.terms.log_size = NULL if logistic else self.held + 5 * n

    cdef void begin(self) noexcept nogil:
        """Call once a sweep, then `expand` for every row, then `end`.

        In the first half of warm-up the anchors are the current fit, and in the second half its
        running mean.
        """
        cdef long long since = self.shared.sweep - (self.first_sweep + self.shared.n_burn) // 2
        self.is_searching = since < 0
        self.rate = 2.0 / (2 + max(since, 0)) * (self.shared.sweep < max(self.shared.n_warm, 1))

    cdef double anchored(self, Py_ssize_t i, double x) noexcept nogil:
        """A row's anchor, once it has followed x as far as warm-up lets it."""
        cdef double away = x - self.anchor[i]
        if self.rate:
            self.anchor[i] += self.rate * away
            self.variance[i] = (1 - self.rate) * (self.variance[i] + self.rate * away * away)
        return self.anchor[i]

    cdef double root_of(self, double gradient, double curvature) noexcept nogil:
        """Of a row's working weight."""
        cdef double least = fabs(gradient) * (1 / FIRST_REACH if self.is_searching else 1 / REACH)
        return sqrt(max(max(curvature, least), LEAST_WEIGHT))

    cdef void expand(
        self, Py_ssize_t i, double gain, double shift, double a, double b, double kappa
    ) noexcept nogil:
        cdef double fit = self.fit(i), x, growth, stretch, gradient, curvature, up, down
        cdef Expansion* last = self.last + i
        if not (self.rate or self.is_stale) and last.a == a and last.b == b and last.kappa == kappa:
            self.set_row(i, fit, (last.working - shift) / gain, self.factor_data[i])
            return
        x = max(-200.0, min(200.0, self.anchored(i, gain * fit + shift)))
        growth = exp(x)
        if kappa and not 1e-13 < kappa * growth < 1e13:
            growth = max(1e-13, min(1e13, kappa * growth)) / kappa
            x = log(growth)

        # Averaged over two points about one s.d. to each side, the expansion has no bias.
        stretch = min(self.variance[i], 4.0)
        stretch = 1 + stretch / 2 + sqrt(stretch)
        up, down = 1 / (1 + kappa * growth * stretch), 1 / (stretch + kappa * growth)
        gradient = a - b * growth * (stretch * up + down) / 2
        curvature = b * growth * stretch * (up * up + down * down) / 2

        cdef double root = self.root_of(gradient, curvature), unit = 1 / root
        cdef double sign = 1 if gain > 0 else -1, slope = a - gradient, size = b * growth, odds
        last.a, last.b, last.kappa, last.working = a, b, kappa, x + gradient * unit * unit
        self.set_row(i, fit, (last.working - shift) / gain, <float>(fabs(gain) * root))
        self.terms.centre[i] = <float>(sign * gradient * unit)
        if kappa:
            size, odds = b / kappa, kappa * growth
            if odds > 1:  # count from the other side, where log1p keeps its precision
                sign, slope, odds = -sign, size - slope, 1 / odds
            self.terms.chance[i] = <float>(odds / (1 + odds))
        elif size < 3e-30:
            self.terms.log_size[i] = <float>(log(b) + x)
        self.terms.unit[i] = <float>(sign * unit)
        self.terms.slope[i] = <float>slope
        self.terms.size[i] = <float>size

    cdef void end(self) noexcept nogil:
        self.version += 1
        self.is_stale = False
        self.remainder = self.remainders(NULL)

    cdef double remainders(self, float* rows) noexcept nogil:
        return self.shared.kernels.remainder(
            &self.terms, self.residual_data, self.shared.n_padded, rows
        )

    cdef bint accepts(self, double remainder_change, double squares_change) noexcept nogil:
        """Far from the mode the exact test would refuse the very steps that lead there. So while
        warm-up searches for it, whatever raises the true likelihood passes too.
        """
        if self.is_searching and remainder_change > squares_change / 2:
            return True
        return accept(self.shared.rng, self.shared.eta * remainder_change)

    cdef void hold(self) noexcept nogil:
        memcpy(self.held, self.residual_data, self.shared.n_padded * sizeof(float))

    cdef bint keep(self) noexcept nogil:
        cdef double remainder = self.remainders(NULL), squares_change = 0
        if self.is_searching:
            squares_change = self.squares() - self.shared.kernels.dot(
                self.held, self.held, self.shared.n_padded
            )
        if self.accepts(remainder - self.remainder, squares_change):
            self.remainder = remainder
            return True
        memcpy(self.residual_data, self.held, self.shared.n_padded * sizeof(float))
        return False

    def check_stable(self, double _before=0):
        if not np.isfinite(self.residual).all():
            raise FloatingPointError("The fit has diverged.")

    def get_state(self):
        anchors = {"anchor": self.anchor_array.copy(), "variance": self.variance_array.copy()}
        return Link.get_state(self) | anchors

    def set_state(self, state):
        Link.set_state(self, state)
        self.is_stale = True
        self.anchor_array[:], self.variance_array[:] = state["anchor"], abs(state["variance"])
