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

    def __init__(self, columns, values, bandwidths, n_columns, firsts=None):
        """`bandwidths` is (draw, tree); or flat, and then `firsts` bounds each draw's trees."""
        if firsts is None:
            n_draws, n_trees = bandwidths.shape
            firsts = np.arange(n_draws + 1, dtype=np.int64) * n_trees
        if firsts[0] != 0 or firsts[-1] != bandwidths.size or (np.diff(firsts) < 0).any():
            raise ValueError("The draws do not share out the trees.")
        self.firsts, self.n_draws = firsts, len(firsts) - 1
        self.first = <long long*>address(firsts, np.int64, len(firsts))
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
        return Trees, (self.columns, self.values, self.bandwidths, self.n_columns, self.firsts)

    cdef void walk_tree(self, Py_ssize_t t, Walk* at) noexcept nogil:
        cdef Py_ssize_t first = self.start[t]
        walk(
            at, self.column + first, self.value + first, self.start[t + 1] - first,
            self.bandwidth[t],
        )

    cdef void visit(self, X, root, ignore, float* totals, double* sums, float* leaves) except *:
        cdef Py_ssize_t n_rows = len(root), row = 0, draw, t, first_leaf
        cdef const float* data = <float*>address(X, np.float32, self.n_columns * n_rows)
        cdef const float* roots = <float*>address(root, np.float32, n_rows)
        cdef float* places[MAX_LEAVES]
        cdef unsigned mode
        cdef Walk at
        cdef int leaf
        if n_rows % PAD:
            raise ValueError("The rows are not padded.")
        stack = zeros((STACK_SIZE,), np.float32)
        stack[:BLOCK] = 1
        at.kernels, at.stride, at.ignore = active(), n_rows, NULL
        at.stack = <float*>address(stack, np.float32, stack.size)
        if ignore is not None:
            at.ignore = <unsigned char*>address(ignore, bool, self.n_columns)
        with nogil:
            mode = flush_subnormals()
            while row < n_rows:
                at.X, at.root, at.n = data + row, roots + row, min(<Py_ssize_t>BLOCK, n_rows - row)
                for draw in range(self.n_draws):
                    at.total = totals + draw * n_rows + row if totals else NULL
                    for t in range(self.first[draw], self.first[draw + 1]):
                        at.sums, at.leaves = sums + self.start[t] if sums else NULL, places
                        if leaves:
                            first_leaf = (self.start[t] + t) // 2
                            for leaf in range((self.start[t + 1] - self.start[t] + 1) // 2):
                                places[leaf] = leaves + (first_leaf + leaf) * n_rows + row
                        self.walk_tree(t, &at)
                row += BLOCK
            restore_mode(mode)

    def predict(self, X, ignore=None):
        """The sum of trees as (draw, padded row), for a padded X of shape (column, row).

        Gates on the columns marked in `ignore` count as 1 on both sides.
        """
        out = zeros((self.n_draws, X.shape[1]), np.float32)
        if out.size:
            root = padded(np.ones(X.shape[1]))
            self.visit(X, root, ignore, <float*>address(out, np.float32, out.size), NULL, NULL)
        return out

    def leaf_weights(self, X):
        """Of all leaves of all draws, as (leaf, padded row)."""
        out = zeros((np.count_nonzero(self.columns == LEAF), X.shape[1]), np.float32)
        root = padded(np.ones(X.shape[1]))
        self.visit(X, root, None, NULL, NULL, <float*>address(out, np.float32, out.size))
        return out

    def weighted_leaves(self, X, share, ignore=None):
        """Each leaf's value times its weights summed over the rows by `share`; 0 for a branch.

        Gates on the columns marked in `ignore` are left out of the weights.
        """
        sums = np.zeros(self.columns.size)
        if sums.size:
            self.visit(X, share, ignore, NULL, <double*>address(sums, np.float64, sums.size), NULL)
        return self.values * sums

    def averaged(self, X, share, ignore):
        """The trees with `weighted_leaves`."""
        values = np.where(self.columns == LEAF, self.weighted_leaves(X, share, ignore), self.values)
        values = values.astype(np.float32)
        return Trees(self.columns, values, self.bandwidths, self.n_columns, self.firsts)

    def select(self, chosen):
        """Some trees, by their increasing numbers, and the draws that have any of them."""
        lengths = self.starts[chosen + 1] - self.starts[chosen]
        nodes = np.repeat(self.starts[chosen + 1] - lengths.cumsum(), lengths)
        nodes += np.arange(len(nodes))
        owners = np.searchsorted(self.firsts, chosen, "right") - 1
        firsts = np.flatnonzero(np.diff(owners, prepend=-1, append=self.n_draws)).astype(np.int64)
        parts = self.columns[nodes], self.values[nodes], self.bandwidths.ravel()[chosen]
        return Trees(*parts, self.n_columns, firsts), owners[firsts[:-1]]

    def branches(self, by_tree=False):
        """The draw, or the tree, and the column of every branch, as two rows."""
        lengths = np.diff(self.starts if by_tree else self.starts[self.firsts])
        owners = np.repeat(np.arange(len(lengths)), lengths)
        return np.array([owners, self.columns])[:, self.columns != LEAF]

    def ancestor_pairs(self):
        """Rows of (draw, column, column), one for each branch and each of its ancestors."""
        cdef int path[MAX_LEAVES]
        cdef int depths[MAX_LEAVES]
        cdef int depth, n_waiting, k
        cdef Py_ssize_t draw, i
        pairs = []
        for draw in range(self.n_draws):
            depth = n_waiting = 0
            for i in range(self.start[self.first[draw]], self.start[self.first[draw + 1]]):
                if self.column[i] != LEAF:
                    for k in range(depth):
                        pairs += (draw, path[k], self.column[i])
                    path[depth] = self.column[i]
                    depth += 1
                    depths[n_waiting] = depth
                    n_waiting += 1
                elif n_waiting:
                    n_waiting -= 1
                    depth = depths[n_waiting]
                else:
                    depth = 0
        return np.array(pairs, np.int64).reshape(-1, 3)
