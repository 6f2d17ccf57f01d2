"""One tree: a flat array of nodes in preorder, its edits and its prior density."""

from libc.math cimport log, log1p, pow
from libc.string cimport memmove

LEAF_LIMIT = MAX_LEAVES


cdef void set_shape(Shape* shape, double gamma, double beta) noexcept nogil:
    cdef int depth
    for depth in range(MAX_LEAVES):
        shape.branch[depth] = gamma * pow(1.0 + depth, -beta)
        shape.log_branch[depth] = log(shape.branch[depth])
        shape.log_leaf[depth] = log1p(-shape.branch[depth])


cdef void find_interval(Tree* tree, int index) noexcept nogil:
    """Set a branch's interval from its ancestors' cuts on the same column."""
    cdef Node* node = tree.nodes + index
    cdef Node* above
    cdef int parent
    node.lower, node.upper = 0, 1
    while index > 0:
        parent = tree.nodes[index].parent
        above = tree.nodes + parent
        if above.column == node.column:
            if index == parent + 1:
                node.upper = min(node.upper, above.value)
            else:
                node.lower = max(node.lower, above.value)
        index = parent


cdef bint link(Tree* tree, const Shape* shape) noexcept nogil:
    """Derive the links, intervals and prior density. False if a cut is outside its interval."""
    cdef short waiting[MAX_LEAVES]  # branches whose right child is still to come
    cdef int n_waiting = 0, i
    cdef double log_prior = 0, widths = 1
    cdef Node* node
    tree.nodes[0].depth = 0
    for i in range(tree.n_nodes):
        node = tree.nodes + i
        if node.column != LEAF:
            find_interval(tree, i)
            if not node.lower < node.value < node.upper:
                return False
            log_prior += shape.log_branch[node.depth]
            widths *= <double>node.upper - node.lower
            if widths < 1e-200:
                log_prior -= log(widths)
                widths = 1
            waiting[n_waiting] = i
            n_waiting += 1
            node[1].parent = i
            node[1].depth = node.depth + 1
        else:
            log_prior += shape.log_leaf[node.depth]
            if n_waiting:
                n_waiting -= 1
                node[1].parent = waiting[n_waiting]
                node[1].depth = tree.nodes[node[1].parent].depth + 1
                tree.nodes[node[1].parent].right = i + 1
    tree.log_prior = log_prior if widths == 1 else log_prior - log(widths)
    return True


cdef void mark_stale_below(Tree* tree, int index) noexcept nogil:
    cdef int depth = tree.nodes[index].depth
    index += 1
    while index < tree.n_nodes and tree.nodes[index].depth > depth:
        tree.nodes[index].slot = STALE
        index += 1


cdef void grow(Tree* tree, int index, int column) noexcept nogil:
    """Turn a leaf into a branch whose two leaves inherit its value. The caller sets the cut."""
    cdef Node* node = tree.nodes + index
    memmove(node + 2, node, (tree.n_nodes - index) * sizeof(Node))
    tree.n_nodes += 2
    node[2].slot = STALE
    node[1] = node[2]
    node.column = column


cdef void prune(Tree* tree, int index) noexcept nogil:
    """Turn a branch of two leaves into a leaf with their mean value."""
    cdef Node* node = tree.nodes + index
    node.column = LEAF
    node.value = (node[1].value + node[2].value) / 2
    tree.n_nodes -= 2
    memmove(node + 1, node + 3, (tree.n_nodes - index - 1) * sizeof(Node))
