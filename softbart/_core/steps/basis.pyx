"""The Gibbs step for columns in groups, each of which has a learned scale.

A coefficient is normal, or half-normal if the basis is `signed`. Its s.d. is its group's local
scale times its family's global one. Both are half-Cauchy, which is the horseshoe, and their
product is kept between two limits. Scales are drawn given the coefficients, and also with the
coefficients following them. The second lets a scale leave zero (Yu and Meng, 2011).
"""

cimport cython
from libc.math cimport INFINITY, exp, log, sqrt
from libc.string cimport memset

from ..chain cimport Tape
from ..link cimport Component, Link, Unknowns
from ..rng cimport accept, half_cauchy_variance, index_below, normal, normal_between, uniform

import numpy as np

from ..kernels.arrays import padded, zeros

cdef enum:
    BATCH = 16  # columns that an expanded link accepts together
    RESCALING = 4  # visits between the steps in which coefficients follow their scales

cdef double FLOOR = 1e-9  # of a scale, as a share of its limit


@cython.final
cdef class Basis(Component):
    cdef object beta_array, local_array, common_array
    cdef const float* fixed
    cdef float* Z
    cdef float* beta
    cdef float* part  # of the fit, from some of the columns
    cdef double* squares
    cdef double* local
    cdef double* common
    cdef const double* widths
    cdef const int* group  # of each column
    cdef const int* family  # of each group
    cdef const int* first_column  # of each group, and one past the last
    cdef const int* first_group  # of each family, and one past the last
    cdef int size, n_groups, n_families, every, joint_every
    cdef double limit
    cdef bint is_signed
    cdef Tape beta_tape, scale_tape

    def __init__(self, Link link, Z, group, family, widths, limit, is_signed, every, joint_every):
        """Z is (column, row), padded. `group` and `family` count up from 0, and skip no number.

        `widths` are the scales of the families' half-Cauchy priors. The step runs `every` so many
        sweeps, and joins the joint draw once in `joint_every`.
        """
        Component.__init__(self, link)
        self.size, self.n_groups, self.n_families = len(Z), len(family), len(widths)
        for numbers, count in (group, self.n_groups), (family, self.n_families):
            is_steady = np.isin(np.diff(numbers), (0, 1)).all()
            if numbers[0] or numbers[-1] != count - 1 or not is_steady:
                raise ValueError("The groups and families of a basis must count up from 0.")
        self.limit, self.is_signed = limit, is_signed
        self.every, self.joint_every = every, joint_every
        cells, n = self.size * self.shared.n_padded, self.shared.n_padded
        self.beta_array = np.zeros(self.size, np.float32)
        self.local_array, self.common_array = np.ones(self.n_groups), np.array(widths)
        self.fixed = <float*>self.keep_array(Z, np.float32, cells)
        self.Z = <float*>self.keep_array(padded(Z) if link.reweighs else Z, np.float32, cells)
        self.beta = <float*>self.keep_array(self.beta_array, np.float32, self.size)
        self.part = <float*>self.keep_array(zeros((n,), np.float32), np.float32, n)
        self.squares = <double*>self.keep_array(np.zeros(self.size), np.float64, self.size)
        self.local = <double*>self.keep_array(self.local_array, np.float64, self.n_groups)
        self.common = <double*>self.keep_array(self.common_array, np.float64, self.n_families)
        self.widths = <double*>self.keep_array(widths, np.float64, self.n_families)
        self.group = <int*>self.keep_array(group, np.int32, self.size)
        self.family = <int*>self.keep_array(family, np.int32, self.n_groups)
        firsts = np.searchsorted(group, np.arange(self.n_groups + 1)).astype(np.int32)
        self.first_column = <int*>self.keep_array(firsts, np.int32, firsts.size)
        firsts = np.searchsorted(family, np.arange(self.n_families + 1)).astype(np.int32)
        self.first_group = <int*>self.keep_array(firsts, np.int32, firsts.size)
        self.beta_tape = self.add_tape("beta", np.float32)
        self.scale_tape = self.add_tape("scales", np.float32)
        self.sum_squares()

    cdef inline const float* column(self, int j) noexcept nogil:
        return self.Z + j * self.shared.n_padded

    cdef inline double dot(self, const float* first, const float* second) noexcept nogil:
        return self.shared.kernels.dot(first, second, self.shared.n_padded)

    cdef inline void subtract(self, double factor, const float* column) noexcept nogil:
        self.shared.kernels.add_scaled(
            <float>-factor, column, self.link.residual_data, self.shared.n_padded
        )

    cdef inline double scale(self, int g) noexcept nogil:
        return self.local[g] * self.common[self.family[g]]

    cdef inline double ridge(self, int j) noexcept nogil:
        cdef double scale = self.scale(self.group[j])
        return 1 / (scale * scale)

    cdef bint may_grow(self, int first, int last, double factor) noexcept nogil:
        """Whether these groups' scales would stay within their limits."""
        cdef int g
        for g in range(first, last):
            if not FLOOR * self.limit <= factor * self.scale(g) <= self.limit:
                return False
        return True

    cdef void sum_squares(self) noexcept nogil:
        cdef int j
        for j in range(self.size):
            self.squares[j] = self.dot(self.column(j), self.column(j))

    cdef void reweigh(self) noexcept nogil:
        cdef Py_ssize_t n = self.shared.n_padded
        cdef int j
        for j in range(self.size):
            self.multiply(self.fixed + j * n, self.Z + j * n)
        self.sum_squares()

    cdef void update(self) noexcept nogil:
        cdef int k
        if self.shared.sweep % self.every:
            return
        self.follow()
        for k in range((self.size + BATCH - 1) // BATCH):
            self.draw_batch(k * BATCH, min(<int>BATCH, self.size - k * BATCH))
        for k in range(self.size * self.is_signed):
            self.trade(k)
        self.draw_scales()
        if self.shared.sweep // self.every % RESCALING:
            return
        for k in range(self.n_groups):
            self.rescale(k, k + 1, self.local + k, 1)
        for k in range(self.n_families):
            self.rescale(
                self.first_group[k], self.first_group[k + 1], self.common + k, self.widths[k]
            )

    cdef void draw_batch(self, int first, int count) noexcept nogil:
        """One coefficient at a time, in a random direction, which makes the batch reversible."""
        cdef float held[BATCH]
        cdef double noise = self.link.precision(), sd, mean
        cdef bint backwards = uniform(self.shared.rng) < 0.5
        cdef int j, k
        self.link.hold()
        for k in range(count):
            j = first + (count - 1 - k if backwards else k)
            held[j - first] = self.beta[j]
            sd = 1 / sqrt(noise * self.squares[j] + self.ridge(j))
            mean = self.dot(self.column(j), self.link.residual_data)
            mean = noise * (mean + self.squares[j] * self.beta[j]) * sd
            if self.is_signed:
                mean += normal_between(self.shared.rng, -mean, INFINITY)
                self.beta[j] = <float>max(sd * mean, 0.0)
            else:
                self.beta[j] = <float>(sd * (mean + normal(self.shared.rng)))
            self.subtract(<double>self.beta[j] - held[j - first], self.column(j))
        if not self.link.keep():
            for k in range(count):
                self.beta[first + k] = held[k]

    cdef void trade(self, int j) noexcept nogil:
        """Signed columns are much alike, so two of a family swap their coefficients and scales.

        That moves a step of the curve, or changes its width. Each must be a group by itself.
        """
        cdef int f = self.family[self.group[j]], g = self.group[j]
        cdef int h = g + 2 * index_below(self.shared.rng, 2) - 1
        if uniform(self.shared.rng) < 0.5:
            h = self.first_group[f]
            h += index_below(self.shared.rng, self.first_group[f + 1] - h)
        if h == g or not self.first_group[f] <= h < self.first_group[f + 1]:
            return
        cdef int k = self.first_column[h]
        if self.first_column[g + 1] - self.first_column[g] + self.first_column[h + 1] - k > 2:
            return
        cdef double change = <double>self.beta[k] - self.beta[j]
        memset(self.part, 0, self.shared.n_padded * sizeof(float))
        self.shared.kernels.add_scaled(1, self.column(j), self.part, self.shared.n_padded)
        self.shared.kernels.add_scaled(-1, self.column(k), self.part, self.shared.n_padded)
        if self.adds_part(change, 0):
            self.beta[j], self.beta[k] = self.beta[k], self.beta[j]
            self.local[g], self.local[h] = self.local[h], self.local[g]

    cdef bint adds_part(self, double factor, double log_ratio) noexcept nogil:
        """Metropolis-Hastings on adding so much of `part` to the fit. True if that was done."""
        cdef double gain = self.dot(self.part, self.link.residual_data)
        gain = factor * (gain - factor * self.dot(self.part, self.part) / 2)
        if not accept(self.shared.rng, log_ratio + self.link.precision() * gain):
            return False
        self.link.hold()
        self.subtract(factor, self.part)
        return self.link.keep()

    cdef void draw_scales(self) noexcept nogil:
        cdef double squares, total, drawn
        cdef int f, g, j, first, last
        for f in range(self.n_families):
            first, last, total = self.first_group[f], self.first_group[f + 1], 0
            for g in range(first, last):
                squares = 0
                for j in range(self.first_column[g], self.first_column[g + 1]):
                    squares += <double>self.beta[j] * self.beta[j]
                drawn = sqrt(half_cauchy_variance(
                    self.shared.rng, self.local[g] ** 2, 1,
                    self.first_column[g + 1] - self.first_column[g], squares / self.common[f] ** 2,
                ))
                if self.may_grow(g, g + 1, drawn / self.local[g]):
                    self.local[g] = drawn
                total += squares / self.local[g] ** 2
            drawn = sqrt(half_cauchy_variance(
                self.shared.rng, self.common[f] ** 2, self.widths[f],
                self.first_column[last] - self.first_column[first], total,
            ))
            if self.may_grow(first, last, drawn / self.common[f]):
                self.common[f] = drawn

    cdef void rescale(self, int first, int last, double* scale, double width) noexcept nogil:
        """Multiply a scale of these groups, and their coefficients with it."""
        cdef double size = exp(-5 * uniform(self.shared.rng) ** 2)  # the right one is not known
        cdef double factor = exp(2 * size * normal(self.shared.rng))
        cdef double before = (scale[0] / width) ** 2
        cdef int j
        if not self.may_grow(first, last, factor):
            return
        memset(self.part, 0, self.shared.n_padded * sizeof(float))
        for j in range(self.first_column[first], self.first_column[last]):
            self.shared.kernels.add_scaled(
                self.beta[j], self.column(j), self.part, self.shared.n_padded
            )
        if self.adds_part(factor - 1, log(factor * (1 + before) / (1 + before * factor * factor))):
            scale[0] *= factor
            for j in range(self.first_column[first], self.first_column[last]):
                self.beta[j] = <float>(factor * self.beta[j])

    cdef bint is_listed(self) noexcept nogil:
        return not self.is_signed and self.shared.sweep % self.joint_every == 0

    cdef void list_unknowns(self, Unknowns* unknowns, int _room) noexcept nogil:
        cdef int j
        for j in range(self.size * self.is_listed()):
            unknowns.value[unknowns.size] = self.beta + j
            unknowns.ridge[unknowns.size] = self.ridge(j)
            unknowns.size += 1

    cdef const float** fill_columns(
        self, Py_ssize_t row, int _n, const float** columns, float* _scratch
    ) noexcept nogil:
        cdef int j, count = self.size * self.is_listed()
        for j in range(count):
            columns[j] = self.column(j) + row
        return columns + count

    cdef void rebuild(self) noexcept nogil:
        cdef int j
        self.follow()
        for j in range(self.size):
            self.subtract(self.beta[j], self.column(j))

    cdef void record(self) noexcept nogil:
        cdef float scale
        cdef int g
        self.beta_tape.write(self.beta, self.size * sizeof(float))
        for g in range(self.n_groups):
            scale = <float>self.scale(g)
            self.scale_tape.write(&scale, sizeof(float))

    cdef void join(self, int period) noexcept:
        self.joint_every = period * max(1, self.joint_every // period)

    def get_state(self):
        arrays = self.beta_array, self.local_array, self.common_array
        return {name: own.copy() for name, own in zip(("beta", "local", "common"), arrays)}

    def set_state(self, state):
        if not ((state["local"] > 0).all() and (state["common"] > 0).all()):
            raise ValueError("A scale in the basis' state is not positive.")
        self.beta_array[:] = state["beta"]
        self.local_array[:], self.common_array[:] = state["local"], state["common"]
