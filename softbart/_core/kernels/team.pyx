"""Runs a pass over the rows, sharing its segments with any threads that offer help."""

cimport cython

from .arrays cimport address
from .dispatch cimport (
    BLOCK,
    MAX_LEAVES,
    MAX_NODES,
    SEGMENT,
    active,
    flush_subnormals,
    restore_mode,
    triangle,
)

import numpy as np

from .arrays import zeros


cdef extern from "atomic.h" nogil:
    long load "sb_load"(long* counter)
    void store "sb_store"(long* counter, long value)
    long fetch_add "sb_fetch_add"(long* counter, long value)
    void wait "sb_wait"(int* spins)


@cython.final
cdef class Team:
    def __init__(self, n_rows):
        self.kernels = active()
        self.n_segments = (n_rows + SEGMENT - 1) // SEGMENT
        scratch = zeros((MAX_NODES, BLOCK), np.float32)
        parts = zeros((self.n_segments, triangle(MAX_LEAVES + 1) + 8), np.float64)
        self.arrays = scratch, parts
        self.scratch = <float*>address(scratch, np.float32, scratch.size)
        self.parts = <double*>address(parts, np.float64, parts.size)

    cdef void run(self, const Pass* job, double* sums) noexcept nogil:
        cdef int spins = 0, segment, k
        if self.n_segments == 1:
            self.kernels.segment(job, 0, self.scratch, sums)
            return
        self.job = job
        self.n_sums = triangle(job.tree.n_leaves + 1) if job.tree else 0
        self.stride = (self.n_sums + 7) & ~7  # threads write to separate cache lines
        store(&self.finished, 0)
        store(&self.unclaimed, self.n_segments)
        self.work(self.scratch)
        while load(&self.finished) < self.n_segments:
            wait(&spins)
        for k in range(self.n_sums):
            sums[k] = 0
        for segment in range(self.n_segments):
            for k in range(self.n_sums):
                sums[k] += self.parts[segment * self.stride + k]

    cdef void work(self, float* scratch) noexcept nogil:
        cdef Py_ssize_t segment
        cdef long ticket, done = 0
        while load(&self.unclaimed) > 0:
            ticket = fetch_add(&self.unclaimed, -1)
            if ticket > 0:
                segment = self.n_segments - ticket
                self.kernels.segment(
                    self.job, segment * SEGMENT, scratch, self.parts + segment * self.stride
                )
                done += 1
        if done:
            fetch_add(&self.finished, done)

    def recruit(self):
        """Call before starting helpers."""
        store(&self.dismissed, 0)

    def help(self):
        """Take segments of every pass, on the calling thread, until `dismiss`."""
        array = zeros((MAX_NODES, BLOCK), np.float32)
        cdef float* scratch = <float*>address(array, np.float32, array.size)
        cdef int spins = 0
        cdef unsigned mode
        with nogil:
            mode = flush_subnormals()
            while not load(&self.dismissed):
                self.work(scratch)
                wait(&spins)
            restore_mode(mode)

    def dismiss(self):
        """Make every `help` return."""
        store(&self.dismissed, 1)
