from ..chain cimport Tape
from ..kernels.dispatch cimport MAX_LEAVES, Plan
from ..link cimport Component
from .leaves cimport Posterior
from .moves cimport Move, Moves
from .rows cimport Rows
from .tree cimport Tree
from .urn cimport Urn

# A tree's leaves in the order of its pass, and their posterior in that order.
cdef struct Leaves:
    Plan plan
    Posterior posterior


cdef class Backfitter(Component):
    cdef readonly Rows rows
    cdef Urn urn
    cdef Moves moves
    cdef int n_trees, n_columns
    cdef Tree* trees
    cdef double* levels
    cdef const float* fixed_root
    cdef int first_listed, n_listed  # the trees that take part in a joint draw
    cdef Tree proposal, held
    cdef Leaves both[2]
    cdef Leaves* current
    cdef Leaves* proposed
    cdef double ridge[MAX_LEAVES]
    cdef double sigma_mu, sigma_mu_scale, prior_bandwidth
    cdef public double sigma_mu_limit  # where its prior is cut off
    cdef bint learn_sigma_mu, learn_mean_bandwidth
    cdef Tape columns_tape, values_tape, bandwidths_tape, sigma_mu_tape, concentration_tape

    cdef void sweep(self) noexcept nogil
    cdef void update_corrected(self, Tree* tree) noexcept nogil
    cdef void set_ridge(self) noexcept nogil
    cdef double marginalise(self, Leaves* leaves) noexcept nogil
    cdef void add_to_residual(self, Tree* tree) noexcept nogil
    cdef void try_move(self, Tree* tree, Move move) noexcept nogil
    cdef void update_bandwidth(self, Tree* tree) noexcept nogil
    cdef void draw_leaves(self, Tree* tree) noexcept nogil
    cdef void subtract_from_residual(self, Tree* tree) noexcept nogil
    cdef void trade_levels(self) noexcept nogil
    cdef void update_sigma_mu(self) noexcept nogil
    cdef void update_mean_bandwidth(self) noexcept nogil
