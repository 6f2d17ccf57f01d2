"""The Gibbs step for linear coefficients."""

cimport cython
from libc.math cimport sqrt

from ..chain cimport Tape
from ..link cimport Component, Link, Unknowns
from ..rng cimport normal

import numpy as np

from ..kernels.arrays import padded


@cython.final
cdef class Linear(Component):
    cdef object beta_array
    cdef const float* fixed
    cdef float* Z
    cdef float* beta
    cdef double* squares
    cdef int size
    cdef double ridge
    cdef Tape beta_tape

    def __init__(self, Link link, Z, prior_sd):
        """Z is (column, row), padded. One at a time is a block draw if they are orthogonal."""
        Component.__init__(self, link)
        self.size = len(Z)
        cells = self.size * self.shared.n_padded
        squares = np.square(Z, dtype=np.float64).sum(axis=1)
        self.beta_array = np.zeros(self.size, np.float32)
        self.fixed = <float*>self.keep_array(Z, np.float32, cells)
        self.Z = <float*>self.keep_array(padded(Z) if link.reweighs else Z, np.float32, cells)
        self.beta = <float*>self.keep_array(self.beta_array, np.float32, self.size)
        self.squares = <double*>self.keep_array(squares, np.float64, self.size)
        self.ridge = 1 / prior_sd**2
        self.beta_tape = self.add_tape("beta", np.float32)

    cdef void reweigh(self) noexcept nogil:
        cdef Py_ssize_t n = self.shared.n_padded
        cdef int j
        for j in range(self.size):
            self.multiply(self.fixed + j * n, self.Z + j * n)
            self.squares[j] = self.shared.kernels.dot(self.Z + j * n, self.Z + j * n, n)

    cdef void update(self) noexcept nogil:
        cdef Py_ssize_t n = self.shared.n_padded
        cdef float* residual = self.link.residual_data
        cdef double noise = self.link.precision(), variance, pull
        cdef float drawn
        cdef int j
        self.follow()
        for j in range(self.size):
            variance = 1 / (noise * self.squares[j] + self.ridge)
            pull = noise * self.shared.kernels.dot(self.Z + j * n, residual, n)
            pull -= self.ridge * self.beta[j]
            drawn = <float>(
                self.beta[j] + (pull * variance + sqrt(variance) * normal(self.shared.rng))
            )
            self.link.hold()
            self.shared.kernels.add_scaled(self.beta[j] - drawn, self.Z + j * n, residual, n)
            if self.link.keep():
                self.beta[j] = drawn

    cdef void list_unknowns(self, Unknowns* unknowns, int _room) noexcept nogil:
        cdef int j
        for j in range(self.size):
            unknowns.value[unknowns.size] = self.beta + j
            unknowns.ridge[unknowns.size] = self.ridge
            unknowns.size += 1

    cdef const float** fill_columns(
        self, Py_ssize_t row, int _n, const float** columns, float* _scratch
    ) noexcept nogil:
        cdef int j
        for j in range(self.size):
            columns[j] = self.Z + j * self.shared.n_padded + row
        return columns + self.size

    cdef void rebuild(self) noexcept nogil:
        cdef Py_ssize_t n = self.shared.n_padded
        cdef int j
        self.follow()
        for j in range(self.size):
            self.shared.kernels.add_scaled(
                -self.beta[j], self.Z + j * n, self.link.residual_data, n
            )

    cdef void record(self) noexcept nogil:
        self.beta_tape.write(self.beta, self.size * sizeof(float))

    def get_state(self):
        return {"beta": self.beta_array.copy()}

    def set_state(self, state):
        self.beta_array[:] = state["beta"]
