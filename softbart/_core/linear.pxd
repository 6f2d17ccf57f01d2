from .chain cimport Step, Tape


cdef class Linear(Step):
    cdef object Z_array, beta_array, squares_array
    cdef const float* Z
    cdef float* beta
    cdef const double* squares
    cdef int size
    cdef double ridge
    cdef Tape beta_tape

    cdef void move(self, int j, double change) noexcept nogil
