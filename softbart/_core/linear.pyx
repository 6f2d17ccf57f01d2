"""The Gibbs step for linear coefficients."""

cimport cython
from libc.math cimport sqrt

from .arrays cimport address
from .chain cimport Shared
from .rng cimport normal

import numpy as np


@cython.final
cdef class Linear(Step):
    def __init__(self, Shared shared, Z, prior_sd):
        """Z is (column, row), padded. One at a time is a block draw if they are orthogonal."""
        Step.__init__(self, shared)
        self.size = len(Z)
        self.Z_array = Z
        self.beta_array = np.zeros(self.size, np.float32)
        self.squares_array = np.square(Z, dtype=np.float64).sum(axis=1)
        self.Z = <float*>address(Z, np.float32, self.size * shared.n_padded)
        self.beta = <float*>address(self.beta_array, np.float32, self.size)
        self.squares = <double*>address(self.squares_array, np.float64, self.size)
        self.ridge = 1 / prior_sd**2
        self.beta_tape = self.add_tape("beta", np.float32)

    cdef void move(self, int j, double change) noexcept nogil:
        """Change one coefficient, and the residual with it."""
        cdef float before = self.beta[j]
        self.beta[j] = <float>(before + change)
        self.shared.kernels.add_scaled(
            before - self.beta[j], self.Z + j * self.shared.n_padded,
            self.shared.residual_data, self.shared.n_padded,
        )

    cdef void update(self) noexcept nogil:
        cdef Py_ssize_t n = self.shared.n_padded
        cdef double noise = self.shared.precision(), variance, pull
        cdef int j
        for j in range(self.size):
            variance = 1 / (noise * self.squares[j] + self.ridge)
            pull = noise * self.shared.kernels.dot(self.Z + j * n, self.shared.residual_data, n)
            pull -= self.ridge * self.beta[j]
            self.move(j, pull * variance + sqrt(variance) * normal(self.shared.rng))

    cdef void subtract_fit(self) noexcept nogil:
        cdef Py_ssize_t n = self.shared.n_padded
        cdef int j
        for j in range(self.size):
            self.shared.kernels.add_scaled(
                -self.beta[j], self.Z + j * n, self.shared.residual_data, n
            )

    cdef void record(self) noexcept nogil:
        self.beta_tape.write(self.beta, self.size * sizeof(float))

    def get_state(self):
        return {"beta": self.beta_array.copy()}

    def set_state(self, state):
        self.beta_array[:] = state["beta"]
