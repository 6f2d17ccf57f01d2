from .chain cimport Step, Tape


cdef class Link(Step):
    cdef readonly object target, residual, factor
    cdef float* target_data
    cdef float* residual_data
    cdef float* factor_data
    cdef public double sigma
    cdef readonly bint reweighs
    cdef bint approximate  # whether `keep` can refuse
    cdef long long version  # of the factors
    cdef Tape level_tape

    cdef double precision(self) noexcept nogil
    cdef double squares(self) noexcept nogil
    cdef void hold(self) noexcept nogil
    cdef bint keep(self) noexcept nogil

    cdef inline double fit(self, Py_ssize_t i) noexcept nogil:
        return (<double>self.target_data[i] - self.residual_data[i]) / self.factor_data[i]

    cdef inline void set_row(
        self, Py_ssize_t i, double fit, double response, float factor
    ) noexcept nogil:
        """Give a row a new working response and factor. After new factors, raise `version`."""
        self.factor_data[i] = factor
        self.target_data[i] = <float>(factor * response)
        self.residual_data[i] = <float>(self.target_data[i] - factor * fit)


# Coefficients that are drawn together. Each has a normal prior and a column of the design.
cdef struct Unknowns:
    int size
    float** value
    double* ridge


cdef class Component(Step):
    cdef Link link
    cdef long long version
    cdef bint collinear  # whether only the prior tells its coefficients apart

    cdef void follow(self) noexcept nogil
    cdef void reweigh(self) noexcept nogil
    cdef bint multiply(self, const float* fixed, float* to) noexcept nogil
    cdef void join(self, int period) noexcept
    cdef void list_unknowns(self, Unknowns* unknowns, int room) noexcept nogil
    cdef const float** fill_columns(
        self, Py_ssize_t row, int n, const float** columns, float* scratch
    ) noexcept nogil
