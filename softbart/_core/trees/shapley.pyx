"""Exact interventional Shapley values of stored trees.

A leaf's weight is a product of one factor for each of the d players on its path. If a coalition C
takes its values from the new row and the others theirs from a background row, the leaf is worth
P(C) M(not C) on average, where P is the product at the new row and M its background mean. So a
leaf needs 2^d products, whatever the number of players in the model.
"""

from libc.string cimport memcpy

from ..kernels.arrays cimport address
from ..kernels.dispatch cimport (
    MAX_LEAVES,
    Kernels,
    active,
    flush_subnormals,
    restore_mode,
    slope_of,
)
from .stored cimport Trees
from .tree cimport LEAF

import numpy as np

from ..kernels.arrays import zeros

cdef enum:
    ROWS = 256
    MAX_PLAYERS = 16  # on one path


cdef struct Table:
    const float* X
    const float* multiplier
    Py_ssize_t n_rows


cdef struct Path:
    const Kernels* kernels
    int depth, n_players
    float slope
    int column[MAX_LEAVES]
    float cut[MAX_LEAVES]
    bint goes_right[MAX_LEAVES]
    int place[MAX_LEAVES]  # of each gate's player
    int player[MAX_LEAVES + 1]
    bint is_multiplied  # by the first player


cdef void fill_products(
    const Path* path, const Table* table, Py_ssize_t row, int n, float* products
) noexcept nogil:
    """For every coalition, as a bit mask, the product of its factors. The empty one holds ones."""
    cdef float room[ROWS]
    cdef float* spare = room
    cdef float* factor
    cdef float* to
    cdef const float* source
    cdef int j, k, i, coalition
    for j in range(path.n_players):
        factor = products + (ROWS << j)
        source = table.multiplier + row if path.is_multiplied and j == 0 else products
        memcpy(factor, source, n * sizeof(float))
        for k in range(path.depth):
            if path.place[k] == j:
                path.kernels.split(
                    factor, table.X + path.column[k] * table.n_rows + row, path.cut[k], path.slope,
                    spare if path.goes_right[k] else factor,
                    factor if path.goes_right[k] else spare, n,
                )
        for coalition in range(1, 1 << j):
            source, to = products + coalition * ROWS, factor + coalition * ROWS
            for i in range(n):
                to[i] = source[i] * factor[i]


cdef void add_leaf(
    const Path* path, double value, const Table* new, const Table* background, const float* share,
    float* products, double* means, double* out,
) noexcept nogil:
    cdef int d = path.n_players, everyone = (1 << d) - 1, coalition, size, n, i, j
    cdef double weights[MAX_PLAYERS]  # of a coalition of each size that a player joins
    cdef float total[ROWS]
    cdef Py_ssize_t row = 0
    weights[0] = value / d
    for size in range(1, d):
        weights[size] = weights[size - 1] * size / (d - size)
    for coalition in range(everyone + 1):
        means[coalition] = 0
    while row < background.n_rows:
        n = min(<Py_ssize_t>ROWS, background.n_rows - row)
        fill_products(path, background, row, n, products)
        for coalition in range(everyone + 1):
            means[coalition] += path.kernels.dot(products + coalition * ROWS, share + row, n)
        row += n
    row = 0
    while row < new.n_rows:
        n = min(<Py_ssize_t>ROWS, new.n_rows - row)
        fill_products(path, new, row, n, products)
        for j in range(d):
            for i in range(n):
                total[i] = 0
            for coalition in range(everyone + 1):
                size = 0
                for i in range(d):
                    size += coalition >> i & 1
                path.kernels.add_scaled(
                    <float>(means[everyone ^ coalition] * (
                        weights[size - 1] if coalition >> j & 1 else -weights[size]
                    )),
                    products + coalition * ROWS, total, n,
                )
            for i in range(n):
                out[path.player[j] * new.n_rows + row + i] += total[i]
        row += n


cdef void list_players(Path* path, const int* owner, int multiplier_owner) noexcept nogil:
    cdef int k, j
    path.n_players, path.player[0] = path.is_multiplied, multiplier_owner
    for k in range(path.depth):
        path.player[path.n_players], j = owner[path.column[k]], 0
        while path.player[j] != owner[path.column[k]]:
            j += 1
        path.place[k] = j
        path.n_players += j == path.n_players


cdef Table table_of(Trees trees, X, multiplier) except *:
    cdef Table table
    table.n_rows = len(multiplier)
    table.X = <float*>address(X, np.float32, trees.n_columns * table.n_rows)
    table.multiplier = <float*>address(multiplier, np.float32, table.n_rows)
    return table


def shapley_values(Trees trees, owner, new, background, share, int multiplier_owner, n_players):
    """Of the sum of all draws' trees, as (player, padded row). `owner` is each column's player.

    `new` and `background` are pairs of a padded X and a padded multiplier of the trees. That
    belongs to a player too, or with -1 is left out. `share` weighs the background, and sums to 1.
    """
    if not (0 <= owner.min() <= owner.max() < n_players and multiplier_owner < n_players):
        raise ValueError("A column belongs to no player.")
    cdef Table at = table_of(trees, new[0], new[1])
    cdef Table around = table_of(trees, background[0], background[1])
    out = np.zeros((n_players, at.n_rows))
    products, means = zeros((ROWS << MAX_PLAYERS,), np.float32), np.zeros(1 << MAX_PLAYERS)
    products[:ROWS] = 1
    cdef const int* owners = <int*>address(owner, np.int32, trees.n_columns)
    cdef const float* shares = <float*>address(share, np.float32, around.n_rows)
    cdef float* product = <float*>address(products, np.float32, products.size)
    cdef double* mean = <double*>address(means, np.float64, means.size)
    cdef double* values = <double*>address(out, np.float64, out.size)
    cdef bint too_deep = False
    cdef Py_ssize_t t, i
    cdef unsigned mode
    cdef Path path
    path.kernels, path.is_multiplied = active(), multiplier_owner >= 0
    with nogil:
        mode = flush_subnormals()
        for t in range(trees.first[trees.n_draws]):
            path.depth, path.slope = 0, slope_of(trees.bandwidth[t])
            for i in range(trees.start[t], trees.start[t + 1]):
                if trees.column[i] != LEAF:
                    path.column[path.depth], path.cut[path.depth] = trees.column[i], trees.value[i]
                    path.goes_right[path.depth] = False
                    path.depth += 1
                    continue
                list_players(&path, owners, multiplier_owner)
                too_deep |= path.n_players > MAX_PLAYERS
                if path.n_players and not too_deep:
                    add_leaf(&path, trees.value[i], &at, &around, shares, product, mean, values)
                while path.depth and path.goes_right[path.depth - 1]:
                    path.depth -= 1
                if path.depth:
                    path.goes_right[path.depth - 1] = True
        restore_mode(mode)
    if too_deep:
        raise ValueError(f"A tree has a path of over {MAX_PLAYERS} terms: too many to explain.")
    return out
