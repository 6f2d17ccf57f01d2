"""Stored trees, and what they give at new rows.

Trees are stored one after another, each in preorder. A node is a column (-1 for a leaf)
and a value (the cut, or the leaf's value).
"""

cimport cython

from ..kernels.arrays cimport address
from ..kernels.dispatch cimport (
    BLOCK,
    MAX_LEAVES,
    MAX_NODES,
    PAD,
    active,
    flush_subnormals,
    restore_mode,
)
from .tree cimport LEAF
from .walk cimport STACK_SIZE, Walk, walk

import numpy as np

from ..kernels.arrays import padded, zeros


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

    cdef void walk_tree(self, Py_ssize_t t, Walk* at) noexcept nogil:
        cdef Py_ssize_t first = self.start[t]
        walk(
            at, self.column + first, self.value + first, self.start[t + 1] - first,
            self.bandwidth[t],
        )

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
        stack = zeros((STACK_SIZE,), np.float32)
        stack[:BLOCK] = 1
        if using is not None:
            marked = <unsigned char*>address(using, bool, self.n_columns)
        at.kernels, at.stride, at.ignore, at.leaves = active(), n_rows, NULL, NULL
        at.stack = <float*>address(stack, np.float32, stack.size)
        if ignore is not None:
            at.ignore = <unsigned char*>address(ignore, bool, self.n_columns)
        with nogil:
            mode = flush_subnormals()
            while row < n_rows:
                at.X, at.root, at.n = data + row, roots + row, min(<Py_ssize_t>BLOCK, n_rows - row)
                for draw in range(self.n_draws):
                    at.total = totals + draw * n_rows + row if totals else NULL
                    for t in range(draw * self.n_trees, (draw + 1) * self.n_trees):
                        if not marked or self.uses(t, marked):
                            at.sums = sums + self.start[t] if sums else NULL
                            self.walk_tree(t, &at)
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

    def averaged(self, X, share, ignore=None):
        """The trees with each leaf multiplied by its weights summed over the rows, by `share`.

        Gates on the columns marked in `ignore` are left out of the weights.
        """
        sums = np.zeros(self.columns.size)
        self.visit(X, share, ignore, None, NULL, <double*>address(sums, np.float64, sums.size))
        values = np.where(self.columns < 0, self.values * sums, self.values).astype(np.float32)
        return Trees(self.columns, values, self.bandwidths, self.n_columns)

    def branches(self):
        """The draw and the column of every branch, as two rows."""
        draws = np.repeat(np.arange(self.n_draws), np.diff(self.starts[::self.n_trees]))
        return np.array([draws, self.columns])[:, self.columns >= 0]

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
