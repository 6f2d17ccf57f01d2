"""NumPy arrays laid out as the kernels need them."""

cimport numpy as cnp

from .dispatch cimport PAD

import math

import numpy as np

cnp.import_array()


def zeros(shape, dtype):
    """Like numpy.zeros, but starting on a cache line."""
    n_bytes = math.prod(shape) * np.dtype(dtype).itemsize
    raw = np.zeros(n_bytes + 64, np.uint8)
    start = (64 - <size_t>cnp.PyArray_DATA(raw) % 64) % 64
    return raw[start:start + n_bytes].view(dtype).reshape(shape)


def padded_length(n_rows):
    """Round a row count up to whole vectors."""
    return (n_rows + PAD - 1) // PAD * PAD


def padded(values):
    """Copy to float32, with zeros that pad the last axis to whole vectors."""
    *leading, n_rows = np.shape(values)
    out = zeros((*leading, padded_length(n_rows)), np.float32)
    out[..., :n_rows] = values
    return out


cdef void* address(object array, object dtype, Py_ssize_t size) except NULL:
    """The data of a C-contiguous array, whose type and size are checked first."""
    if not (
        cnp.PyArray_Check(array)
        and cnp.PyArray_IS_C_CONTIGUOUS(array)
        and cnp.PyArray_SIZE(array) == size
        and array.dtype == dtype
    ):
        raise ValueError(f"The core needs a contiguous array of {size} {np.dtype(dtype)} values.")
    return cnp.PyArray_DATA(array)
