"""Stored trees, and what they give at new rows.

Trees are stored one after another, each in preorder. A node is a column (-1 for a leaf)
and a value (the cut, or the leaf's value).
"""

cimport cython

from .arrays cimport address
from .kernels cimport (
    BLOCK,
    MAX_LEAVES,
    MAX_NODES,
    PAD,
    Kernels,
    active,
    flush_subnormals,
    restore_mode,
    slope_of,
)
from .tree cimport LEAF

import numpy as np

from .arrays import padded, zeros


def tree_starts(columns, Py_ssize_t n_trees, int n_columns):
    """Check that `columns` holds exactly `n_trees` whole trees, and find where each starts."""
    cdef Py_ssize_t n_nodes = len(columns), i, t = 0
    cdef const int* column = <int*>address(columns, np.int32, n_nodes)
    cdef int open_places = 1
    if not 0 <= n_trees <= n_nodes:
        raise ValueError("There are fewer nodes than trees.")
    starts = np.zeros(n_trees + 1, np.int64)
    cdef long long* start = <long long*>address(starts, np.int64, n_trees + 1)
    for i in range(n_nodes):
        if not LEAF <= column[i] < n_columns:
            raise ValueError("A branch splits on a column that does not exist.")
        if t == n_trees or i - start[t] >= MAX_NODES:
            raise ValueError("There are more nodes than the trees can hold.")
        open_places += -1 if column[i] == LEAF else 1
        if open_places == 0:
            t += 1
            start[t] = i + 1
            open_places = 1
    if t < n_trees:
        raise ValueError("The last tree is incomplete.")
    return starts


cdef struct Walk:
    const Kernels* kernels
    const float* X  # at the block's first row
    Py_ssize_t stride
    int n
    const float* root
    float* stack
    const unsigned char* ignore  # columns whose gates pass the whole weight both ways
    float* total  # where to add the fit, or NULL
    double* sums  # where to add each leaf's summed weight, or NULL


@cython.final
cdef class Trees:
    """Checked, immutable draws of a forest."""

    cdef readonly object columns, values, bandwidths, starts
    cdef readonly Py_ssize_t n_draws, n_trees
    cdef readonly int n_columns
    cdef const int* column
    cdef const float* value
    cdef const double* bandwidth
    cdef const long long* start

    def __init__(self, columns, values, bandwidths, n_columns):
        """`bandwidths` is (draw, tree)."""
        self.n_draws, self.n_trees = bandwidths.shape
        self.n_columns = n_columns
        self.starts = tree_starts(columns, bandwidths.size, n_columns)
        self.columns, self.values, self.bandwidths = columns, values, bandwidths
        self.column = <int*>address(columns, np.int32, columns.size)
        self.value = <float*>address(values, np.float32, columns.size)
        self.bandwidth = <double*>address(bandwidths, np.float64, bandwidths.size)
        self.start = <long long*>address(self.starts, np.int64, bandwidths.size + 1)
        if not (np.isfinite(values).all() and (bandwidths >= 0).all()):
            raise ValueError("A tree holds a value that is not finite, or a negative bandwidth.")

    def __reduce__(self):
        return Trees, (self.columns, self.values, self.bandwidths, self.n_columns)

    cdef void walk(self, Py_ssize_t t, const Walk* at) noexcept nogil:
        cdef const float* waiting[MAX_LEAVES]  # weights of the right children still to come
        cdef int depths[MAX_LEAVES]
        cdef const float* weight = at.root
        cdef float* pair
        cdef float slope = slope_of(self.bandwidth[t])
        cdef int n_waiting = 0, depth = 0, column
        cdef Py_ssize_t i
        for i in range(self.start[t], self.start[t + 1]):
            column = self.column[i]
            if column == LEAF:
                if at.total:
                    at.kernels.add_scaled(self.value[i], weight, at.total, at.n)
                else:
                    at.sums[i] += at.kernels.dot(weight, at.stack, at.n)
                if n_waiting:
                    n_waiting -= 1
                    weight, depth = waiting[n_waiting], depths[n_waiting]
                continue
            depth += 1
            waiting[n_waiting], depths[n_waiting] = weight, depth
            if not at.ignore[column]:
                pair = at.stack + 2 * depth * BLOCK
                at.kernels.split(
                    weight, at.X + column * at.stride, self.value[i], slope,
                    pair, pair + BLOCK, at.n,
                )
                weight, waiting[n_waiting] = pair, pair + BLOCK
            n_waiting += 1

    cdef bint uses(self, Py_ssize_t t, const unsigned char* marked) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(self.start[t], self.start[t + 1]):
            if self.column[i] != LEAF and marked[self.column[i]]:
                return True
        return False

    cdef void visit(self, X, root, ignore, using, float* totals, double* sums) except *:
        cdef Py_ssize_t n_rows = len(root), row = 0, draw, t
        cdef const float* data = <float*>address(X, np.float32, self.n_columns * n_rows)
        cdef const float* roots = <float*>address(root, np.float32, n_rows)
        cdef const unsigned char* marked = NULL
        cdef unsigned mode
        cdef Walk at
        if n_rows % PAD:
            raise ValueError("The rows are not padded.")
        stack = zeros((2 * MAX_LEAVES, BLOCK), np.float32)
        stack[0] = 1  # depth 0 needs no room, so it holds the ones that sums are taken against
        if ignore is None:
            ignore = np.zeros(self.n_columns, bool)
        if using is not None:
            marked = <unsigned char*>address(using, bool, self.n_columns)
        at.kernels, at.stride, at.sums = active(), n_rows, sums
        at.stack = <float*>address(stack, np.float32, stack.size)
        at.ignore = <unsigned char*>address(ignore, bool, self.n_columns)
        with nogil:
            mode = flush_subnormals()
            while row < n_rows:
                at.X, at.root, at.n = data + row, roots + row, min(<Py_ssize_t>BLOCK, n_rows - row)
                for draw in range(self.n_draws):
                    at.total = totals + draw * n_rows + row if totals else NULL
                    for t in range(draw * self.n_trees, (draw + 1) * self.n_trees):
                        if not marked or self.uses(t, marked):
                            self.walk(t, &at)
                row += BLOCK
            restore_mode(mode)

    def predict(self, X, ignore=None, using=None):
        """The sum of trees as (draw, padded row), for a padded X of shape (column, row).

        Gates on the columns marked in `ignore` count as 1 on both sides. With `using`, only
        trees that split on a marked column count.
        """
        out = zeros((self.n_draws, X.shape[1]), np.float32)
        if out.size:
            root = padded(np.ones(X.shape[1]))
            self.visit(X, root, ignore, using, <float*>address(out, np.float32, out.size), NULL)
        return out

    def leaf_sums(self, X, root, ignore=None):
        """Each node's weight summed over the rows, which count `root` times; 0 for a branch."""
        out = np.zeros(self.columns.size)
        self.visit(X, root, ignore, None, NULL, <double*>address(out, np.float64, out.size))
        return out

    def ancestor_pairs(self):
        """Rows of (draw, column, column), one for each branch and each of its ancestors."""
        cdef int path[MAX_LEAVES]
        cdef int depths[MAX_LEAVES]
        cdef int depth, n_waiting, k
        cdef Py_ssize_t t, i
        pairs = []
        for t in range(self.n_draws * self.n_trees):
            depth = n_waiting = 0
            for i in range(self.start[t], self.start[t + 1]):
                if self.column[i] != LEAF:
                    for k in range(depth):
                        pairs += (t // self.n_trees, path[k], self.column[i])
                    path[depth] = self.column[i]
                    depth += 1
                    depths[n_waiting] = depth
                    n_waiting += 1
                elif n_waiting:
                    n_waiting -= 1
                    depth = depths[n_waiting]
        return np.array(pairs, np.int64).reshape(-1, 3)
