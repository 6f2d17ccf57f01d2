"""A family's positive parameter, drawn by slice sampling (Neal, 2003), which needs no tuning."""

from libc.math cimport exp, log, sqrt

from ..rng cimport exponential, uniform

import numpy as np


cdef class Scalar(Step):
    def __init__(self, shared, name, start, lowest, highest):
        """Its prior is cut off at `lowest` and `highest`."""
        Step.__init__(self, shared)
        self.name, self.value, self.lowest, self.highest = name, start, lowest, highest
        self.tape = self.add_tape(name, np.float64)

    cdef double log_density(self, double _value) noexcept nogil:
        """The conditional density of the value's log, up to a constant."""
        return 0

    cdef double slice_width(self) noexcept nogil:
        """Of the interval that is shrunk: a few posterior s.d., or now and then far more."""
        return 2.0 if uniform(self.shared.rng) < 0.2 else 15 / sqrt(self.shared.n_rows)

    cdef void draw(self) noexcept nogil:
        cdef double width = self.slice_width()
        cdef double height = self.log_density(self.value) - exponential(self.shared.rng)
        cdef double now = log(self.value), low = now - width * uniform(self.shared.rng), tried
        cdef double high = min(low + width, log(self.highest))
        low = max(low, log(self.lowest))
        while high - low > 1e-12:
            tried = low + (high - low) * uniform(self.shared.rng)
            if self.log_density(exp(tried)) > height:
                self.value = exp(tried)
                return
            if tried < now:
                low = tried
            else:
                high = tried

    cdef void record(self) noexcept nogil:
        self.tape.write_double(self.value)

    def get_state(self):
        return {self.name: np.array([self.value])}

    def set_state(self, state):
        value, = state[self.name]
        if not 0.999 * self.lowest <= value <= 1.001 * self.highest:
            raise ValueError(f"The saved {self.name} is outside its prior.")
        self.value = value
