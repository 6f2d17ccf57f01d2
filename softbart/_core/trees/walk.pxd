# The one walk down a tree for its leaves' weights, in a block of rows. Backfitting does not walk:
# it plans passes that reuse the weights above an edit (see rows.pyx).

from libc.string cimport memcpy

from ..kernels.dispatch cimport BLOCK, MAX_LEAVES, Kernels, slope_of
from .tree cimport LEAF

cdef enum:
    STACK_SIZE = 2 * MAX_LEAVES * BLOCK


cdef struct Walk:
    const Kernels* kernels
    const float* X  # at the block's first row
    Py_ssize_t stride
    int n
    const float* root
    float* stack
    const unsigned char* ignore  # columns whose gates pass the whole weight both ways, or NULL
    # What becomes of a leaf's weights. Exactly one of these is not NULL.
    float* total  # its fit is added here
    double* sums  # their sum is added at its node's place; the stack starts with a block of ones
    float** leaves  # they are copied to the next of these, and the pointer moves on


cdef inline void walk(
    Walk* at, const int* columns, const float* values, int n_nodes, double bandwidth
) noexcept nogil:
    cdef const float* waiting[MAX_LEAVES]  # weights of the right children still to come
    cdef int depths[MAX_LEAVES]
    cdef const float* weight = at.root
    cdef float* pair
    cdef float slope = slope_of(bandwidth)
    cdef int n_waiting = 0, depth = 0, column, i
    for i in range(n_nodes):
        column = columns[i]
        if column == LEAF:
            if at.total:
                at.kernels.add_scaled(values[i], weight, at.total, at.n)
            elif at.sums:
                at.sums[i] += at.kernels.dot(weight, at.stack, at.n)
            else:
                memcpy(at.leaves[0], weight, at.n * sizeof(float))
                at.leaves += 1
            if n_waiting:
                n_waiting -= 1
                weight, depth = waiting[n_waiting], depths[n_waiting]
            continue
        depth += 1
        waiting[n_waiting], depths[n_waiting] = weight, depth
        if not (at.ignore and at.ignore[column]):
            pair = at.stack + 2 * depth * BLOCK
            at.kernels.split(
                weight, at.X + column * at.stride, values[i], slope, pair, pair + BLOCK, at.n
            )
            weight, waiting[n_waiting] = pair, pair + BLOCK
        n_waiting += 1
