"""The Gibbs step for one random term: q correlated effects in each group.

The prior is Huang and Wand's (2013): each s.d. is half-t with 2 degrees of freedom, and each
correlation is uniform. It can be written in two ways,

    precision ~ Wishart(q + 1, diag(1 / (4 spread^2))), with spread ~ N(0, scale^2 / 2), or
    effect = spread * (an effect whose prior is free of the spreads),

and the spreads are drawn under both in turn. The first mixes well when the groups are large, and
the second when they are small (Yu and Meng, 2011).
"""

cimport cython
from libc.math cimport sqrt
from libc.string cimport memset

from ..link cimport Link
from ..rng cimport gamma, normal
from .dense cimport backward, cholesky, forward

import numpy as np

from ..kernels.arrays import padded, zeros

WIDTH_LIMIT = MAX_WIDTH


@cython.final
cdef class RandomEffects(Component):
    def __init__(self, Link link, group, n_groups, Z, scale):
        """Z is (effect, row), padded. `group` numbers each row's group."""
        Component.__init__(self, link)
        if not (1 <= len(Z) <= MAX_WIDTH and 0 <= group.min() <= group.max() < n_groups):
            raise ValueError("A random term is too wide, or a row has no group.")
        self.expanded = link if link.approximate else None
        self.q, self.n_groups, self.scale = len(Z), n_groups, scale
        q, size, cells = self.q, self.q * n_groups, self.q * self.shared.n_padded
        self.effects_array = np.zeros(size, np.float32)
        self.precision_array = np.eye(q).ravel() * 16 / scale**2
        self.spreads_array = np.full(q, scale / 4)
        self.group = <int*>self.keep_array(group, np.int32, self.shared.n_rows)
        self.fixed = <float*>self.keep_array(Z, np.float32, cells)
        self.Z = <float*>self.keep_array(padded(Z), np.float32, cells)
        self.effects = <float*>self.keep_array(self.effects_array, np.float32, size)
        self.precision = <double*>self.keep_array(self.precision_array, np.float64, q * q)
        self.spreads = <double*>self.keep_array(self.spreads_array, np.float64, q)
        self.change = <double*>self.keep_array(np.zeros(size), np.float64, size)
        self.squares = <double*>self.keep_array(np.zeros(size * q), np.float64, size * q)
        self.factors = <double*>self.keep_array(np.zeros(size * q), np.float64, size * q)
        self.sums = <double*>self.keep_array(np.zeros(2 * n_groups), np.float64, 2 * n_groups)
        rows = zeros((2, self.shared.n_padded), np.float32)
        self.rows = <float*>self.keep_array(rows, np.float32, rows.size)
        self.effects_tape = self.add_tape("effects", np.float32)
        self.precision_tape = self.add_tape("precision", np.float64)
        self.reweigh()

    cdef void reweigh(self) noexcept nogil:
        cdef Py_ssize_t n = self.shared.n_padded, i
        cdef int q = self.q, j, k
        memset(self.squares, 0, self.n_groups * q * q * sizeof(double))
        for j in range(q):
            self.multiply(self.fixed + j * n, self.Z + j * n)
            for k in range(j + 1):
                for i in range(self.shared.n_rows):
                    self.squares[(<Py_ssize_t>self.group[i] * q + j) * q + k] += (
                        <double>self.Z[j * n + i] * self.Z[k * n + i]
                    )

    cdef void update(self) noexcept nogil:
        cdef int k
        self.follow()
        self.draw_effects()
        self.draw_precision()
        for k in range(self.q):
            self.draw_spread(k)

    cdef void factorise(self) noexcept nogil:
        cdef double noise = self.link.precision()
        cdef int q = self.q, k
        cdef Py_ssize_t g
        for g in range(self.n_groups):
            for k in range(q * q):
                self.factors[g * q * q + k] = (
                    noise * self.squares[g * q * q + k] + self.precision[k]
                )
            cholesky(self.factors + g * q * q, q)

    cdef void add_products(
        self, const float* column, Py_ssize_t row, Py_ssize_t n, double* to
    ) noexcept nogil:
        """Add each group's Z'column to `to`, for the n rows from `row`, where `column` starts."""
        cdef const int* group = self.group + row
        cdef const float* z
        cdef Py_ssize_t i, q = self.q, k
        for k in range(q):
            z = self.Z + k * self.shared.n_padded + row
            for i in range(min(n, self.shared.n_rows - row)):
                to[group[i] * q + k] += z[i] * column[i]

    cdef void whiten(self, double* products, bint with_prior) noexcept nogil:
        """Turn each group's Z'column into L^-1 (noise precision Z'column - any prior's pull)."""
        cdef double noise = self.link.precision()
        cdef int q = self.q, j, k
        cdef Py_ssize_t g
        for g in range(self.n_groups):
            for j in range(q):
                products[g * q + j] *= noise
                for k in range(q * with_prior):
                    products[g * q + j] -= self.precision[j * q + k] * self.effects[g * q + k]
            forward(self.factors + g * q * q, products + g * q, q)

    cdef void subtract_change(self) noexcept nogil:
        cdef float* residual = self.link.residual_data
        cdef const float* z
        cdef Py_ssize_t i, q = self.q, k
        for k in range(q):
            z = self.Z + k * self.shared.n_padded
            for i in range(self.shared.n_rows):
                residual[i] -= <float>(z[i] * self.change[self.group[i] * q + k])

    cdef void commit(self) noexcept nogil:
        cdef Py_ssize_t j
        for j in range(self.n_groups * self.q):
            self.effects[j] = <float>(self.effects[j] + self.change[j])

    cdef void draw_effects(self) noexcept nogil:
        cdef int q = self.q, k
        cdef Py_ssize_t g
        self.factorise()
        memset(self.change, 0, self.n_groups * q * sizeof(double))
        self.add_products(self.link.residual_data, 0, self.shared.n_rows, self.change)
        self.whiten(self.change, True)
        for g in range(self.n_groups):
            for k in range(q):
                self.change[g * q + k] += normal(self.shared.rng)
            backward(self.factors + g * q * q, self.change + g * q, q)
        if self.expanded is None:
            self.subtract_change()
        else:
            self.refuse_some()
        self.commit()

    cdef void refuse_some(self) noexcept nogil:
        """Make the change under an expanded likelihood. Each group is accepted on its own."""
        cdef float* residual = self.link.residual_data
        cdef float* before = self.rows
        cdef float* after = self.rows + self.shared.n_padded
        cdef const float* held = self.expanded.held
        cdef Py_ssize_t i, g
        self.link.hold()
        self.expanded.remainders(before)
        self.subtract_change()
        self.expanded.remainders(after)
        memset(self.sums, 0, 2 * self.n_groups * sizeof(double))
        for i in range(self.shared.n_rows):
            g = self.group[i]
            self.sums[2 * g] += <double>after[i] - before[i]
            self.sums[2 * g + 1] += <double>residual[i] * residual[i] - <double>held[i] * held[i]
        for g in range(self.n_groups):
            self.sums[g] = self.expanded.accepts(self.sums[2 * g], self.sums[2 * g + 1])
            if not self.sums[g]:
                memset(self.change + g * self.q, 0, self.q * sizeof(double))
        for i in range(self.shared.n_rows):
            if not self.sums[self.group[i]]:
                residual[i] = held[i]
        self.expanded.remainder = self.expanded.remainders(NULL)

    cdef void draw_precision(self) noexcept nogil:
        """Given the effects, by Bartlett's decomposition; and then the spreads given that."""
        cdef double scatter[MAX_WIDTH * MAX_WIDTH]
        cdef double column[MAX_WIDTH]
        cdef int q = self.q, i, j, k
        cdef Py_ssize_t g
        for j in range(q):
            for k in range(q):
                scatter[j * q + k] = 4 * self.spreads[j] * self.spreads[j] * (j == k) + 1e-60
                self.precision[j * q + k] = 0
                for g in range(self.n_groups):
                    scatter[j * q + k] += <double>self.effects[g * q + j] * self.effects[g * q + k]
        cholesky(scatter, q)
        for k in range(q):
            for j in range(q):
                column[j] = normal(self.shared.rng) if j > k else 0
            column[k] = sqrt(2 * gamma(self.shared.rng, (q + 1 + self.n_groups - k) / 2.0))
            backward(scatter, column, q)
            for i in range(q):
                for j in range(q):
                    self.precision[i * q + j] += column[i] * column[j]
        for k in range(q):
            self.spreads[k] = sqrt(gamma(self.shared.rng, (q + 2) / 2.0) / (
                2 * self.precision[k * q + k] + 1 / (self.scale * self.scale)
            ))

    cdef void draw_spread(self, int k) noexcept nogil:
        """As a linear coefficient, which stretches all groups' k-th effects with it."""
        cdef const float* z = self.Z + k * self.shared.n_padded
        cdef Py_ssize_t n = self.shared.n_padded, q = self.q, i
        cdef float* fit = self.rows
        for i in range(self.shared.n_rows):
            fit[i] = z[i] * self.effects[self.group[i] * q + k]
        for i in range(self.shared.n_rows, n):
            fit[i] = 0
        cdef double noise = self.link.precision(), ridge = 2 * (self.spreads[k] / self.scale) ** 2
        cdef double variance = 1 / (noise * self.shared.kernels.dot(fit, fit, n) + ridge)
        cdef double pull = noise * self.shared.kernels.dot(fit, self.link.residual_data, n) - ridge
        cdef double stretch = 1 + pull * variance + sqrt(variance) * normal(self.shared.rng)
        self.link.hold()
        self.shared.kernels.add_scaled(<float>(1 - stretch), fit, self.link.residual_data, n)
        if not self.link.keep():
            return
        self.spreads[k] *= stretch
        for i in range(self.n_groups):
            self.effects[i * q + k] = <float>(self.effects[i * q + k] * stretch)
        for i in range(q):
            self.precision[i * q + k] /= stretch
            self.precision[k * q + i] /= stretch

    cdef void make_way(
        self, const double* whitened, const double* changes, int size
    ) noexcept nogil:
        """Set `change` to follow the effects' conditional mean, as other coefficients change.

        `whitened` holds each of their columns, as `whiten` left it.
        """
        cdef Py_ssize_t length = self.n_groups * self.q, g, i
        cdef int j
        memset(self.change, 0, length * sizeof(double))
        for j in range(size):
            for i in range(length):
                self.change[i] -= changes[j] * whitened[j * length + i]
        for g in range(self.n_groups):
            backward(self.factors + g * self.q * self.q, self.change + g * self.q, self.q)

    cdef void rebuild(self) noexcept nogil:
        cdef float* residual = self.link.residual_data
        cdef Py_ssize_t i, q = self.q, k
        self.follow()
        for k in range(q):
            for i in range(self.shared.n_rows):
                residual[i] -= (
                    self.Z[k * self.shared.n_padded + i] * self.effects[self.group[i] * q + k]
                )

    cdef void record(self) noexcept nogil:
        self.effects_tape.write(self.effects, self.n_groups * self.q * sizeof(float))
        self.precision_tape.write(self.precision, self.q * self.q * sizeof(double))

    def get_state(self):
        return {
            "effects": self.effects_array.copy(),
            "precision": self.precision_array.copy(),
            "spreads": self.spreads_array.copy(),
        }

    def set_state(self, state):
        self.effects_array[:], self.spreads_array[:] = state["effects"], state["spreads"]
        self.precision_array[:] = state["precision"]
