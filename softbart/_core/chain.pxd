from cpython.ref cimport PyObject
from numpy.random cimport bitgen_t

from .kernels.dispatch cimport Kernels
from .kernels.team cimport Team


cdef extern from "Python.h" nogil:
    # A tuple never changes, so it can be read without the GIL.
    PyObject* item "PyTuple_GET_ITEM"(PyObject* items, Py_ssize_t index)


cdef class Tape:
    cdef object dtype
    cdef char* data
    cdef Py_ssize_t size, capacity
    cdef bint failed

    cdef void write(self, const void* item, Py_ssize_t size) noexcept nogil
    cdef void write_double(self, double value) noexcept nogil


cdef class Shared:
    cdef readonly object bit_generator
    cdef readonly Team team
    cdef const Kernels* kernels
    cdef bitgen_t* rng
    cdef readonly Py_ssize_t n_rows, n_padded
    cdef double eta, final_eta
    cdef readonly double n_annealing
    cdef public long long sweep  # how many are complete
    cdef readonly long long n_burn  # over which warm-up goes through its phases
    cdef public long long n_warm  # the whole warm-up, which may go on after them

    cdef void set_eta(self) noexcept nogil


cdef class Step:
    cdef readonly Shared shared
    cdef readonly dict tapes
    cdef public long long first_sweep  # before it, the step is left out
    cdef list kept

    cdef Tape add_tape(self, name, dtype)
    cdef void* keep_array(self, array, dtype, Py_ssize_t size) except NULL
    cdef void update(self) noexcept nogil
    cdef void rebuild(self) noexcept nogil
    cdef void record(self) noexcept nogil
