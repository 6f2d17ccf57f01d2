from numpy.random cimport bitgen_t

from .tree cimport Shape, Tree
from .urn cimport Urn

ctypedef int Move

cdef enum:
    BIRTH, DEATH, CHANGE, SHIFT, FRESH, BANDWIDTH, N_MOVES


cdef class Moves:
    cdef bitgen_t* rng
    cdef Urn urn
    cdef Shape shape
    cdef bint learn_bandwidth
    cdef double mean_bandwidth
    cdef double chance[N_MOVES]  # of each move on the structure
    cdef double log_root_bonus
    cdef double columns  # the latest proposal's ratio for its columns, not in logs

    cdef Move pick(self, const Tree* tree) noexcept nogil
    cdef double propose(self, Move move, const Tree* tree, Tree* to, double step) noexcept nogil
    cdef double log_birth_over_death(self, const Tree* grown, int index) noexcept nogil
    cdef void draw_cut(self, Tree* tree, int index) noexcept nogil
    cdef double birth(self, const Tree* tree, Tree* to) noexcept nogil
    cdef double death(self, const Tree* tree, Tree* to) noexcept nogil
    cdef double change(self, const Tree* tree, Tree* to) noexcept nogil
    cdef double shift(self, const Tree* tree, Tree* to, double step) noexcept nogil
    cdef double fresh(self, const Tree* tree, Tree* to) noexcept nogil
    cdef double rescale(self, const Tree* tree, Tree* to, double step) noexcept nogil


cdef inline double adapted(Move move, double step, bint accepted) noexcept nogil:
    """A random walk's step, steered towards 35% acceptance. For warm-up only."""
    if move != SHIFT and move != BANDWIDTH:
        return step
    return max(1e-7, min(0.5 if move == SHIFT else 3.0, step * (1.1 if accepted else 0.95)))
