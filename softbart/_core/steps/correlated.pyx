"""Normal noise that is correlated between rows, for trees that know only white noise.

The covariance is split as S + rest, with S diagonal. Given the errors e, their white part is

    N(S Q e, S - S Q S),    where Q is the precision of e,

and the trees get the response less the rest. The covariance's parameters, the linear
coefficients and some leaves are drawn with the rest integrated out. Errors are held in cells, in
an order that suits the structure.
"""

cimport cython
from cpython.ref cimport PyObject
from libc.math cimport exp, fabs, log, sqrt

from ..chain cimport Step, Tape, item
from ..kernels.dispatch cimport BLOCK
from ..link cimport Component, Link, Unknowns
from ..rng cimport exponential, gamma, half_cauchy_variance, normal, uniform
from ..trees.walk cimport STACK_SIZE
from .dense cimport backward, cholesky, forward

import numpy as np

from ..kernels.arrays import zeros

cdef enum:
    PERIOD = 8  # sweeps between draws of the parameters, which mix far faster than the trees
    LINEAR_PERIOD = 4  # the same for a dozen linear coefficients
    LEAF_PERIOD = 16  # and for leaves
    MOST_COLUMNS = 96  # that are drawn together
    MOST_LEAVES = 32  # among them
    STRIDE = BLOCK + 16
    STIFF = 20  # the ratio of the covariance's eigenvalues, past which the trees need help

cdef double SMALLEST_SIGMA = 1e-7  # as in the step for white noise
cdef double MOST_RHO = 0.9999  # where its uniform prior is cut off
cdef double NU = 2  # of Huang and Wand's (2013) prior, under which each correlation is uniform


cdef inline double power(double rho, double log_size, double gap) noexcept nogil:
    """If rho is negative, the gap is a whole number."""
    return -exp(gap * log_size) if rho < 0 and <long long>gap % 2 else exp(gap * log_size)


cdef class Correlated(Step):
    cdef Link link
    cdef tuple components
    cdef readonly object response
    cdef const double* y
    cdef const int* cell  # of each row
    cdef Py_ssize_t n_cells
    cdef double* error
    cdef double* white
    cdef double* work
    cdef float* factor  # of each cell
    cdef double scale
    cdef bint is_prepared  # whether all that follows from the parameters is up to date
    cdef double stiffness  # about the largest eigenvalue of the correlations, over the least
    cdef float* columns  # of the coefficients that are drawn together, as (column, cell)
    cdef float* block  # room for some rows of each, as the components write them
    cdef double* gram
    cdef int n_components, n_linear, n_leaves  # the last is for each forest

    def __init__(self, Link link not None, response, cells, n_cells, scale):
        """`response` is whitened by the user's weights, and `scale` is that of an s.d.'s prior."""
        Step.__init__(self, link.shared)
        if not 0 <= cells.min() <= cells.max() < n_cells:
            raise ValueError("A row has no cell.")
        self.link, self.response, self.n_cells, self.scale = link, response, n_cells, scale
        self.y = <double*>self.keep_array(response, np.float64, self.shared.n_rows)
        self.cell = <int*>self.keep_array(cells, np.int32, self.shared.n_rows)
        self.error, self.white = self.room(n_cells), self.room(n_cells)
        self.work = self.room(n_cells)
        self.factor = <float*>self.keep_array(np.ones(n_cells, np.float32), np.float32, n_cells)

    cdef double* room(self, Py_ssize_t size) except NULL:
        return <double*>self.keep_array(np.zeros(size), np.float64, size)

    def draw_also(self, components, int n_linear):
        """Take on the link's `components`, which have so many coefficients that are no leaves."""
        self.components = tuple([<Component?>component for component in components])
        n_forests = sum([(<Component>component).collinear for component in self.components])
        width = n_linear + MOST_LEAVES * (n_forests > 0)
        if not 0 < width <= MOST_COLUMNS:  # then only their own steps draw them
            return
        self.n_components, self.n_linear = len(self.components), n_linear
        self.n_leaves, self.gram = MOST_LEAVES // max(n_forests, 1), self.room(width * width)
        columns = np.zeros(width * self.n_cells, np.float32)
        block = zeros((STACK_SIZE + width * STRIDE,), np.float32)
        self.columns = <float*>self.keep_array(columns, np.float32, columns.size)
        self.block = <float*>self.keep_array(block, np.float32, block.size)

    cdef void start(self, double _sigma) noexcept nogil:
        """Set the parameters to those of white noise."""

    cdef void impute(self) noexcept nogil:
        """Draw the errors of cells that have no row."""

    cdef void draw_parameters(self) noexcept nogil:
        pass

    cdef void prepare(self) noexcept nogil:
        """Choose S, and set the link's sigma and the cells' factors from it."""

    cdef void apply(self, const double* _values, double* _out) noexcept nogil:
        """Multiply by Q."""

    cdef void split(self) noexcept nogil:
        """Draw the white part, given Q e in `work`."""

    cdef void update(self) noexcept nogil:
        cdef Py_ssize_t i
        cdef long long sweep = self.shared.sweep
        if sweep < self.shared.n_annealing:  # or unfitted signal would pass for correlated noise
            self.update_as_white()
            return
        for i in range(self.shared.n_rows):
            self.error[self.cell[i]] = self.y[i] - self.link.fit(i)
        self.impute()
        if sweep % PERIOD == 0:
            self.draw_parameters()
            self.is_prepared = False
        if not self.is_prepared:
            self.prepare()
        if self.n_components and self.stiffness > STIFF and sweep % LEAF_PERIOD == 0:
            self.draw_coefficients(self.n_leaves)
        elif self.n_linear and sweep % (LINEAR_PERIOD * (1 + self.n_linear // 12)) == 0:
            self.draw_coefficients(0)
        self.apply(self.error, self.work)
        self.split()
        self.set_rows()
        self.link.version += self.link.reweighs and not self.is_prepared
        self.is_prepared = True

    cdef void set_rows(self) noexcept nogil:
        cdef Py_ssize_t i
        cdef double fit
        cdef int cell
        for i in range(self.shared.n_rows):
            cell = self.cell[i]
            fit = self.y[i] - self.error[cell]
            self.link.set_row(i, fit, fit + self.white[cell], self.factor[cell])

    cdef void update_as_white(self) noexcept nogil:
        cdef double sigma = self.link.sigma, eta = self.shared.eta
        sigma = sqrt(half_cauchy_variance(
            self.shared.rng, sigma * sigma, self.scale,
            eta * self.shared.n_rows, eta * self.link.squares(),
        ))
        self.link.sigma = max(sigma, SMALLEST_SIGMA)
        self.start(self.link.sigma)

    cdef double dot(self, const double* first, const float* second) noexcept nogil:
        """In four sums, which need not wait for each other."""
        cdef double a = 0, b = 0, c = 0, d = 0
        cdef Py_ssize_t i, n = self.n_cells
        for i in range(n // 4):
            a += first[4 * i] * second[4 * i]
            b += first[4 * i + 1] * second[4 * i + 1]
            c += first[4 * i + 2] * second[4 * i + 2]
            d += first[4 * i + 3] * second[4 * i + 3]
        for i in range(n - n % 4, n):
            a += first[i] * second[i]
        return a + b + c + d

    cdef PyObject* component(self, int k) noexcept nogil:
        return item(<PyObject*>self.components, k)

    cdef void gather(self, Unknowns* unknowns, int n_leaves) noexcept nogil:
        """List coefficients, and write their columns without the link's factors."""
        cdef const float* filled[MOST_COLUMNS]
        cdef const float** rest
        cdef Py_ssize_t i, row = 0
        cdef int j, n
        for j in range(self.n_components):
            (<Component>self.component(j)).follow()
            (<Component>self.component(j)).list_unknowns(unknowns, n_leaves)
        while row < self.shared.n_rows:
            n, rest = min(<Py_ssize_t>BLOCK, self.shared.n_padded - row), filled
            for j in range(unknowns.size):
                filled[j] = self.block + STACK_SIZE + j * STRIDE
            for j in range(self.n_components):
                rest = (<Component>self.component(j)).fill_columns(row, n, rest, self.block)
            for j in range(unknowns.size):
                for i in range(row, min(row + n, self.shared.n_rows)):
                    self.columns[j * self.n_cells + self.cell[i]] = (
                        filled[j][i - row] / self.link.factor_data[i]
                    )
            row += n

    cdef void draw_coefficients(self, int n_leaves) noexcept nogil:
        """By generalised least squares. Against white noise alone they would move too slowly."""
        cdef float* values[MOST_COLUMNS]
        cdef double ridges[MOST_COLUMNS]
        cdef double change[MOST_COLUMNS]
        cdef Unknowns unknowns
        cdef int j, k, q
        cdef Py_ssize_t i, n = self.n_cells
        cdef double step
        cdef float drawn
        unknowns.size, unknowns.value, unknowns.ridge = 0, values, ridges
        self.gather(&unknowns, n_leaves)
        q = unknowns.size
        for j in range(q):
            for i in range(n):
                self.white[i] = self.columns[j * n + i]
            self.apply(self.white, self.work)
            for k in range(j + 1):
                self.gram[j * q + k] = self.dot(self.work, self.columns + k * n)
            self.gram[j * q + j] += ridges[j]
        self.apply(self.error, self.work)
        for j in range(q):
            change[j] = self.dot(self.work, self.columns + j * n) - ridges[j] * values[j][0]
        cholesky(self.gram, q)
        forward(self.gram, change, q)
        for j in range(q):
            change[j] += normal(self.shared.rng)
        backward(self.gram, change, q)
        for j in range(q):
            drawn = <float>(values[j][0] + change[j])
            step, values[j][0] = <double>drawn - values[j][0], drawn
            for i in range(n):
                self.error[i] -= step * self.columns[j * n + i]

    def get_state(self):
        return {"target": self.link.target.copy()}

    def set_state(self, state):
        self.link.target[:] = state["target"]
        self.is_prepared = False


@cython.final
cdef class Autoregressive(Correlated):
    """Cells are in the order of time, series after series. Neighbours correlate by rho ** gap."""

    cdef const int* kind  # of each cell's gap to the one before. Kind 0 starts a series.
    cdef const double* gaps
    cdef int n_kinds
    cdef double sigma, rho, lowest
    cdef double* sums  # for each kind: the count, and the sums of e e, e e' and e' e'
    cdef double* near  # for each kind: the correlation
    cdef double* tie  # that over 1 less its square
    cdef double* root  # and the root of the size of that
    cdef double* variance  # S for each cell, over sigma squared
    cdef double* slack  # the root of what the inverse of S has beyond the row sum of |Q|
    cdef Tape sigma_tape, rho_tape

    def __init__(self, Link link not None, response, cells, kinds, gaps, scale, may_alternate):
        """Without factors in the link, S is the same in all cells."""
        Correlated.__init__(self, link, response, cells, len(kinds) - 1, scale)
        if kinds[0] or kinds[len(kinds) - 1] or not 0 <= kinds.min() <= kinds.max() < len(gaps):
            raise ValueError("The kinds of the gaps must start and end with 0.")
        self.n_kinds, self.lowest = len(gaps), -MOST_RHO if may_alternate else 0
        self.kind = <int*>self.keep_array(kinds, np.int32, self.n_cells + 1)
        self.gaps = <double*>self.keep_array(gaps, np.float64, self.n_kinds)
        self.sums, self.near = self.room(4 * self.n_kinds), self.room(self.n_kinds)
        self.tie, self.root = self.room(self.n_kinds), self.room(self.n_kinds)
        self.variance, self.slack = self.room(self.n_cells), self.room(self.n_cells)
        self.sigma_tape = self.add_tape("sigma", np.float64)
        self.rho_tape = self.add_tape("rho", np.float64)
        self.start(link.sigma)

    cdef void start(self, double sigma) noexcept nogil:
        self.sigma, self.rho = sigma, 0

    cdef double log_density(self, double rho, double rate, double* squares) noexcept nogil:
        """With sigma integrated out, given the `rate` that its prior adds."""
        cdef double total = self.sums[1], logs = 0, product = 1, near, left, size = log(fabs(rho))
        cdef const double* own
        cdef int k
        for k in range(1, self.n_kinds):
            own, near = self.sums + 4 * k, power(rho, size, self.gaps[k])
            left = (1 - near) * (1 + near)
            total += (own[1] - 2 * near * own[2] + near * near * own[3]) / left
            if own[0] == 1 and product > 1e-200:  # among uneven gaps, a log for each is slow
                product *= left
            else:
                logs, product = logs + own[0] * log(left) + log(product), 1
        squares[0] = max(total, 0.0)
        logs += log(product)
        return -logs / 2 - (self.n_cells + 1) / 2.0 * log(rate + squares[0] / 2)

    cdef void draw_parameters(self) noexcept nogil:
        cdef double before = 0, now, squares, tried, sigma
        cdef double* own
        cdef Py_ssize_t i
        for i in range(4 * self.n_kinds):
            self.sums[i] = 0
        for i in range(self.n_cells):
            own, now = self.sums + 4 * self.kind[i], self.error[i]
            own[0] += 1
            own[1] += now * now
            own[2] += now * before
            own[3] += before * before
            before = now
        # The half-Cauchy's helper, then rho by slice sampling, then sigma.
        cdef double rate = exponential(self.shared.rng) / (self.scale**-2 + self.sigma**-2)
        cdef double height = self.log_density(self.rho, rate, &squares)
        cdef double width = 2.0 if uniform(self.shared.rng) < 0.1 else 8 / sqrt(self.n_cells)
        cdef double low = self.rho - width * uniform(self.shared.rng)
        cdef double high = min(low + width, MOST_RHO)
        low, height = max(low, self.lowest), height - exponential(self.shared.rng)
        while True:
            tried = low + (high - low) * uniform(self.shared.rng)
            if self.log_density(tried, rate, &squares) > height:
                break
            if high - low < 1e-14:
                return
            if tried < self.rho:
                low = tried
            else:
                high = tried
        sigma = sqrt((rate + squares / 2) / gamma(self.shared.rng, (self.n_cells + 1) / 2.0))
        if sigma >= SMALLEST_SIGMA:
            self.sigma, self.rho = sigma, tried

    cdef void prepare(self) noexcept nogil:
        """The inverse of S is the row sum of |Q|, or the largest such sum."""
        cdef double near, most = 0, size = log(fabs(self.rho))
        cdef Py_ssize_t i
        for i in range(1, self.n_kinds):
            self.near[i] = near = power(self.rho, size, self.gaps[i])
            self.tie[i] = near / ((1 - near) * (1 + near))
            self.root[i] = sqrt(fabs(self.tie[i]))
        for i in range(self.n_cells):
            self.work[i] = 1 + self.reach(self.kind[i]) + self.reach(self.kind[i + 1])
            most = max(most, self.work[i])
        self.stiffness = ((1 + fabs(self.rho)) / (1 - fabs(self.rho)))**2
        self.link.sigma = self.sigma if self.link.reweighs else self.sigma / sqrt(most)
        for i in range(self.n_cells):
            if self.link.reweighs:
                self.variance[i], self.factor[i] = 1 / self.work[i], <float>sqrt(self.work[i])
            else:
                self.variance[i], self.slack[i] = 1 / most, sqrt(most - self.work[i])

    cdef inline double reach(self, int kind) noexcept nogil:
        return fabs(self.tie[kind]) * (1 + fabs(self.near[kind]))

    cdef void apply(self, const double* values, double* out) noexcept nogil:
        cdef double unit = 1 / (self.sigma * self.sigma), tie, near, own = values[0]
        cdef const int* kind = self.kind
        cdef const double* ties = self.tie
        cdef const double* nears = self.near
        cdef Py_ssize_t i, n = self.n_cells
        for i in range(1, n):
            tie, near = ties[kind[i]], nears[kind[i]]
            out[i - 1] = unit * (own + tie * (near * values[i - 1] - values[i]))
            own = values[i] + tie * (near * values[i] - values[i - 1])
        out[n - 1] = unit * own

    cdef void split(self) noexcept nogil:
        """The inverse of S less Q is a sum of squares: one for each pair, and the slack."""
        cdef double noise, shared = 0
        cdef Py_ssize_t i
        cdef int kind
        for i in range(self.n_cells):
            noise, shared, kind = shared, 0, self.kind[i + 1]
            if kind:
                shared = self.root[kind] * normal(self.shared.rng)
                noise += shared if self.near[kind] >= 0 else -shared
            if self.slack[i] > 0:
                noise += self.slack[i] * normal(self.shared.rng)
            self.white[i] = self.variance[i] * self.sigma * (self.sigma * self.work[i] + noise)

    cdef void record(self) noexcept nogil:
        self.sigma_tape.write_double(self.sigma)
        self.rho_tape.write_double(self.rho)

    def get_state(self):
        own = {"sigma": np.array([self.sigma]), "rho": np.array([self.rho])}
        return Correlated.get_state(self) | own

    def set_state(self, state):
        (sigma,), (rho,) = state["sigma"], state["rho"]
        if not (sigma > 0 and self.lowest <= rho <= MOST_RHO):
            raise ValueError("The saved sigma or rho is outside its prior.")
        Correlated.set_state(self, state)
        self.sigma, self.rho = sigma, rho


@cython.final
cdef class Unstructured(Correlated):
    """Cells are (subject, visit). All subjects share one precision matrix."""

    cdef int size  # visits
    cdef Py_ssize_t n_subjects
    cdef const unsigned char* is_missing
    cdef object precision_array
    cdef double* precision
    cdef double* square  # room for a matrix
    cdef double* line  # and for a vector
    cdef int* places
    cdef double* variance  # S for each visit
    cdef double* root  # of the inverse of S less Q
    cdef Tape tape

    def __init__(self, Link link not None, response, cells, n_subjects, size, scale):
        if not link.reweighs:
            raise ValueError("The link must take factors.")
        Correlated.__init__(self, link, response, cells, n_subjects * size, scale)
        self.n_subjects, self.size = n_subjects, size
        missing = np.ones(self.n_cells, np.uint8)
        missing[cells] = 0
        self.is_missing = <unsigned char*>self.keep_array(missing, np.uint8, self.n_cells)
        self.precision_array = np.zeros(size * size)
        self.precision = <double*>self.keep_array(self.precision_array, np.float64, size * size)
        self.square, self.root = self.room(size * size), self.room(size * size)
        self.line, self.variance = self.room(size), self.room(size)
        self.places = <int*>self.keep_array(np.zeros(size, np.int32), np.int32, size)
        self.tape = self.add_tape("precision", np.float64)
        self.start(link.sigma)

    cdef void start(self, double sigma) noexcept nogil:
        cdef int k
        for k in range(self.size * self.size):
            self.precision[k] = 0 if k % (self.size + 1) else 1 / (sigma * sigma)

    cdef void impute(self) noexcept nogil:
        cdef int j, k, m, q = self.size
        cdef Py_ssize_t subject
        cdef double* own
        for subject in range(self.n_subjects):
            own, m = self.error + subject * q, 0
            for k in range(q):
                if self.is_missing[subject * q + k]:
                    own[k], self.places[m] = 0, k
                    m += 1
            for j in range(m):
                self.line[j] = 0
                for k in range(q):
                    self.line[j] -= self.precision[self.places[j] * q + k] * own[k]
                for k in range(j + 1):
                    self.square[j * m + k] = self.precision[self.places[j] * q + self.places[k]]
            cholesky(self.square, m)
            forward(self.square, self.line, m)
            for j in range(m):
                self.line[j] += normal(self.shared.rng)
            backward(self.square, self.line, m)
            for j in range(m):
                own[self.places[j]] = self.line[j]

    cdef void draw_parameters(self) noexcept nogil:
        """The prior's helpers, and then a Wishart matrix by Bartlett's decomposition."""
        cdef int i, j, k, q = self.size
        cdef Py_ssize_t subject
        cdef const double* own
        cdef double helper, free = NU + q - 1 + self.n_subjects
        for j in range(q):
            helper = gamma(self.shared.rng, (NU + q) / 2)
            helper /= NU * self.precision[j * q + j] + self.scale**-2
            for k in range(j + 1):
                self.square[j * q + k] = (2 * NU * helper + SMALLEST_SIGMA**2) * (j == k)
        for subject in range(self.n_subjects):
            own = self.error + subject * q
            for j in range(q):
                for k in range(j + 1):
                    self.square[j * q + k] += own[j] * own[k]
        cholesky(self.square, q)
        for k in range(q * q):
            self.precision[k] = 0
        for i in range(q):
            for j in range(q):
                self.line[j] = normal(self.shared.rng) if j > i else 0
            self.line[i] = sqrt(2 * gamma(self.shared.rng, (free - i) / 2))
            backward(self.square, self.line, q)
            for j in range(q):
                for k in range(q):
                    self.precision[j * q + k] += self.line[j] * self.line[k]

    cdef void prepare(self) noexcept nogil:
        """S is the visits' variances, times just under the correlations' least eigenvalue."""
        cdef int j, k, q = self.size
        cdef double total, bound = 0
        cdef Py_ssize_t i
        for k in range(q * q):
            self.square[k] = self.precision[k]
        cholesky(self.square, q)
        for j in range(q):
            for k in range(q):
                self.line[k] = j == k
            forward(self.square, self.line, q)
            self.variance[j] = 0
            for k in range(q):
                self.variance[j] += self.line[k] * self.line[k]
        for j in range(q):  # Gershgorin's bound on the largest eigenvalue of their inverse
            total = 0
            for k in range(q):
                total += fabs(self.precision[j * q + k]) * sqrt(self.variance[j] * self.variance[k])
            bound = max(bound, 1.01 * total)
        while self.fits_under(bound / 1.2):
            bound /= 1.2
        self.fits_under(bound)
        self.stiffness = bound * q
        for j in range(q):
            self.variance[j] /= bound
        self.link.sigma = sqrt(self.variance[0])
        for j in range(q):
            self.factor[j] = <float>sqrt(self.variance[0] / self.variance[j])
        for i in range(q, self.n_cells):
            self.factor[i] = self.factor[i - q]

    cdef bint fits_under(self, double bound) noexcept nogil:
        """Whether S may be the variances over `bound`. If so, `root` is set for it."""
        cdef int j, k, q = self.size
        for j in range(q):
            for k in range(j + 1):
                self.root[j * q + k] = (j == k) * bound / self.variance[j]
                self.root[j * q + k] -= self.precision[j * q + k]
            if not self.root[j * q + j] > 0:
                return False
        cholesky(self.root, q)
        for j in range(q):
            if not self.root[j * q + j]**2 * self.variance[j] > 1e-8 * bound:
                return False
        return True

    cdef void apply(self, const double* values, double* out) noexcept nogil:
        cdef int j, k, q = self.size
        cdef Py_ssize_t subject
        cdef double total
        for subject in range(self.n_subjects):
            for j in range(q):
                total = 0
                for k in range(q):
                    total += self.precision[j * q + k] * values[subject * q + k]
                out[subject * q + j] = total

    cdef void split(self) noexcept nogil:
        cdef int j, k, q = self.size
        cdef Py_ssize_t subject
        cdef double total
        for subject in range(self.n_subjects):
            for j in range(q):
                self.line[j], total = normal(self.shared.rng), self.work[subject * q + j]
                for k in range(j + 1):
                    total += self.root[j * q + k] * self.line[k]
                self.white[subject * q + j] = self.variance[j] * total

    cdef void record(self) noexcept nogil:
        self.tape.write(self.precision, self.size * self.size * sizeof(double))

    def get_state(self):
        return Correlated.get_state(self) | {"precision": self.precision_array.copy()}

    def set_state(self, state):
        precision = state["precision"].reshape(self.size, self.size)
        if not np.linalg.eigvalsh(precision)[0] > 0:
            raise ValueError("The saved precision is not positive definite.")
        Correlated.set_state(self, state)
        self.precision_array[:] = state["precision"]
