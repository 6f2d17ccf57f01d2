from numpy.random cimport bitgen_t

from .kernels cimport Kernels
from .team cimport Team


cdef class Tape:
    cdef object dtype
    cdef char* data
    cdef Py_ssize_t size, capacity
    cdef bint failed

    cdef void write(self, const void* item, Py_ssize_t size) noexcept nogil
    cdef void write_double(self, double value) noexcept nogil


cdef class Shared:
    cdef readonly object bit_generator, target, residual
    cdef readonly Team team
    cdef const Kernels* kernels
    cdef bitgen_t* rng
    cdef float* target_data
    cdef float* residual_data
    cdef Py_ssize_t n_rows, n_padded
    cdef public double sigma
    cdef double eta, final_eta, n_annealing
    cdef public long long sweep  # how many are complete
    cdef long long n_burn

    cdef void set_eta(self) noexcept nogil
    cdef void reset_residual(self) noexcept nogil
    cdef double precision(self) noexcept nogil
    cdef double squares(self) noexcept nogil


cdef class Step:
    cdef Shared shared
    cdef readonly dict tapes

    cdef Tape add_tape(self, name, dtype)
    cdef void update(self) noexcept nogil
    cdef void subtract_fit(self) noexcept nogil
    cdef void record(self) noexcept nogil
