from numpy.random cimport bitgen_t

from .tree cimport Tree


cdef class Urn:
    cdef object arrays
    cdef int n_groups
    cdef const int* group_of
    cdef const int* members  # the columns, sorted by group
    cdef const int* first_member
    cdef int* counts  # of the balls in each group
    cdef int* earlier
    # The columns of the ensemble's branches, tree after tree, are balls[head:tail].
    cdef int* balls
    cdef int head, tail
    cdef bint sparse, learn_concentration
    cdef bint uniform_for_now
    cdef double omega
    cdef double mass_ratio  # the Dirichlet's total mass over the concentration
    cdef double concentration

    cdef void clear(self) noexcept nogil
    cdef void put(self, const Tree* tree) noexcept nogil
    cdef void take(self, const Tree* tree) noexcept nogil
    cdef void take_back(self, int n_balls) noexcept nogil
    cdef void rewind(self) noexcept nogil
    cdef int draw(self, bitgen_t* rng, const Tree* tree, int skip) noexcept nogil
    cdef int explore(self, bitgen_t* rng, const Tree* tree, int skip) noexcept nogil
    cdef double prior_over_proposal(self, const Tree* tree, int index) noexcept nogil
    cdef int add_branches(self, const Tree* tree, int skip) noexcept nogil
    cdef int draw_member(self, bitgen_t* rng, int group, int n_balls) noexcept nogil
    cdef double log_density(self, double concentration) noexcept nogil
    cdef void update_concentration(self, bitgen_t* rng) noexcept nogil
