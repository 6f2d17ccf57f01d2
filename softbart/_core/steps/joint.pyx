"""A joint draw of a link's leaves and linear coefficients, given the trees' structure.

Parts of a model that explain the same thing trade off slowly when drawn in turn. So do they
and the random effects. The random terms therefore take turns at being integrated out of the draw,
after which their effects move as their conditional means have.
"""

cimport cython
from cpython.ref cimport PyObject
from libc.math cimport sqrt
from libc.stdlib cimport free, malloc
from libc.string cimport memset

from ..chain cimport Step, item
from ..kernels.dispatch cimport BLOCK, PAD, triangle
from ..link cimport Component, Link, Unknowns
from ..trees.leaves cimport ROUNDING, Posterior, draw, solve
from ..trees.walk cimport STACK_SIZE
from .random_effects cimport RandomEffects

import numpy as np

from ..kernels.arrays import zeros

cdef enum:
    MAX_SIZE = 1024  # the cost grows as its square, so larger forests take part with some trees
    MAX_CROSSED = 1 << 25  # past it, a random term is conditioned on and not integrated out
    STRIDE = BLOCK + 16


@cython.final
cdef class Joint(Step):
    cdef Link link
    cdef tuple components, random_terms
    cdef int n_random
    cdef PyObject* absorbed  # the random term whose turn it is, or NULL
    cdef double* crossed  # (unknown and residual, its effect)
    cdef Py_ssize_t n_effects, n_crossed
    cdef int n_components, period, room
    cdef float* weights  # a block of rows for each unknown
    cdef float* scratch
    cdef Posterior posterior
    cdef Unknowns unknowns
    cdef float* value[MAX_SIZE]
    cdef const float* columns[MAX_SIZE + 1]
    cdef bint collinear[MAX_SIZE]
    cdef float centre[MAX_SIZE]
    cdef double ridge[MAX_SIZE]
    cdef double change[MAX_SIZE]

    def __init__(self, Link link not None, components, n_linear, period):
        """Draw every `period` sweeps. `components` must be all of the link's."""
        Step.__init__(self, link.shared)
        if n_linear > MAX_SIZE - 64:
            raise ValueError("There are too many linear coefficients for a joint draw.")
        self.link, self.period = link, period
        self.components = tuple([<Component?>component for component in components])
        self.n_components = len(self.components)
        for component in self.components:
            (<Component>component).join(period)
        n_forests = sum([(<Component>component).collinear for component in self.components])
        self.room = (MAX_SIZE - n_linear) // max(1, n_forests)
        weights = zeros((MAX_SIZE * STRIDE + STACK_SIZE,), np.float32)
        factor = zeros((triangle(MAX_SIZE + 1),), np.float64)
        self.weights = <float*>self.keep_array(weights, np.float32, weights.size)
        self.scratch = self.weights + MAX_SIZE * STRIDE
        self.posterior.factor = <double*>self.keep_array(factor, np.float64, factor.size)
        self.random_terms = tuple([c for c in self.components if isinstance(c, RandomEffects)])
        self.n_random = len(self.random_terms)
        self.unknowns.value = self.value
        self.unknowns.ridge = self.ridge

    def __dealloc__(self):
        free(self.crossed)

    cdef bint make_room(self) noexcept nogil:
        """For the absorbed term's cross products. False if they would pass the limit."""
        self.n_effects = (<RandomEffects>self.absorbed).n_groups * (<RandomEffects>self.absorbed).q
        cdef Py_ssize_t needed = (self.posterior.size + 1) * self.n_effects
        if needed > MAX_CROSSED:
            return False
        if needed > self.n_crossed:
            free(self.crossed)
            self.crossed = <double*>malloc((needed + needed // 8) * sizeof(double))
            self.n_crossed = needed + needed // 8 if self.crossed else 0
        return self.crossed != NULL

    cdef PyObject* component(self, int k) noexcept nogil:
        return item(<PyObject*>self.components, k)

    cdef void update(self) noexcept nogil:
        cdef int j
        if self.shared.sweep % self.period:
            return
        if self.n_random:
            j = self.shared.sweep // self.period % self.n_random
            self.absorbed = item(<PyObject*>self.random_terms, j)
        self.gather()
        if self.absorbed and not self.make_room():
            self.absorbed = NULL
        self.sum_products()
        if not self.is_precise():
            return
        if self.absorbed and not self.absorb(<RandomEffects>self.absorbed):
            return
        solve(&self.posterior, self.centre, self.ridge, self.link.precision())
        draw(&self.posterior, self.shared.rng, self.change, 0)
        for j in range(self.posterior.size):
            self.value[j][0] = <float>(self.centre[j] + self.change[j])
        self.link.hold()
        self.link.rebuild()
        for j in range(self.n_components):
            (<Component>self.component(j)).rebuild()
        if self.absorbed:
            (<RandomEffects>self.absorbed).make_way(self.crossed, self.change, self.posterior.size)
            (<RandomEffects>self.absorbed).subtract_change()
        if not self.link.keep():
            for j in range(self.posterior.size):
                self.value[j][0] = self.centre[j]
        elif self.absorbed:
            (<RandomEffects>self.absorbed).commit()

    cdef void gather(self) noexcept nogil:
        """List the unknowns with their prior precisions."""
        cdef int k, j, first
        self.unknowns.size = 0
        for k in range(self.n_components):
            first = self.unknowns.size
            (<Component>self.component(k)).follow()
            (<Component>self.component(k)).list_unknowns(&self.unknowns, self.room)
            for j in range(first, self.unknowns.size):
                self.centre[j] = self.value[j][0]
                self.collinear[j] = (<Component>self.component(k)).collinear
        self.posterior.size = self.unknowns.size

    cdef void sum_products(self) noexcept nogil:
        cdef Py_ssize_t row = 0, n_padded = self.shared.n_padded
        cdef const float** rest
        cdef int size = self.posterior.size, n, k
        for k in range(triangle(size + 1)):
            self.posterior.factor[k] = 0
        if self.absorbed:
            memset(self.crossed, 0, (size + 1) * self.n_effects * sizeof(double))
        while row < n_padded:
            n = min(<Py_ssize_t>BLOCK, n_padded - row)
            for k in range(size):
                self.columns[k] = self.weights + k * STRIDE
            rest = self.columns
            for k in range(self.n_components):
                rest = (<Component>self.component(k)).fill_columns(row, n, rest, self.scratch)
            self.columns[size] = self.link.residual_data + row
            self.shared.kernels.gram(self.columns, size + 1, n, self.posterior.factor)
            for k in range((size + 1) * (self.absorbed != NULL)):
                (<RandomEffects>self.absorbed).add_products(
                    self.columns[k], row, n, self.crossed + k * self.n_effects
                )
            row += n

    cdef bint absorb(self, RandomEffects term) noexcept nogil:
        """Take from the cross products what the term's effects can explain.

        False if what is left of a linear column would be lost in rounding.
        """
        cdef double* factor = self.posterior.factor
        cdef double unit = 1 / sqrt(self.link.precision())
        cdef int size = self.posterior.size, n, i, k
        cdef Py_ssize_t first = 0
        cdef float* column
        term.factorise()
        for k in range(size + 1):
            term.whiten(self.crossed + k * self.n_effects, k == size)
        for k in range(size):
            self.change[k] = factor[triangle(k) + k]
        for k in range(triangle(size + 1)):
            factor[k] = -factor[k]
        while first < self.n_effects:
            n = min(<Py_ssize_t>BLOCK, self.n_effects - first)
            for k in range(size + 1):
                self.columns[k] = column = self.weights + k * STRIDE
                for i in range(n):
                    column[i] = <float>(unit * self.crossed[k * self.n_effects + first + i])
                memset(column + n, 0, PAD * sizeof(float))
            self.shared.kernels.gram(self.columns, size + 1, (n + PAD - 1) // PAD * PAD, factor)
            first += n
        for k in range(triangle(size + 1)):
            factor[k] = -factor[k]
        for k in range(size):
            if factor[triangle(k) + k] + self.ridge[k] * unit * unit < ROUNDING * self.change[k]:
                return False
        return True

    cdef bint is_precise(self) noexcept nogil:
        """Whether the prior outweighs rounding in the leaves' float32 cross products.

        Trees are collinear, so in some directions the prior is all there is. The answer does
        not depend on the values being drawn, which makes skipping the draw exact.
        """
        cdef double squares
        cdef int j
        for j in range(self.posterior.size):
            squares = self.posterior.factor[triangle(j) + j]
            if self.collinear[j] and ROUNDING * self.link.precision() * squares > self.ridge[j]:
                return False
        return True
