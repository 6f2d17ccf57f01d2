from numpy.random cimport bitgen_t


cdef extern from *:
    # A bound on the relative error of a cross product summed in float32.
    const double ROUNDING "1e-5"


cdef struct Posterior:
    int size
    double* factor  # packed lower triangle of size + 1 rows
    double log_marginal

cdef void solve(
    Posterior* posterior, const float* centre, const double* ridge, double precision
) noexcept nogil
cdef void draw(
    const Posterior* posterior, bitgen_t* rng, double* change, double relaxation
) noexcept nogil
