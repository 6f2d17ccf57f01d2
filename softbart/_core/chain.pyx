"""A Gibbs sampler as a list of steps that share one residual.

Rows are whitened: the target and every step's fit carry the factor sqrt(weight), so the
noise has the same variance in every row, and a row of weight zero is a row of zeros.
"""

cimport cython
from cpython.pycapsule cimport PyCapsule_GetPointer
from cpython.ref cimport PyObject
from libc.math cimport pow
from libc.stdlib cimport free, realloc
from libc.string cimport memcpy

from .arrays cimport address
from .kernels cimport active, flush_subnormals, restore_mode

import numpy as np

from .arrays import padded

cdef enum:
    MAX_STEPS = 8
    REFRESH = 32  # sweeps between rebuilding the residual, which stops rounding from adding up

# The share of warm-up over which the likelihood comes in. It must end well before the sparsity
# prior starts, at one half, or a chain with many columns may settle on none of them.
cdef double ANNEALING = 0.3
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
            larger = <char*>realloc(self.data, 2 * (self.size + size))
            if not larger:
                self.failed = True
                return
            self.data, self.capacity = larger, 2 * (self.size + size)
        memcpy(self.data + self.size, item, size)
        self.size += size

    cdef void write_double(self, double value) noexcept nogil:
        self.write(&value, sizeof(double))

    def take(self):
        """Return what was written, and start again."""
        if self.failed:
            raise MemoryError("There is no memory left for the draws.")
        written = self.data[:self.size] if self.size else b""
        self.size = 0
        return np.frombuffer(written, self.dtype)


@cython.final
cdef class Shared:
    """What all steps of a chain see."""

    def __init__(self, target, bit_generator, sigma, eta=1.0, n_burn=0, anneal=False):
        self.bit_generator = bit_generator
        self.rng = <bitgen_t*>PyCapsule_GetPointer(bit_generator.capsule, "BitGenerator")
        self.kernels = active()
        self.target, self.residual = padded(target), padded(target)
        self.n_rows, self.n_padded = len(target), len(self.target)
        self.target_data = <float*>address(self.target, np.float32, self.n_padded)
        self.residual_data = <float*>address(self.residual, np.float32, self.n_padded)
        self.team = Team(self.n_padded)
        self.sigma, self.n_burn = sigma, n_burn
        self.eta = self.final_eta = eta
        self.n_annealing = ANNEALING * n_burn if anneal else 0

    cdef void set_eta(self) noexcept nogil:
        """Temper the start of warm-up, so that the trees do not freeze as they first fell."""
        self.eta = self.final_eta
        if self.sweep < self.n_annealing:
            self.eta *= pow(FIRST_POWER, 1 - self.sweep / self.n_annealing)

    cdef void reset_residual(self) noexcept nogil:
        memcpy(self.residual_data, self.target_data, self.n_padded * sizeof(float))

    cdef double precision(self) noexcept nogil:
        return self.eta / (self.sigma * self.sigma)

    cdef double squares(self) noexcept nogil:
        return self.kernels.dot(self.residual_data, self.residual_data, self.n_padded)

    def check_stable(self, double before=0):
        """Raise if the fit has run away. `before` is the sum of squares that it started from."""
        cdef double size = self.kernels.dot(self.target_data, self.target_data, self.n_padded)
        size += before
        if not self.squares() <= 100 * (size + self.n_rows * self.sigma**2 / self.eta):
            raise FloatingPointError(
                "The trees have diverged. That happens when sigma is fixed at hundreds of times "
                "less than the noise, so that they must pass through every row. Raise sigma."
            )


cdef class Step:
    """One block of a Gibbs sampler. It leaves the shared residual up to date."""

    def __init__(self, Shared shared not None):
        self.shared = shared
        self.tapes = {}

    cdef Tape add_tape(self, name, dtype):
        self.tapes[name] = Tape(dtype)
        return self.tapes[name]

    cdef void update(self) noexcept nogil:
        pass

    cdef void subtract_fit(self) noexcept nogil:
        pass

    cdef void record(self) noexcept nogil:
        pass

    def get_state(self):
        """Return, as arrays by name, all that the step needs to carry on."""
        return {}

    def set_state(self, state):
        """Restore what `get_state` returned."""


@cython.final
cdef class Gibbs:
    cdef Shared shared
    cdef tuple steps
    cdef PyObject* step[MAX_STEPS]
    cdef int n_steps

    def __init__(self, Shared shared not None, steps):
        self.shared = shared
        self.steps = tuple(steps)
        if len(self.steps) > MAX_STEPS:
            raise ValueError(f"A chain has at most {MAX_STEPS} steps.")
        for step in self.steps:
            self.step[self.n_steps] = <PyObject*><Step?>step
            self.n_steps += 1

    cdef void rebuild(self) noexcept nogil:
        cdef int i
        self.shared.reset_residual()
        for i in range(self.n_steps):
            (<Step>self.step[i]).subtract_fit()

    def refresh(self):
        """Compute the residual anew from the target and the steps' fits."""
        cdef unsigned mode = flush_subnormals()
        self.rebuild()
        restore_mode(mode)

    def run(self, long long n_sweeps, long long thin=0):
        """Make sweeps. After warm-up, record every `thin`-th; 0 records none."""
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
                    (<Step>self.step[i]).update()
                self.shared.sweep += 1
                kept = self.shared.sweep - self.shared.n_burn
                if thin and kept > 0 and kept % thin == 0:
                    for i in range(self.n_steps):
                        (<Step>self.step[i]).record()
            restore_mode(mode)
