"""The choice of row kernels."""

cdef extern from "variants.h":
    int sb_supported(const Kernels** found)

cdef const Kernels* supported[4]
cdef int n_supported = sb_supported(supported)
cdef const Kernels* chosen = supported[n_supported - 1]


cdef const Kernels* active() noexcept nogil:
    return chosen


def variants():
    """Name the variants that this CPU runs, fastest last."""
    return [supported[i].name.decode() for i in range(n_supported)]


def current():
    """Name the variant in use."""
    return chosen.name.decode()


def use(name):
    """Use the named variant for all work that starts from now on."""
    global chosen
    names = variants()
    if name not in names:
        raise ValueError(f"This CPU has no kernels named {name!r}. It has {', '.join(names)}.")
    chosen = supported[<int>names.index(name)]
