from .dispatch cimport Kernels, Pass


cdef class Team:
    cdef const Kernels* kernels
    cdef object arrays
    cdef float* scratch
    cdef double* parts  # each segment's sums
    cdef int n_segments
    cdef const Pass* job
    cdef int n_sums, stride
    cdef long unclaimed, finished, dismissed

    cdef void run(self, const Pass* job, double* sums) noexcept nogil
    cdef void work(self, float* scratch) noexcept nogil
