from .walk cimport Walk


cdef class Trees:
    cdef readonly object columns, values, bandwidths, starts, firsts
    cdef readonly Py_ssize_t n_draws
    cdef readonly int n_columns
    cdef const int* column
    cdef const float* value
    cdef const double* bandwidth
    cdef const long long* start  # of each tree, among the nodes
    cdef const long long* first  # tree of each draw

    cdef void walk_tree(self, Py_ssize_t t, Walk* at) noexcept nogil
    cdef void visit(self, X, root, ignore, float* totals, double* sums, float* leaves) except *
