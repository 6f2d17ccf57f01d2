# Small symmetric matrices, stored whole and row by row.

from libc.math cimport sqrt


cdef inline void cholesky(double* A, int q) noexcept nogil:
    """Overwrite the lower triangle of A with L, for which L L' = A."""
    cdef double total
    cdef int i, j, k
    for i in range(q):
        for j in range(i + 1):
            total = A[i * q + j]
            for k in range(j):
                total -= A[i * q + k] * A[j * q + k]
            if j < i:
                A[i * q + j] = total / A[j * q + j]
            else:  # rounding must not make a pivot negative
                A[i * q + i] = sqrt(max(total, 1e-14 * A[i * q + i]))


cdef inline void forward(const double* L, double* x, int q) noexcept nogil:
    """Solve L y = x, in place."""
    cdef int i, k
    for i in range(q):
        for k in range(i):
            x[i] -= L[i * q + k] * x[k]
        x[i] /= L[i * q + i]


cdef inline void backward(const double* L, double* x, int q) noexcept nogil:
    """Solve L' y = x, in place."""
    cdef int i, k
    for i in range(q - 1, -1, -1):
        for k in range(i + 1, q):
            x[i] -= L[k * q + i] * x[k]
        x[i] /= L[i * q + i]
