from ..kernels.dispatch cimport Pass, Plan
from ..kernels.team cimport Team
from .tree cimport Tree

cdef enum:
    MAX_PAIRS = 2048


cdef class Rows:
    cdef object arrays
    cdef Team team
    cdef const float* X
    cdef Pass job
    cdef Plan leaving
    cdef bint keeps  # whether a tree's weights will still hold at its next visit
    cdef int n_pairs, n_spare
    cdef short spare[MAX_PAIRS]  # a stack of free pairs of slots, the latest in use on top
    cdef long long stamp  # a pair is taken if it has the latest stamp
    cdef long long taken_at[MAX_PAIRS]

    cdef void clear(self, Tree* trees, int n_trees) noexcept nogil
    cdef void release(self, const Tree* tree, const Tree* heir) noexcept nogil
    cdef void make_plan(self, Plan* plan, Tree* tree, bint is_whole) noexcept nogil
    cdef void enter(self, Tree* tree, Plan* plan, double* sums) noexcept nogil
    cdef void measure(self, Tree* proposal, Plan* plan, double* sums) noexcept nogil
    cdef void leave(self, Tree* tree, Plan* plan) noexcept nogil
    cdef void set_aside(self, Tree* tree) noexcept nogil
    cdef void finish(self) noexcept nogil
    cdef void subtract(self, Tree* tree) noexcept nogil
