cdef extern from "kernels.h" nogil:
    enum:
        PAD "SB_PAD"
        BLOCK "SB_BLOCK"
        SEGMENT "SB_SEGMENT"
        MAX_LEAVES "SB_MAX_LEAVES"
        MAX_NODES "SB_MAX_NODES"
        ROOT "SB_ROOT"

    ctypedef struct Branch "sb_branch":
        const float* x
        float cut
        int parent, left, right

    ctypedef struct Plan "sb_plan":
        int n_branches, n_leaves
        float slope
        Branch branch[MAX_LEAVES]
        int node[MAX_LEAVES]
        int slot[MAX_LEAVES]
        float value[MAX_LEAVES]

    ctypedef struct Pass "sb_pass":
        const Plan* leaving
        const Plan* tree
        int entering
        const float* root
        Py_ssize_t n_ones
        float* residual
        Py_ssize_t n_rows
        float* kept
        Py_ssize_t stride

    ctypedef struct Remainder "sb_remainder":
        float* centre
        float* unit
        float* slope
        float* size
        float* chance
        float* log_size

    ctypedef struct Kernels "sb_kernels":
        const char* name
        void (*segment)(const Pass*, Py_ssize_t, float*, double*) noexcept nogil
        void (*split)(const float*, const float*, float, float, float*, float*, int) noexcept nogil
        void (*add_scaled)(float, const float*, float*, Py_ssize_t) noexcept nogil
        double (*dot)(const float*, const float*, Py_ssize_t) noexcept nogil
        void (*gram)(const float**, int, int, double*) noexcept nogil
        double (*dot64)(const double*, const double*, int) noexcept nogil
        double (*remainder)(const Remainder*, const float*, Py_ssize_t, float*) noexcept nogil
        double (*beta_remainder)(
            const float*, const float*, Py_ssize_t, float*, int*
        ) noexcept nogil

    int triangle "SB_TRIANGLE"(int n)
    float slope_of "sb_slope"(double bandwidth)
    unsigned flush_subnormals "sb_flush_subnormals"()
    void restore_mode "sb_restore_mode"(unsigned mode)

cdef const Kernels* active() noexcept nogil
