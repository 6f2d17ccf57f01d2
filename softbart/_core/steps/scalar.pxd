from ..chain cimport Step, Tape


cdef class Scalar(Step):
    cdef str name
    cdef double value, lowest, highest
    cdef Tape tape

    cdef double log_density(self, double value) noexcept nogil
    cdef double slice_width(self) noexcept nogil
    cdef void draw(self) noexcept nogil
