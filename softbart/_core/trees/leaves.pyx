"""The normal posterior of leaf values, and the likelihood with them integrated out.

All of it is centred on values m that nearly fit, with e = r - Phi m. Expanding about zero
would take the small difference of two huge sums, which float32 rows cannot give when the
noise is small. With k the noise precision and Lambda the prior's:

    P = k Phi'Phi + Lambda      h = k Phi'e - Lambda m      leaves - m ~ N(P^-1 h, P^-1)
    2 log m = log|Lambda| - log|P| + h'P^-1 h - k e'e - m'Lambda m

Where Lambda is smaller than the rounding error of k Phi'Phi, P's diagonal gets that error in
its place. Otherwise P could come out too small, and collinear leaves would overshoot and
diverge. As it is, they only move slowly in the directions that float32 cannot resolve.
"""

from libc.math cimport log, sqrt

from ..kernels.dispatch cimport active, triangle
from ..rng cimport normal


cdef inline double dot(const double* a, const double* b, int n) noexcept nogil:
    cdef double total = 0
    cdef int i
    if n > 8:
        return active().dot64(a, b, n)
    for i in range(n):
        total += a[i] * b[i]
    return total


cdef inline void factorise(
    Posterior* posterior, int size, const float* centre, const double* ridge, double precision
) noexcept nogil:
    cdef double* last = posterior.factor + triangle(size)
    cdef double* row
    cdef double* above
    cdef double twice = -precision * last[size], determinant = 1, least, pivot, scaled
    cdef int i, j
    for i in range(size):
        row = posterior.factor + triangle(i)
        for j in range(i):
            row[j] = precision * row[j] - dot(row, posterior.factor + triangle(j), j)
        least = max(ridge[i], ROUNDING * precision * row[i])
        pivot = precision * row[i] + least
        for j in range(i):
            above = posterior.factor + triangle(j)
            scaled = row[j] * above[j]
            pivot -= scaled * row[j]
            row[j] = scaled
        row[i] = 1 / max(pivot, least)
        last[i] = precision * last[i] - ridge[i] * centre[i] - dot(row, last, i)
        twice += last[i] * last[i] * row[i] - ridge[i] * centre[i] * centre[i]
        determinant *= ridge[i] * row[i]
        if determinant < 1e-200:
            twice += log(determinant)
            determinant = 1
    posterior.log_marginal = (twice + log(determinant)) / 2


cdef void solve(
    Posterior* posterior, const float* centre, const double* ridge, double precision
) noexcept nogil:
    """Turn the cross products of [Phi, e] in `factor` into P = L D L', in place.

    L goes below the diagonal, 1 / D on it, and L^-1 h in the last row.
    """
    # Constant sizes let the compiler unroll the usual cases.
    if posterior.size == 2:
        factorise(posterior, 2, centre, ridge, precision)
    elif posterior.size == 3:
        factorise(posterior, 3, centre, ridge, precision)
    elif posterior.size == 4:
        factorise(posterior, 4, centre, ridge, precision)
    else:
        factorise(posterior, posterior.size, centre, ridge, precision)


cdef void draw(
    const Posterior* posterior, bitgen_t* rng, double* change, double relaxation
) noexcept nogil:
    """Draw the leaves' distances from the centre.

    If the centre is itself a draw, the new one may be given the correlation -relaxation with it
    (Adler, 1981).
    """
    cdef double spread = 1 - relaxation * relaxation
    cdef const double* last = posterior.factor + triangle(posterior.size)
    cdef const double* row
    cdef double variance, known
    cdef int i, j
    for i in range(posterior.size):
        variance = posterior.factor[triangle(i) + i]
        change[i] = (1 + relaxation) * last[i] * variance + sqrt(spread * variance) * normal(rng)
    for i in range(posterior.size - 1, 0, -1):
        row = posterior.factor + triangle(i)
        known = change[i]
        for j in range(i):
            change[j] -= row[j] * known
