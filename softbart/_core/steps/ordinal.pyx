"""The Gibbs step for an ordered probit: the cutpoints, and then the latent values between them."""

cimport cython
from libc.math cimport INFINITY, M_SQRT1_2, erfc, log, sqrt

from ..chain cimport Step, Tape
from ..link cimport Link
from ..rng cimport accept, normal, normal_between, uniform

import numpy as np


cdef inline double tail(double x) noexcept nogil:
    """Twice the normal probability above x."""
    return 0 if x == INFINITY else 2 if x == -INFINITY else erfc(x * M_SQRT1_2)


@cython.final
cdef class Ordinal(Step):
    cdef Link link
    cdef object edges_array, steps_array
    cdef const double* y
    cdef const double* cases
    cdef const double* shift
    cdef double* edges  # class k lies between edges k and k + 1; the outer two are infinite
    cdef double* steps
    cdef double* tried
    cdef double* product  # with `logs`, the likelihood ratio of each edge's proposal
    cdef double* logs
    cdef int n_classes
    cdef double ridge
    cdef Tape tape

    def __init__(self, Link link not None, y, cases, shift, start, prior_sd):
        """`y` numbers the classes from 0. A row stands for a whole number of `cases`."""
        Step.__init__(self, link.shared)
        self.link, self.n_classes, self.ridge = link, len(start) + 1, 1 / prior_sd**2
        cdef int size = self.n_classes + 1
        if not 0 <= y.min() <= y.max() < self.n_classes:
            raise ValueError("A response lies outside the classes.")
        self.y = <double*>self.keep_array(y, np.float64, self.shared.n_rows)
        self.cases = <double*>self.keep_array(cases, np.float64, self.shared.n_rows)
        self.shift = <double*>self.keep_array(shift, np.float64, self.shared.n_rows)
        self.edges_array = np.concatenate([[-np.inf], start, [np.inf]])
        self.steps_array = np.full(size, 3 / np.sqrt(cases.sum()))
        self.edges = <double*>self.keep_array(self.edges_array, np.float64, size)
        self.steps = <double*>self.keep_array(self.steps_array, np.float64, size)
        self.tried = <double*>self.keep_array(np.zeros(3 * size), np.float64, 3 * size)
        self.product, self.logs = self.tried + size, self.tried + 2 * size
        self.tape = self.add_tape("cutpoints", np.float64)

    cdef void update(self) noexcept nogil:
        cdef double fit, centre, total
        cdef Py_ssize_t i, _
        cdef int k
        if self.shared.sweep % 4 == 0:  # they mix well, and cost as much as the latent values
            self.move_edges(self.shared.sweep // 4 % 2 if self.n_classes > 2 else 1)
        for i in range(self.shared.n_rows):
            fit, k, total = self.link.fit(i), <int>self.y[i], 0
            centre = fit + self.shift[i]
            for _ in range(<Py_ssize_t>self.cases[i]):
                total += normal_between(
                    self.shared.rng, self.edges[k] - centre, self.edges[k + 1] - centre
                )
            self.link.set_row(i, fit, fit + total / self.cases[i], <float>sqrt(self.cases[i]))
        self.link.version += 1

    cdef void move_edges(self, int parity) noexcept nogil:
        """A step of every other edge, with the latent values integrated out: given those, an edge
        could hardly move. No class touches two of these edges, so one pass serves them all.
        """
        cdef double centre, side, fixed, ratio, prior
        cdef Py_ssize_t i
        cdef int k, edge
        cdef bint accepted
        for edge in range(2 - parity, self.n_classes, 2):
            # Steps of nearly one size waste less than normal ones (Yang and Rodriguez, 2013).
            side = 1 if uniform(self.shared.rng) < 0.5 else -1
            self.tried[edge] = self.edges[edge] + self.steps[edge] * (
                side + 0.3 * normal(self.shared.rng)
            )
            self.product[edge], self.logs[edge] = 1, 0
        for i in range(self.shared.n_rows):
            k = <int>self.y[i]
            edge = k + (k + parity) % 2
            if not 0 < edge < self.n_classes:
                continue
            centre = self.link.fit(i) + self.shift[i]
            side = 1 if self.edges[k] + self.edges[k + 1] > 2 * centre else -1  # the thinner tail
            fixed = tail(side * (self.edges[2 * k + 1 - edge] - centre))
            ratio = (tail(side * (self.tried[edge] - centre)) - fixed) / (
                tail(side * (self.edges[edge] - centre)) - fixed
            )
            if self.cases[i] == 1 and 1e-100 < ratio < 1e100 and 1e-99 < self.product[edge] < 1e99:
                self.product[edge] *= ratio
            else:
                self.logs[edge] += self.cases[i] * log(ratio) + log(self.product[edge])
                self.product[edge] = 1
        for edge in range(2 - parity, self.n_classes, 2):
            prior = self.ridge * (self.edges[edge] ** 2 - self.tried[edge] ** 2) / 2
            accepted = self.edges[edge - 1] < self.tried[edge] < self.edges[edge + 1] and accept(
                self.shared.rng, prior + self.logs[edge] + log(self.product[edge])
            )
            if accepted:
                self.edges[edge] = self.tried[edge]
            if self.shared.sweep < self.shared.n_warm:  # towards 30% acceptance
                self.steps[edge] *= 1.07 if accepted else 0.97

    cdef void record(self) noexcept nogil:
        self.tape.write(self.edges + 1, (self.n_classes - 1) * sizeof(double))

    def get_state(self):
        return {"cutpoints": self.edges_array[1:-1].copy(), "steps": self.steps_array.copy()}

    def set_state(self, state):
        if not (np.diff(state["cutpoints"]) > 0).all():
            raise ValueError("The saved cutpoints do not increase.")
        self.edges_array[1:-1], self.steps_array[:] = state["cutpoints"], state["steps"]
