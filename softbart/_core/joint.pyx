"""A joint draw of all leaves and linear coefficients, given the trees' structure.

Parts of a model that explain the same thing trade off slowly when drawn in turn.
"""

cimport cython
from cpython.ref cimport PyObject

from .arrays cimport address
from .backfit cimport Backfitter
from .chain cimport Shared, Step
from .kernels cimport BLOCK, MAX_LEAVES, slope_of, triangle
from .leaves cimport ROUNDING, Posterior, draw, solve
from .linear cimport Linear
from .tree cimport LEAF, Node, Tree, n_leaves

import numpy as np

from .arrays import zeros

cdef enum:
    MAX_SIZE = 1024  # past this many unknowns the draw is not worth its cost, and is skipped
    STRIDE = BLOCK + 16


@cython.final
cdef class Joint(Step):
    cdef tuple forests
    cdef PyObject* forest[2]
    cdef int n_forests, period
    cdef Linear linear
    cdef int n_linear
    cdef object arrays
    cdef float* weights  # a block of rows for each leaf, then a stack for the branches
    cdef Posterior posterior
    cdef float* unknown[MAX_SIZE]
    cdef const float* columns[MAX_SIZE + 1]
    cdef float centre[MAX_SIZE]
    cdef double ridge[MAX_SIZE]
    cdef double change[MAX_SIZE]

    def __init__(self, Shared shared, forests, Linear linear, period):
        """Draw every `period` sweeps, for one or two forests. `linear` may be None."""
        Step.__init__(self, shared)
        self.forests = tuple(forests)[:2]
        for forest in self.forests:
            self.forest[self.n_forests] = <PyObject*><Backfitter?>forest
            self.n_forests += 1
        self.linear = linear
        self.n_linear = 0 if linear is None else linear.size
        self.period = period
        weights = zeros((MAX_SIZE + 2 * MAX_LEAVES, STRIDE), np.float32)
        factor = zeros((triangle(MAX_SIZE + 1),), np.float64)
        self.arrays = weights, factor
        self.weights = <float*>address(weights, np.float32, weights.size)
        self.posterior.factor = <double*>address(factor, np.float64, factor.size)

    cdef void update(self) noexcept nogil:
        cdef int f, j
        if self.shared.sweep % self.period or not self.gather():
            return
        self.sum_products()
        if not self.is_precise():
            return
        solve(&self.posterior, self.centre, self.ridge, self.shared.precision())
        draw(&self.posterior, self.shared.rng, self.change)
        for j in range(self.posterior.size):
            self.unknown[j][0] = <float>(self.centre[j] + self.change[j])
        self.shared.reset_residual()
        for f in range(self.n_forests):
            (<Backfitter>self.forest[f]).subtract_fit()
        if self.n_linear:
            self.linear.subtract_fit()

    cdef bint gather(self) noexcept nogil:
        """List the unknowns with their prior precisions. False if there are too many."""
        cdef int size = 0, f, t, i
        cdef Tree* tree
        for f in range(self.n_forests):
            (<Backfitter>self.forest[f]).set_ridge()
            for t in range((<Backfitter>self.forest[f]).n_trees):
                tree = (<Backfitter>self.forest[f]).trees + t
                if size + n_leaves(tree) + self.n_linear > MAX_SIZE:
                    return False
                for i in range(tree.n_nodes):
                    if tree.nodes[i].column == LEAF:
                        self.unknown[size] = &tree.nodes[i].value
                        self.ridge[size] = (<Backfitter>self.forest[f]).ridge[0]
                        size += 1
        for i in range(self.n_linear):
            self.unknown[size] = self.linear.beta + i
            self.ridge[size] = self.linear.ridge
            size += 1
        for i in range(size):
            self.centre[i] = self.unknown[i][0]
        self.posterior.size = size
        return True

    cdef void sum_products(self) noexcept nogil:
        cdef Py_ssize_t row = 0, n_padded = self.shared.n_padded
        cdef int size = self.posterior.size, n, leaf, f, t, j
        for j in range(triangle(size + 1)):
            self.posterior.factor[j] = 0
        while row < n_padded:
            n = min(<Py_ssize_t>BLOCK, n_padded - row)
            leaf = 0
            for f in range(self.n_forests):
                for t in range((<Backfitter>self.forest[f]).n_trees):
                    leaf = self.weigh(<Backfitter>self.forest[f], t, row, n, leaf)
            for j in range(self.n_linear):
                self.columns[leaf + j] = self.linear.Z + j * n_padded + row
            self.columns[size] = self.shared.residual_data + row
            self.shared.kernels.gram(self.columns, size + 1, n, self.posterior.factor)
            row += n

    cdef int weigh(self, Backfitter forest, int t, Py_ssize_t row, int n, int leaf) noexcept nogil:
        """Fill a tree's columns for one block of rows, and return the next leaf's number."""
        cdef const Tree* tree = forest.trees + t
        cdef const Node* node
        cdef float* place[2 * MAX_LEAVES]
        cdef int i
        for i in range(tree.n_nodes):
            if i == 0:
                place[0] = <float*>forest.rows.job.root + row
            elif tree.nodes[i].column == LEAF:
                place[i] = self.weights + leaf * STRIDE
            else:
                place[i] = self.weights + (MAX_SIZE + i) * STRIDE
            if tree.nodes[i].column == LEAF:
                self.columns[leaf] = place[i]
                leaf += 1
        for i in range(tree.n_nodes):
            node = tree.nodes + i
            if node.column != LEAF:
                self.shared.kernels.split(
                    place[i], forest.rows.X + node.column * self.shared.n_padded + row,
                    node.value, slope_of(tree.bandwidth), place[i + 1], place[node.right], n,
                )
        return leaf

    cdef bint is_precise(self) noexcept nogil:
        """Whether the prior outweighs rounding in the leaves' float32 cross products.

        Trees are collinear, so in some directions the prior is all there is. The answer does
        not depend on the values being drawn, which makes skipping the draw exact.
        """
        cdef double squares
        cdef int j
        for j in range(self.posterior.size - self.n_linear):
            squares = self.posterior.factor[triangle(j) + j]
            if ROUNDING * self.shared.precision() * squares > self.ridge[j]:
                return False
        return True
