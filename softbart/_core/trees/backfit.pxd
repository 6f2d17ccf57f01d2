from ..chain cimport Tape
from ..kernels.dispatch cimport MAX_LEAVES, Plan
from ..link cimport Component
from .kind cimport Kind
from .leaves cimport Posterior
from .moves cimport Move, Moves
from .rows cimport Rows
from .tree cimport Tree
from .urn cimport Urn

cdef enum:
    MAX_BATCH = 10

# A tree's leaves in the order of its pass, and their posterior in that order.
cdef struct Leaves:
    Plan plan
    Posterior posterior


cdef class Backfitter(Component):
    cdef readonly Rows rows
    cdef Urn urn
    cdef tuple kinds
    cdef int n_kinds
    cdef int n_trees, n_columns
    cdef Tree* trees
    cdef double* levels
    cdef double* ridges  # of each tree's leaves
    cdef object steps_array
    cdef double* steps  # of each tree's two random walks: for a cut, and for the bandwidth
    cdef bint has_moved  # whether the tree under way has taken a proposal
    cdef const float* fixed_root
    cdef int first_listed, n_listed  # the trees that take part in a joint draw
    cdef Tree proposal
    cdef Tree held[MAX_BATCH]
    cdef double batch  # its whole part is how many trees an approximate link judges at once
    cdef Leaves both[2]
    cdef Leaves* current
    cdef Leaves* proposed
    cdef double ridge[MAX_LEAVES]
    cdef public double sigma_mu_limit  # where the prior of each kind's is cut off
    cdef Tape columns_tape, values_tape, bandwidths_tape, sigma_mu_tape, concentration_tape

    cdef void set_ridges(self) noexcept nogil
    cdef void sweep(self, Kind kind) noexcept nogil
    cdef void visit(self, Moves moves, Tree* tree, bint backwards) noexcept nogil
    cdef void visit_corrected(self, Moves moves, Tree* trees, int count) noexcept nogil
    cdef void set_ridge(self, double ridge) noexcept nogil
    cdef double marginalise(self, Leaves* leaves) noexcept nogil
    cdef void add_to_residual(self, Tree* tree) noexcept nogil
    cdef void try_move(self, Moves moves, Tree* tree, Move move) noexcept nogil
    cdef void update_bandwidth(self, Moves moves, Tree* tree) noexcept nogil
    cdef void draw_leaves(self, Tree* tree) noexcept nogil
    cdef void subtract_from_residual(self, Tree* tree) noexcept nogil
    cdef void trade_levels(self) noexcept nogil
