from libc.string cimport memcpy

from ..kernels.dispatch cimport MAX_LEAVES, MAX_NODES

cdef enum:
    LEAF = -1  # the column of a leaf
    STALE = -2  # the slot of a node whose weights must be computed

cdef struct Node:
    int column
    float value  # a branch's cut, or a leaf's value
    float lower, upper  # the interval that a branch's ancestors leave for its cut
    short depth, parent
    short right  # nodes are in preorder, so the left child is the next node
    short slot  # where the node's row weights are kept

cdef struct Tree:
    int n_nodes
    double bandwidth  # 0 for hard gates
    double log_prior  # of the shape and the cuts
    Node nodes[MAX_NODES]

# The prior on shapes: the chance that a node at each depth is a branch.
cdef struct Shape:
    double branch[MAX_LEAVES]
    double log_branch[MAX_LEAVES]
    double log_leaf[MAX_LEAVES]

cdef void set_shape(Shape* shape, double gamma, double beta) noexcept nogil
cdef bint link(Tree* tree, const Shape* shape) noexcept nogil
cdef void find_interval(Tree* tree, int index) noexcept nogil
cdef void mark_stale_below(Tree* tree, int index) noexcept nogil
cdef void grow(Tree* tree, int index, int column) noexcept nogil
cdef void prune(Tree* tree, int index) noexcept nogil


cdef inline int n_leaves(const Tree* tree) noexcept nogil:
    return (tree.n_nodes + 1) >> 1


cdef inline int n_branches(const Tree* tree) noexcept nogil:
    return tree.n_nodes >> 1


cdef inline void copy_tree(Tree* to, const Tree* source) noexcept nogil:
    # Nearly every tree is small, and a copy of fixed size needs no call.
    memcpy(to, source, sizeof(Tree) - (MAX_NODES - 7) * sizeof(Node))
    if source.n_nodes > 7:
        memcpy(to.nodes + 7, source.nodes + 7, (source.n_nodes - 7) * sizeof(Node))


cdef inline void flatten(const Tree* tree, int* columns, float* values) noexcept nogil:
    """The form in which trees are stored."""
    cdef int i
    for i in range(tree.n_nodes):
        columns[i], values[i] = tree.nodes[i].column, tree.nodes[i].value
