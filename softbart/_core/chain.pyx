"""A Gibbs sampler as a list of steps."""

cimport cython
from cpython.pycapsule cimport PyCapsule_GetPointer
from libc.math cimport pow
from libc.stdlib cimport free, realloc
from libc.string cimport memcpy

from .kernels.arrays cimport address
from .kernels.dispatch cimport active, flush_subnormals, restore_mode

import numpy as np

from .kernels.arrays import padded_length

cdef enum:
    REFRESH = 32  # sweeps between rebuilding the residual, which stops rounding from adding up

# The share of warm-up over which the likelihood comes in. It must end before the sparsity
# prior starts, at one half, or a chain with many columns may settle on none of them.
ANNEALING = 0.4
cdef double FIRST_POWER = 0.01


@cython.final
cdef class Tape:
    """A growing record of numbers that can be written without the GIL."""

    def __init__(self, dtype):
        self.dtype = dtype

    def __dealloc__(self):
        free(self.data)

    cdef void write(self, const void* item, Py_ssize_t size) noexcept nogil:
        cdef char* larger
        if self.size + size > self.capacity:
            larger = <char*>realloc(self.data, (self.size + size) * 5 // 4 + 4096)
            if not larger:
                self.failed = True
                return
            self.data, self.capacity = larger, (self.size + size) * 5 // 4 + 4096
        memcpy(self.data + self.size, item, size)
        self.size += size

    cdef void write_double(self, double value) noexcept nogil:
        self.write(&value, sizeof(double))

    def take(self):
        """Return what was written, and start again."""
        if self.failed:
            raise MemoryError("There is no memory left for the draws.")
        written = self.data[:self.size] if self.size else b""
        free(self.data)
        self.data, self.size, self.capacity = NULL, 0, 0
        return np.frombuffer(written, self.dtype)


@cython.final
cdef class Shared:
    """What all steps of a chain see."""

    def __init__(self, n_rows, bit_generator, eta=1.0, n_burn=0, anneal=False):
        self.bit_generator = bit_generator
        self.rng = <bitgen_t*>PyCapsule_GetPointer(bit_generator.capsule, "BitGenerator")
        self.kernels = active()
        self.n_rows, self.n_padded = n_rows, padded_length(n_rows)
        self.team = Team(self.n_padded)
        self.n_burn = self.n_warm = n_burn
        self.eta = self.final_eta = eta
        self.n_annealing = ANNEALING * n_burn if anneal else 0

    cdef void set_eta(self) noexcept nogil:
        """Temper the start of warm-up, so that the trees do not freeze as they first fell."""
        self.eta = self.final_eta
        if self.sweep < self.n_annealing:
            self.eta *= pow(FIRST_POWER, 1 - self.sweep / self.n_annealing)


cdef class Step:
    """One block of a Gibbs sampler."""

    def __init__(self, Shared shared not None):
        self.shared = shared
        self.tapes = {}
        self.kept = []

    cdef Tape add_tape(self, name, dtype):
        self.tapes[name] = Tape(dtype)
        return self.tapes[name]

    cdef void* keep_array(self, array, dtype, Py_ssize_t size) except NULL:
        """The checked address of an array, which then lives as long as the step."""
        self.kept.append(array)
        return address(array, dtype, size)

    cdef void update(self) noexcept nogil:
        pass

    cdef void rebuild(self) noexcept nogil:
        """Do this step's part in computing the residuals anew."""

    cdef void record(self) noexcept nogil:
        pass

    def get_state(self):
        """Return, as arrays by name, all that the step needs to carry on."""
        return {}

    def set_state(self, state):
        """Restore what `get_state` returned."""


@cython.final
cdef class Gibbs:
    """Runs steps in their order, in which each link must come before its components."""

    cdef Shared shared
    cdef tuple steps
    cdef int n_steps

    def __init__(self, Shared shared not None, steps):
        self.shared = shared
        self.steps = tuple([<Step?>step for step in steps])
        self.n_steps = len(self.steps)

    cdef void rebuild(self) noexcept nogil:
        cdef int i
        for i in range(self.n_steps):
            (<Step>item(<PyObject*>self.steps, i)).rebuild()

    def refresh(self):
        """Compute the residuals anew from the targets and the components' fits."""
        cdef unsigned mode = flush_subnormals()
        self.rebuild()
        restore_mode(mode)

    def run(self, long long n_sweeps, long long thin=0):
        """Make sweeps. After warm-up, record every `thin`-th; 0 records none."""
        cdef PyObject* steps = <PyObject*>self.steps
        cdef long long _, kept
        cdef unsigned mode
        cdef int i
        with nogil:
            mode = flush_subnormals()
            for _ in range(n_sweeps):
                self.shared.set_eta()
                if self.shared.sweep % REFRESH == REFRESH - 1:
                    self.rebuild()
                for i in range(self.n_steps):
                    if self.shared.sweep >= (<Step>item(steps, i)).first_sweep:
                        (<Step>item(steps, i)).update()
                self.shared.sweep += 1
                kept = self.shared.sweep - self.shared.n_warm
                if thin and kept > 0 and kept % thin == 0:
                    for i in range(self.n_steps):
                        (<Step>item(steps, i)).record()
            restore_mode(mode)
