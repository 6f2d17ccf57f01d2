from numpy.random cimport bitgen_t

from .moves cimport Moves
from .tree cimport Tree


cdef class Kind:
    cdef bitgen_t* rng
    cdef Moves moves
    cdef Tree* trees
    cdef int n_trees
    cdef double sigma_mu, sigma_mu_scale, sigma_mu_start, prior_bandwidth, gamma, beta
    cdef double shaped_by  # the beta of the moves
    cdef bint learn_sigma_mu, learn_mean_bandwidth, learn_depth

    cdef void update_sigma_mu(self, double limit, bint is_early) noexcept nogil
    cdef void update_mean_bandwidth(self) noexcept nogil
    cdef void update_depth(self) noexcept nogil
    cdef void shape_trees(self, bint is_growing) noexcept nogil

    cdef inline double ridge(self) noexcept nogil:
        """The prior precision of a leaf."""
        return self.n_trees / (self.sigma_mu * self.sigma_mu)
