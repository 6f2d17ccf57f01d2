from ..kernels.dispatch cimport MAX_NODES, Pass, Plan
from ..kernels.team cimport Team
from .tree cimport Tree


cdef class Rows:
    cdef object arrays
    cdef Team team
    cdef const float* X
    cdef Pass job
    cdef Plan leaving
    cdef long long stamp  # a slot is taken if it has the latest stamp
    cdef long long taken_at[2 * MAX_NODES]

    cdef void make_plan(self, Plan* plan, Tree* tree, const Tree* keep) noexcept nogil
    cdef void enter(self, Tree* tree, Plan* plan, double* sums) noexcept nogil
    cdef void measure(
        self, Tree* proposal, const Tree* current, Plan* plan, double* sums
    ) noexcept nogil
    cdef void leave(self, Tree* tree) noexcept nogil
    cdef void finish(self) noexcept nogil
    cdef void subtract(self, Tree* tree) noexcept nogil
