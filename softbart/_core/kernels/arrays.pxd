cdef void* address(object array, object dtype, Py_ssize_t size) except NULL
